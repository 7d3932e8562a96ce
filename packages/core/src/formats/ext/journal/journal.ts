// journal/: completes the work that the kernel left unfinished in its journal and its orphan list.
//
// journal-log.ts explains how a replay works. This file handles the journal's superblock.
import { unsupported } from "../../../base/errors";
import { smallestPassing } from "../../../base/quantities";
import type { Statement } from "../../../base/statement";
import { readBytes } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import type { Run } from "../../../seam/file-system";
import { extJournalProblems } from "../../../wording/findings/ext-journal";
import { chain, chainWithout, CRC_START } from "../checksums";
import { Log, correctByChecksum, type Ring } from "./journal-log";
import {
  BLOCK_TYPES,
  HEADER,
  JOURNAL_FEATURES,
  JOURNAL_MAGIC,
  JOURNAL_SUPERBLOCK,
  SUMS_TRANSACTIONS,
} from "./journal-structs";

export const FEWEST_JOURNAL_BLOCKS = 1024;
const DEFAULT_FAST_COMMIT_BLOCKS = 256;
const FAST_COMMIT_HEAD_TAG = 9;
const CRC32C_TYPE = 4;
const { fields } = JOURNAL_SUPERBLOCK;

type Stored = ReturnType<typeof JOURNAL_SUPERBLOCK.read>;

export function writeJournalSuperblock(bytes: Buffer, blocks: number, uuid: Buffer): void {
  JOURNAL_SUPERBLOCK.write(bytes, {
    magic: JOURNAL_MAGIC,
    type: BLOCK_TYPES.superblockV2,
    block_size: bytes.length,
    blocks,
    first: 1,
    first_sequence: 1,
    users: 1,
  });
  fields.uuid.slice(bytes).set(uuid);
}

export function isJournalBlock(bytes: Buffer): boolean {
  return HEADER.fields.magic.get(bytes) === JOURNAL_MAGIC;
}

/**
 * Returns the length that a journal superblock records. A block is accepted as a journal superblock if two of its
 * three constant fields are right.
 */
export function journalLengthIn(bytes: Buffer): number | undefined {
  const { type, block_size, blocks } = JOURNAL_SUPERBLOCK.read(bytes);
  const constants = [
    isJournalBlock(bytes),
    type === BLOCK_TYPES.superblockV1 || type === BLOCK_TYPES.superblockV2,
    block_size === bytes.length,
  ];
  return constants.filter(Boolean).length >= 2 ? blocks : undefined;
}

function superblockChecksum(bytes: Buffer): number {
  return chainWithout(CRC_START, bytes, fields.checksum);
}

/** The journal that the kernel keeps in an inode: a ring of transactions, each ended by a commit block. */
export class KernelJournal {
  /** The first problem in the journal's superblock. */
  readonly fault: Statement | undefined;
  /** Undefined if the superblock is too damaged to locate the log. */
  private readonly superblock: Buffer | undefined;
  private readonly stored: Stored;
  /** Whether a replay found fast_commit records, which it cannot apply. */
  leftFastCommits = false;

  constructor(
    private readonly disk: Disk,
    private readonly runs: readonly Run[],
  ) {
    const block = this.read(0);
    const bytes = block.subarray(0, JOURNAL_SUPERBLOCK.size);
    const faults: Statement[] = [];
    const isSealed = (): boolean =>
      fields.type.get(bytes) !== BLOCK_TYPES.superblockV1 &&
      (fields.feature_incompat.get(bytes) & (JOURNAL_FEATURES.checksumV2 | JOURNAL_FEATURES.checksumV3)) !== 0;
    if (isSealed() && fields.checksum.get(bytes) !== superblockChecksum(bytes)) {
      faults.push(extJournalProblems.superblockChecksum());
      correctByChecksum(bytes, fields.checksum.get(bytes), superblockChecksum(bytes));
    }
    const found = JOURNAL_SUPERBLOCK.read(bytes);
    const isRecognised = journalLengthIn(block) !== undefined;
    const length = Math.max(0, ...runs.slice(-1).map((run) => run.logical + run.count));
    const blocks = found.blocks >= FEWEST_JOURNAL_BLOCKS && found.blocks <= length ? found.blocks : length;
    const isV1 = found.type === BLOCK_TYPES.superblockV1;
    this.stored = {
      ...found,
      magic: JOURNAL_MAGIC,
      type: isV1 ? found.type : BLOCK_TYPES.superblockV2,
      block_size: disk.blockSize,
      blocks,
      first: found.first > 0 && found.first <= blocks - FEWEST_JOURNAL_BLOCKS + 1 ? found.first : 1,
      start: isRecognised && found.start < blocks ? found.start : 0,
      ...(!isV1 && { users: Math.min(found.users, 1) }),
      ...(!isV1 &&
        isSealed() && { checksum_type: CRC32C_TYPE, feature_compat: found.feature_compat & ~SUMS_TRANSACTIONS }),
    };
    if (!isSealed()) this.stored.first_sequence = this.likelySequence();
    const wrong = (Object.keys(found) as (keyof Stored)[]).find((name) => found[name] !== this.stored[name]);
    if (wrong)
      faults.push(
        wrong === "users"
          ? extJournalProblems.superblockUsers(found.users)
          : extJournalProblems.superblockField(wrong, found[wrong], this.stored[wrong]),
      );
    this.superblock = isRecognised ? bytes : undefined;
    this.fault = isRecognised ? faults[0] : extJournalProblems.superblockMissing();
    const unknown =
      isRecognised &&
      !isV1 &&
      (found.feature_incompat >= 2 * JOURNAL_FEATURES.fastCommit || found.feature_ro_compat !== 0);
    if (unknown)
      throw unsupported(
        `its journal has the unknown features 0x${(found.feature_incompat | found.feature_ro_compat).toString(16)}`,
      );
  }

