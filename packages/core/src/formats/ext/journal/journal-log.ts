// Reads the journal's log, and works out which block copies a replay must write.
//
// The kernel does not overwrite metadata directly. It first appends the new blocks to the log as a transaction, and
// writes them to their real locations later. The log is a ring of blocks, and the journal's superblock records the
// first block and the sequence number of the oldest transaction that may be unwritten. A transaction consists of
// descriptor blocks, each followed by the copies whose target blocks it lists, then any revoke blocks, and finally a
// commit block. All except the copies have a header with a magic number and the transaction's sequence number.
//
// A transaction counts only if its commit block was written, so a crash leaves either all of it or none. `Log` reads
// transactions in order until one has no commit, and collects the copies of each target block. A revoke record says
// that a block was freed, and may now hold file data, which is usually not journalled. It discards the copies collected
// for that block so far. `KernelJournal.replay` then writes the newest valid copy of each block, and marks the log as
// empty.
//
// An invalid block usually marks the end of the log, where the crash interrupted the writing. It can also be damage in
// the middle, and stopping there would lose committed changes. To distinguish the two, the reader looks ahead for a
// valid commit of this transaction or the next. If it finds one, it records a fault, keeps the parts that it can
// verify, and continues. A 32-bit checksum can also locate and correct a single wrong byte.
import { appendTo } from "../../../base/collections";
import { crc32HighFirst, findWrongByte } from "../../../base/checksums";
import type { Statement } from "../../../base/statement";
import { type IntegerField, u32be } from "../../../base/struct";
import { extJournalProblems } from "../../../wording/findings/ext-journal";
import { chain, chainWithout, CRC_START } from "../checksums";
import {
  BLOCK_TYPES,
  COMMIT,
  HEADER,
  type JOURNAL_FEATURES,
  JOURNAL_MAGIC,
  REVOKE_BYTES_USED,
  TAG_FLAGS,
} from "./journal-structs";

/** The location and state of the circular log, as the journal's superblock records them. */
export interface Ring {
  readonly first: number;
  readonly end: number;
  readonly start: number;
  readonly sequence: number;
  /** Undefined unless each block has a checksum. */
  readonly seed: number | undefined;
  readonly sumsTransactions: boolean;
  has(feature: keyof typeof JOURNAL_FEATURES): boolean;
  read(logical: number): Buffer;
}

/** A copy of a block's new content in the journal. */
export interface Logged {
  readonly target: number;
  readonly logical: number;
  readonly flags: number;
  readonly checksum: number;
  readonly sequence: number;
}

interface Transaction {
  readonly logged: Logged[];
  readonly revoked: number[];
  /** Some block of the transaction is corrupt, but the copies listed here can be trusted. */
  isCorrupt: boolean;
  /** The checksum of the transaction's descriptors and copies, for journals whose commit blocks record one. */
  sum: number;
}

/**
 * Corrects the one wrong byte that a failed checksum identifies, if any. Returns whether the bytes now match the
 * checksum.
 */
export function correctByChecksum(bytes: Buffer, stored: number, actual: number): boolean {
  const wrong = findWrongByte("crc32c", bytes.length, stored, actual);
  if (wrong) bytes[wrong.offset]! ^= wrong.mask;
  return stored === actual || wrong !== undefined;
}

/** The committed transactions of a log. The constructor reads them all. */
export class Log {
  /** The copies of each block that were not revoked since, oldest first. */
  readonly copies = new Map<number, Logged[]>();
  readonly faults: Statement[] = [];
  sequence: number;
  private logical: number;
  private blocksLeft: number;
  private lastCommitTime = 0;

  constructor(private readonly ring: Ring) {
    [this.logical, this.sequence, this.blocksLeft] = [ring.start, ring.sequence, ring.end - ring.first];
    while (this.readTransaction()) this.sequence = (this.sequence + 1) >>> 0;
  }

  /** Returns a copy's content, or undefined if it fails its checksum and cannot be corrected. */
  contentOf({ logical, sequence, checksum, flags, target }: Logged): Buffer | undefined {
    const { ring } = this;
    const bytes = ring.read(logical);
    if (ring.seed !== undefined) {
      const number = Buffer.alloc(4);
      number.writeUInt32BE(sequence);
      const isWhole = ring.has("checksumV3");
      const actual = chain(chain(ring.seed, number), bytes);
      if (checksum !== (isWhole ? actual : actual & 0xffff)) {
        this.faults.push(extJournalProblems.corruptCopy(target));
        if (!isWhole || !correctByChecksum(bytes, checksum, actual)) return undefined;
      }
    }
    // A block that begins with the magic number is logged with those bytes zeroed, so that it cannot look like a
    // header.
    if (flags & TAG_FLAGS.escaped) HEADER.fields.magic.set(bytes, JOURNAL_MAGIC);
    return bytes;
  }

  /** Reads one transaction, and returns whether the log continues after it. */
  private readTransaction(): boolean {
    const { ring } = this;
    const transaction: Transaction = { logged: [], revoked: [], isCorrupt: false, sum: CRC_START };
    while (this.blocksLeft > 0) {
      const bytes = ring.read(this.advance());
      const { magic, type, sequence } = HEADER.read(bytes);
      const isOurs = magic === JOURNAL_MAGIC && sequence === this.sequence;
      if (isOurs && type === BLOCK_TYPES.commit) return this.commit(transaction, bytes);
      const isKnown = isOurs && (type === BLOCK_TYPES.descriptor || type === BLOCK_TYPES.revoke);
      const tail = u32be(bytes.length - 4);
      const isValid = isKnown && this.matches(bytes, tail);
      transaction.isCorrupt ||= !isValid;
      if (isValid || (isKnown && correctByChecksum(bytes, tail.get(bytes), chainWithout(ring.seed!, bytes, tail)))) {
        this.take(transaction, bytes, type);
        continue;
      }
      if (!this.isCommittedAhead()) return false;
      // A corrupt revoke block is still applied. A missed revocation is worse than a wrong one, because it lets an old
      // copy overwrite a file's data.
      if (isKnown && type === BLOCK_TYPES.revoke) this.take(transaction, bytes, type);
      if (!this.skipToOwnBlock()) return this.accept(transaction);
    }
    return false;
  }

