// journal/: what the kernel left unfinished: its journal and its orphans.
import { unsupported } from "../../../base/errors";
import { leastPassing } from "../../../base/quantities";
import { readBytes } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import type { Run } from "../../../seam/file-system";
import { chain, chainWithout, CRC_START } from "../checksums";
import { Log, mendByChecksum, type Ring } from "./journal-log";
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

/** The blocks that a journal's superblock counts, if a block is one: two of its three constants must be right. */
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
  /** What is wrong with its superblock. */
  readonly fault: string | undefined;
  /** Undefined if too little of the superblock is left to find the log by. */
  private readonly superblock: Buffer | undefined;
  private readonly stored: Stored;
  /** A replay met fast_commit records, which it cannot apply. */
  leftFastCommits = false;

  constructor(
    private readonly disk: Disk,
    private readonly runs: readonly Run[],
  ) {
    const block = this.read(0);
    const bytes = block.subarray(0, JOURNAL_SUPERBLOCK.size);
    const faults: string[] = [];
    const isSealed = (): boolean =>
      fields.type.get(bytes) !== BLOCK_TYPES.superblockV1 &&
      (fields.feature_incompat.get(bytes) & (JOURNAL_FEATURES.checksumV2 | JOURNAL_FEATURES.checksumV3)) !== 0;
    if (isSealed() && fields.checksum.get(bytes) !== superblockChecksum(bytes)) {
      faults.push("does not match its checksum");
      mendByChecksum(bytes, fields.checksum.get(bytes), superblockChecksum(bytes));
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
        wrong === "users" ? `counts ${found.users} file systems as its users` : `has ${found[wrong]} as its ${wrong}`,
      );
    this.superblock = isRecognised ? bytes : undefined;
    this.fault = isRecognised
      ? faults[0] && `the journal's superblock ${faults[0]}`
      : "the journal's superblock is gone";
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

  /** The error with which the kernel gave the journal up, or 0. */
  get errno(): number {
    return this.superblock ? Math.abs(this.stored.errno | 0) : 0;
  }

  /** Writes each committed block that can be trusted to its place, empties the journal, and gives what was corrupt. */
  replay(): string[] {
    if (this.isEmpty) return [];
    const { disk } = this;
    const ring = this.ring();
    const log = new Log(ring);
    this.leftFastCommits = this.hasFastCommits(ring.end, log.sequence);
    for (const [target, copies] of log.copies) {
      // The log may hold a resize, so only the file bounds it.
      if ((target + 1) * disk.blockSize > disk.size) {
        log.faults.push(`it holds a copy of block ${target}, past the end of the file`);
        continue;
      }
      let bytes: Buffer | undefined;
      for (const copy of ring.seed === undefined ? copies.slice(-1) : copies) bytes = log.contentOf(copy) ?? bytes;
      if (bytes) disk.write(bytes, target * disk.blockSize);
      disk.relieve();
    }
    this.rewrite({ start: 0, first_sequence: (log.sequence + 1) >>> 0 });
    return log.faults;
  }

  /** Writes the superblock as it was understood, with these changes. It must be recognised. */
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

  /** The log's first block may be an old one, but never a later one than the superblock says, nor one high bit away. */
  private likelySequence(): number {
    const { start, first_sequence: stated, blocks } = this.stored;
    const { magic, sequence } = HEADER.read(this.read(start));
    const difference = (sequence ^ stated) >>> 0;
    const isOneBit = difference > 0 && (difference & (difference - 1)) === 0;
    if (start === 0 || magic !== JOURNAL_MAGIC || !isOneBit || (sequence < stated && difference < 2 ** 12))
      return stated;
    // The next header tells whether it is the first block that is wrong.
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
    const run = this.runs[leastPassing(0, this.runs.length, (index) => this.runs[index]!.logical > logical) - 1];
    return run && logical < run.logical + run.count ? run.start + logical - run.logical : undefined;
  }

  /** A block that its inode has lost reads as zeros. */
  private read(logical: number): Buffer {
    const { disk } = this;
    const block = this.blockAt(logical);
    return block === undefined ? Buffer.alloc(disk.blockSize) : readBytes(disk, block * disk.blockSize, disk.blockSize);
  }
}
