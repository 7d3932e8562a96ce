import { damage, unsupported } from "../../base/errors";
import { leastPassing, sum } from "../../base/quantities";
import { readBytes } from "../../device/device";
import { Disk } from "../../device/disk";
import type { Content, Run } from "../../seam/file-system";
import { type Inode, typeOfMode } from "../../seam/inode";
import { opaque, Struct, u32be } from "../../seam/struct";
import { chain, chainWithout, CRC_START } from "./checksums";
import { INODE } from "./structs";

// The journal's own structures are big-endian, unlike everything else in the format.

const MAGIC = 0xc03b3998;
const BLOCK_TYPES = { descriptor: 1, commit: 2, superblockV1: 3, superblockV2: 4, revoke: 5 } as const;
const FEATURES = {
  revoke: 0x1,
  wide: 0x2,
  asyncCommit: 0x4,
  checksumV2: 0x8,
  checksumV3: 0x10,
  fastCommit: 0x20,
} as const;
const TAG_FLAGS = { escaped: 1, sameUuid: 2, last: 8 } as const;
export const FEWEST_JOURNAL_BLOCKS = 1024;
const DEFAULT_FAST_COMMIT_BLOCKS = 256;
const FAST_COMMIT_HEAD_TAG = 9;

const HEADER = new Struct("journal block header", 12, { magic: u32be(0), type: u32be(4), sequence: u32be(8) });

const JOURNAL_SUPERBLOCK = new Struct("journal superblock", 1024, {
  ...HEADER.fields,
  block_size: u32be(0xc),
  blocks: u32be(0x10),
  first: u32be(0x14),
  first_sequence: u32be(0x18),
  start: u32be(0x1c),
  feature_incompat: u32be(0x28),
  uuid: opaque(0x30, 16, "uuid"),
  users: u32be(0x40),
  fast_commit_blocks: u32be(0x54),
  checksum: u32be(0xfc),
});

const COMMIT_CHECKSUM = u32be(16);
const REVOKE_BYTES_USED = u32be(12);

export function writeJournalSuperblock(bytes: Buffer, blocks: number, uuid: Buffer): void {
  const type = BLOCK_TYPES.superblockV2;
  JOURNAL_SUPERBLOCK.write(bytes, {
    magic: MAGIC,
    type,
    block_size: bytes.length,
    blocks,
    first: 1,
    first_sequence: 1,
    users: 1,
  });
  JOURNAL_SUPERBLOCK.fields.uuid.slice(bytes).set(uuid);
}

/** A block's new content, as it lies in the journal. */
interface Logged {
  readonly target: number;
  readonly logical: number;
  readonly flags: number;
  readonly checksum: number;
  readonly sequence: number;
}

/** The journal that the kernel keeps in an inode: a ring of transactions, each ended by a commit block. */
export class KernelJournal {
  private readonly runs: Run[];
  private readonly stored: ReturnType<typeof JOURNAL_SUPERBLOCK.read>;
  private readonly features: number;
  private readonly seed: number | undefined;
  /** Where the ring ends. */
  private readonly end: number;

  /** Throws damage if there is no sound journal. */
  constructor(
    private readonly disk: Disk,
    inode: Inode | undefined,
    content: (inode: Inode) => Content,
  ) {
    const isFile = inode && inode.links > 0 && typeOfMode(INODE.fields.mode.get(inode.raw)) === "file";
    const length = isFile ? Math.floor(inode.size / disk.blockSize) : 0;
    this.runs = inode && length >= FEWEST_JOURNAL_BLOCKS ? content(inode).runs(0, length) : [];
    if (length < FEWEST_JOURNAL_BLOCKS || sum(this.runs, (run) => run.count) < length)
      throw damage("the journal's inode is no file, too short or has holes");

    const bytes = this.read(0).subarray(0, JOURNAL_SUPERBLOCK.size);
    const stored = (this.stored = JOURNAL_SUPERBLOCK.read(bytes));
    this.features = stored.type === BLOCK_TYPES.superblockV2 ? stored.feature_incompat : 0;
    const hasChecksums = this.has("checksumV2") || this.has("checksumV3");
    this.seed = hasChecksums ? chain(CRC_START, JOURNAL_SUPERBLOCK.fields.uuid.slice(bytes)) : undefined;
    this.end = stored.blocks - (this.has("fastCommit") ? stored.fast_commit_blocks || DEFAULT_FAST_COMMIT_BLOCKS : 0);
    const isSuperblock =
      stored.magic === MAGIC && (stored.type === BLOCK_TYPES.superblockV1 || stored.type === BLOCK_TYPES.superblockV2);
    const fits =
      stored.block_size === disk.blockSize &&
      stored.blocks <= length &&
      stored.first > 0 &&
      Math.max(stored.first, stored.start) < this.end;
    if (!isSuperblock || !fits) throw damage("the journal's superblock is malformed");
    if (hasChecksums && stored.checksum !== this.superblockChecksum(bytes))
      throw damage("the journal's superblock does not match its checksum");
    if (this.features >= 2 * FEATURES.fastCommit)
      throw unsupported(`its journal has the unknown features 0x${this.features.toString(16)}`);
  }

  get isEmpty(): boolean {
    return this.stored.start === 0;
  }