  get isRecognised(): boolean {
    return this.superblock !== undefined;
  }

  get isEmpty(): boolean {
    return this.stored.start === 0;
  }

  /** The error with which the kernel aborted the journal, or 0. */
  get errno(): number {
    return this.superblock ? Math.abs(this.stored.errno | 0) : 0;
  }

  /** Writes each valid committed copy to its target block, empties the journal, and returns the faults in the log. */
  replay(): Statement[] {
    if (this.isEmpty) return [];
    const { disk } = this;
    const ring = this.ring();
    const log = new Log(ring);
    this.leftFastCommits = this.hasFastCommits(ring.end, log.sequence);
    for (const [target, copies] of log.copies) {
      // The log may contain a resize, so a target is compared with the file's size and not with the block count.
      if ((target + 1) * disk.blockSize > disk.size) {
        log.faults.push(extJournalProblems.copyPastEnd(target));
        continue;
      }
      let bytes: Buffer | undefined;
      for (const copy of ring.seed === undefined ? copies.slice(-1) : copies) bytes = log.contentOf(copy) ?? bytes;
      if (bytes) disk.write(bytes, target * disk.blockSize);
      disk.spill();
    }
    this.rewrite({ start: 0, first_sequence: (log.sequence + 1) >>> 0 });
    return log.faults;
  }

  /** Writes the corrected superblock with these changes. `isRecognised` must be true. */
  rewrite(changes: Partial<Stored> = {}): void {
    const bytes = this.superblock!;
    JOURNAL_SUPERBLOCK.write(bytes, Object.assign(this.stored, changes));
    if (this.hasChecksums) fields.checksum.set(bytes, superblockChecksum(bytes));
    this.disk.write(bytes, this.blockAt(0)! * this.disk.blockSize);
  }

  private get hasChecksums(): boolean {
    return this.has("checksumV2") || this.has("checksumV3");
  }

  private ring(): Ring {
    const { first, start, first_sequence, blocks, fast_commit_blocks, feature_compat, type } = this.stored;
    const fastBlocks = this.has("fastCommit") ? fast_commit_blocks || DEFAULT_FAST_COMMIT_BLOCKS : 0;
    return {
      first,
      start,
      end: blocks - fastBlocks,
      sequence: first_sequence,
      seed: this.hasChecksums ? chain(CRC_START, fields.uuid.slice(this.superblock!)) : undefined,
      sumsTransactions: type === BLOCK_TYPES.superblockV2 && (feature_compat & SUMS_TRANSACTIONS) !== 0,
      has: (feature) => this.has(feature),
      read: (logical) => this.read(logical),
    };
  }

  private hasFastCommits(end: number, sequence: number): boolean {
    const head = this.has("fastCommit") ? this.read(end + 1) : undefined;
    return head?.readUInt16LE(0) === FAST_COMMIT_HEAD_TAG && head.readUInt32LE(8) === sequence;
  }

  /**
   * Detects a flipped bit in first_sequence, for a superblock without a checksum. The log's first block may be left
   * over from a slightly older transaction. But if its sequence number differs by one bit, and is later than the stated
   * one or far earlier, then one of the two numbers is damaged.
   */
  private likelySequence(): number {
    const { start, first_sequence: stated, blocks } = this.stored;
    const { magic, sequence } = HEADER.read(this.read(start));
    const difference = (sequence ^ stated) >>> 0;
    const isOneBit = difference > 0 && (difference & (difference - 1)) === 0;
    if (start === 0 || magic !== JOURNAL_MAGIC || !isOneBit || (sequence < stated && difference < 2 ** 12))
      return stated;
    // The next header in the log shows which of the two numbers is right.
    for (let logical = start + 1; logical < blocks; logical++) {
      const next = HEADER.read(this.read(logical));
      if (next.magic === JOURNAL_MAGIC) return next.sequence === sequence ? sequence : stated;
    }
    return stated;
  }

  private has(feature: keyof typeof JOURNAL_FEATURES): boolean {
    const { type, feature_incompat } = this.stored;
    return type === BLOCK_TYPES.superblockV2 && (feature_incompat & JOURNAL_FEATURES[feature]) !== 0;
  }

  private blockAt(logical: number): number | undefined {
    const run = this.runs[smallestPassing(0, this.runs.length, (index) => this.runs[index]!.logical > logical) - 1];
    return run && logical < run.logical + run.count ? run.start + logical - run.logical : undefined;
  }

  /** A block that the journal's inode does not map reads as zeros. */
  private read(logical: number): Buffer {
    const { disk } = this;
    const block = this.blockAt(logical);
    return block === undefined ? Buffer.alloc(disk.blockSize) : readBytes(disk, block * disk.blockSize, disk.blockSize);
  }
}