  private take(transaction: Transaction, bytes: Buffer, type: number): void {
    if (type === BLOCK_TYPES.revoke) {
      for (const block of this.revokedIn(bytes)) transaction.revoked.push(block);
      return;
    }
    const { ring, sequence } = this;
    const logged = this.tagsIn(bytes).map((tag) => ({ ...tag, sequence, logical: this.advance() }));
    transaction.logged.push(...logged);
    if (!ring.sumsTransactions) return;
    transaction.sum = crc32HighFirst(bytes, transaction.sum);
    for (const { logical } of logged) transaction.sum = crc32HighFirst(ring.read(logical), transaction.sum);
  }

  private commit(transaction: Transaction, bytes: Buffer): boolean {
    const { ring } = this;
    const { checksum, checksum_type, seconds } = COMMIT.read(bytes);
    const isTorn = ring.sumsTransactions && checksum_type !== 0 && checksum !== transaction.sum;
    const isValid = this.matches(bytes, COMMIT.fields.checksum);
    // With asynchronous commits, the last commit block may reach the disk before the blocks that it commits.
    const mayBeUnfinished = !isValid || (ring.has("asyncCommit") && (isTorn || transaction.isCorrupt));
    if (mayBeUnfinished && !this.isCommittedAhead()) return false;
    if (isValid) this.lastCommitTime = seconds;
    transaction.isCorrupt ||= isTorn || !isValid;
    // A checksum of the whole transaction cannot show which copy is wrong, so none of the copies is used.
    return this.accept(isTorn ? { ...transaction, logged: [] } : transaction);
  }

  private accept({ logged, revoked, isCorrupt }: Transaction): true {
    if (isCorrupt) this.faults.push(extJournalProblems.corruptTransaction(this.sequence));
    for (const copy of logged) appendTo(this.copies, copy.target, copy);
    for (const block of revoked) this.copies.delete(block);
    return true;
  }

  /**
   * Whether a valid commit of this transaction or the next follows. A commit that is older than the previous one is
   * stale.
   */
  private isCommittedAhead(): boolean {
    const { ring } = this;
    const isFinal = (sequence: number): boolean => sequence !== this.sequence || !ring.has("asyncCommit");
    // No transaction may take more than a third of the ring.
    const reach = Math.min(this.blocksLeft, Math.ceil((2 * (ring.end - ring.first)) / 3));
    for (let step = 0, logical = this.logical; step < reach; step++, logical = this.after(logical)) {
      const bytes = ring.read(logical);
      if (HEADER.fields.magic.get(bytes) !== JOURNAL_MAGIC) continue;
      const { type, sequence, seconds } = COMMIT.read(bytes);
      // Any other sequence number is left over from an earlier pass around the ring, so the log has ended.
      if ((sequence - this.sequence) >>> 0 > 1) return false;
      if (type !== BLOCK_TYPES.commit || seconds < this.lastCommitTime || !this.matches(bytes, COMMIT.fields.checksum))
        continue;
      if (isFinal(sequence)) return true;
    }
    return false;
  }

  /**
   * Skips to the next block with a header, and returns whether it belongs to this transaction. Copies never have a
   * header.
   */
  private skipToOwnBlock(): boolean {
    const { fields } = HEADER;
    while (fields.magic.get(this.ring.read(this.logical)) !== JOURNAL_MAGIC) this.advance();
    return fields.sequence.get(this.ring.read(this.logical)) === this.sequence;
  }

  private after(logical: number): number {
    return logical + 1 < this.ring.end ? logical + 1 : this.ring.first;
  }

  private advance(): number {
    const current = this.logical;
    this.logical = this.after(current);
    this.blocksLeft--;
    return current;
  }

  private matches(bytes: Buffer, field: IntegerField): boolean {
    const { seed } = this.ring;
    return seed === undefined || field.get(bytes) === chainWithout(seed, bytes, field);
  }

  private tagsIn(bytes: Buffer): Pick<Logged, "target" | "flags" | "checksum">[] {
    const { ring } = this;
    const isV3 = ring.has("checksumV3");
    const size = isV3 ? 16 : 8 + (ring.has("wide") ? 4 : 0) + (ring.has("checksumV2") ? 2 : 0);
    const tags: ReturnType<Log["tagsIn"]> = [];
    for (let at = HEADER.size; at + size <= bytes.length - (ring.seed === undefined ? 0 : 4);) {
      const flags = bytes.readUInt16BE(at + 6);
      const target = bytes.readUInt32BE(at) + (ring.has("wide") ? bytes.readUInt32BE(at + 8) * 2 ** 32 : 0);
      tags.push({ target, flags, checksum: isV3 ? bytes.readUInt32BE(at + 12) : bytes.readUInt16BE(at + 4) });
      if (flags & TAG_FLAGS.last) break;
      at += size + (flags & TAG_FLAGS.sameUuid ? 0 : 16);
    }
    return tags;
  }

  private revokedIn(bytes: Buffer): number[] {
    const size = this.ring.has("wide") ? 8 : 4;
    const blocks: number[] = [];
    for (let at = 16; at + size <= Math.min(REVOKE_BYTES_USED.get(bytes), bytes.length); at += size)
      blocks.push(bytes.readUInt32BE(at + size - 4));
    return blocks;
  }
}
