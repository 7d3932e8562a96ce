import { crc32HighFirst, findWrongByte } from "../../../base/checksums";
import { type IntegerField, u32be } from "../../../base/struct";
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

/** The ring of a journal whose superblock has been read. */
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

/** A block's new content, as it lies in the journal. */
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
  /** Some block of it is corrupt, though what is listed here can be trusted. */
  isCorrupt: boolean;
  /** Of its descriptors and data, where commits carry that. */
  sum: number;
}

/** Whether bytes match their checksum, after putting right the one that it points at, if there is such. */
export function mendByChecksum(bytes: Buffer, stored: number, actual: number): boolean {
  const wrong = findWrongByte("crc32c", bytes.length, stored, actual);
  if (wrong) bytes[wrong.offset]! ^= wrong.mask;
  return stored === actual || wrong !== undefined;
}

/** Reads transactions until one is unfinished. One that is corrupt is not the end if it, or a later one, was committed. */
export class Log {
  /** The copies of each block that were not revoked since, oldest first. */
  readonly copies = new Map<number, Logged[]>();
  readonly faults: string[] = [];
  sequence: number;
  private logical: number;
  private blocksLeft: number;
  private lastCommitTime = 0;

  constructor(private readonly ring: Ring) {
    [this.logical, this.sequence, this.blocksLeft] = [ring.start, ring.sequence, ring.end - ring.first];
    while (this.readTransaction()) this.sequence = (this.sequence + 1) >>> 0;
  }

  /** A copy's content, unless it fails its checksum beyond mending. */
  contentOf({ logical, sequence, checksum, flags, target }: Logged): Buffer | undefined {
    const { ring } = this;
    const bytes = ring.read(logical);
    if (ring.seed !== undefined) {
      const number = Buffer.alloc(4);
      number.writeUInt32BE(sequence);
      const isWhole = ring.has("checksumV3");
      const actual = chain(chain(ring.seed, number), bytes);
      if (checksum !== (isWhole ? actual : actual & 0xffff)) {
        this.faults.push(`its copy of block ${target} is corrupt`);
        if (!isWhole || !mendByChecksum(bytes, checksum, actual)) return undefined;
      }
    }
    // A block that began with the magic number was logged with that blanked.
    if (flags & TAG_FLAGS.escaped) HEADER.fields.magic.set(bytes, JOURNAL_MAGIC);
    return bytes;
  }

  /** Tells whether the log goes on after it. */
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
      const isSound = isKnown && this.matches(bytes, tail);
      transaction.isCorrupt ||= !isSound;
      if (isSound || (isKnown && mendByChecksum(bytes, tail.get(bytes), chainWithout(ring.seed!, bytes, tail)))) {
        this.take(transaction, bytes, type);
        continue;
      }
      if (!this.isCommittedAhead()) return false;
      // A revocation that is wrong loses less than one that is missed, which lets an old copy overwrite a file's data.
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
    const isSound = this.matches(bytes, COMMIT.fields.checksum);
    // With asynchronous commits, the last may well reach the disk before what it commits.
    const mayBeUnfinished = !isSound || (ring.has("asyncCommit") && (isTorn || transaction.isCorrupt));
    if (mayBeUnfinished && !this.isCommittedAhead()) return false;
    if (isSound) this.lastCommitTime = seconds;
    transaction.isCorrupt ||= isTorn || !isSound;
    // A sum over the whole cannot say which block is wrong, so none is used.
    return this.accept(isTorn ? { ...transaction, logged: [] } : transaction);
  }

  private accept({ logged, revoked, isCorrupt }: Transaction): true {
    if (isCorrupt) this.faults.push(`transaction ${this.sequence} is corrupt, though it was committed`);
    for (const copy of logged) if (!this.copies.get(copy.target)?.push(copy)) this.copies.set(copy.target, [copy]);
    for (const block of revoked) this.copies.delete(block);
    return true;
  }

  /** Whether a sound commit of this transaction or the next lies further on. One older than the last is stale. */
  private isCommittedAhead(): boolean {
    const { ring } = this;
    const isFinal = (sequence: number): boolean => sequence !== this.sequence || !ring.has("asyncCommit");
    // No transaction may take more than a third of the ring.
    const reach = Math.min(this.blocksLeft, Math.ceil((2 * (ring.end - ring.first)) / 3));
    for (let step = 0, logical = this.logical; step < reach; step++, logical = this.after(logical)) {
      const bytes = ring.read(logical);
      if (HEADER.fields.magic.get(bytes) !== JOURNAL_MAGIC) continue;
      const { type, sequence, seconds } = COMMIT.read(bytes);
      // What an earlier lap of the ring left lies past the end of the log.
      if ((sequence - this.sequence) >>> 0 > 1) return false;
      if (type !== BLOCK_TYPES.commit || seconds < this.lastCommitTime || !this.matches(bytes, COMMIT.fields.checksum))
        continue;
      if (isFinal(sequence)) return true;
    }
    return false;
  }

  /** Moves to the next block that has a header, and tells whether that is this transaction's. Data never has one. */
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