  /** Writes each committed block to its place, and empties the journal. */
  replay(blockCount: number): void {
    if (this.isEmpty) return;
    if (this.has("asyncCommit") && this.seed === undefined)
      throw unsupported("its journal needs recovery and uses journal_async_commit; run e2fsck on it first");
    const { disk } = this;
    const { newest, nextSequence } = this.scan();
    this.refuseFastCommits(nextSequence);
    for (const logged of newest.values()) {
      const bytes = this.read(logged.logical);
      if (logged.target >= blockCount || !this.matchesTag(logged, bytes))
        throw damage(`the journal's copy of block ${logged.target} is corrupt`);
      // A block that began with the magic number was logged with that blanked.
      if (logged.flags & TAG_FLAGS.escaped) HEADER.fields.magic.set(bytes, MAGIC);
      disk.write(bytes, logged.target * disk.blockSize);
      disk.relieve();
    }
    const superblock = disk.edit(this.blockAt(0)).subarray(0, JOURNAL_SUPERBLOCK.size);
    JOURNAL_SUPERBLOCK.write(superblock, { start: 0, first_sequence: (nextSequence + 1) >>> 0 });
    if (this.seed !== undefined)
      JOURNAL_SUPERBLOCK.write(superblock, { checksum: this.superblockChecksum(superblock) });
  }

  /** Reads transactions until one is unfinished. Gives the newest copy of each block that was not revoked since. */
  private scan(): { newest: Map<number, Logged>; nextSequence: number } {
    const newest = new Map<number, Logged>();
    let [logical, sequence] = [this.stored.start, this.stored.first_sequence];
    let pending: Logged[] = [];
    let revoked: number[] = [];
    let blocksLeft = this.end;
    const next = (): number => {
      const current = logical;
      logical = logical + 1 < this.end ? logical + 1 : this.stored.first;
      blocksLeft--;
      return current;
    };
    const isWithinRing = (): boolean => blocksLeft > 0;
    while (isWithinRing()) {
      const bytes = this.read(next());
      const header = HEADER.read(bytes);
      if (header.magic !== MAGIC || header.sequence !== sequence || !this.matchesChecksum(bytes, header.type)) break;
      if (header.type === BLOCK_TYPES.descriptor)
        pending.push(...this.tagsIn(bytes).map((tag) => ({ ...tag, sequence, logical: next() })));
      else if (header.type === BLOCK_TYPES.revoke) revoked.push(...this.revokedIn(bytes));
      else if (header.type === BLOCK_TYPES.commit) {
        for (const logged of pending) newest.set(logged.target, logged);
        for (const block of revoked) newest.delete(block);
        [pending, revoked, sequence] = [[], [], (sequence + 1) >>> 0];
      } else break;
    }
    return { newest, nextSequence: sequence };
  }

  private tagsIn(bytes: Buffer): Pick<Logged, "target" | "flags" | "checksum">[] {
    const isV3 = this.has("checksumV3");
    const size = isV3 ? 16 : 8 + (this.has("wide") ? 4 : 0) + (this.has("checksumV2") ? 2 : 0);
    const tags: ReturnType<KernelJournal["tagsIn"]> = [];
    for (let at = HEADER.size; at + size <= bytes.length - (this.seed === undefined ? 0 : 4);) {
      const flags = bytes.readUInt16BE(at + 6);
      const target = bytes.readUInt32BE(at) + (this.has("wide") ? bytes.readUInt32BE(at + 8) * 2 ** 32 : 0);
      tags.push({ target, flags, checksum: isV3 ? bytes.readUInt32BE(at + 12) : bytes.readUInt16BE(at + 4) });
      if (flags & TAG_FLAGS.last) break;
      at += size + (flags & TAG_FLAGS.sameUuid ? 0 : 16);
    }
    return tags;
  }

  private revokedIn(bytes: Buffer): number[] {
    const size = this.has("wide") ? 8 : 4;
    const blocks: number[] = [];
    for (let at = 16; at + size <= Math.min(REVOKE_BYTES_USED.get(bytes), bytes.length); at += size)
      blocks.push(bytes.readUInt32BE(at + size - 4));
    return blocks;
  }

  private matchesChecksum(bytes: Buffer, type: number): boolean {
    const field = type === BLOCK_TYPES.commit ? COMMIT_CHECKSUM : u32be(bytes.length - 4);
    return this.seed === undefined || field.get(bytes) === chainWithout(this.seed, bytes, field);
  }

  private matchesTag({ sequence, checksum }: Logged, bytes: Buffer): boolean {
    if (this.seed === undefined) return true;
    const number = Buffer.alloc(4);
    number.writeUInt32BE(sequence);
    const actual = chain(chain(this.seed, number), bytes);
    return checksum === (this.has("checksumV3") ? actual : actual & 0xffff);
  }

  private refuseFastCommits(sequence: number): void {
    if (!this.has("fastCommit")) return;
    const head = this.read(this.end + 1);
    if (head.readUInt16LE(0) === FAST_COMMIT_HEAD_TAG && head.readUInt32LE(8) === sequence) {
      throw unsupported("its journal needs recovery and holds fast_commit records; run e2fsck on it first");
    }
  }

  private superblockChecksum(bytes: Buffer): number {
    return chainWithout(CRC_START, bytes, JOURNAL_SUPERBLOCK.fields.checksum);
  }

  private has(feature: keyof typeof FEATURES): boolean {
    return (this.features & FEATURES[feature]) !== 0;
  }

  private blockAt(logical: number): number {
    const run = this.runs[leastPassing(0, this.runs.length, (index) => this.runs[index]!.logical > logical) - 1]!;
    return run.start + logical - run.logical;
  }

  private read(logical: number): Buffer {
    return readBytes(this.disk, this.blockAt(logical) * this.disk.blockSize, this.disk.blockSize);
  }
}
