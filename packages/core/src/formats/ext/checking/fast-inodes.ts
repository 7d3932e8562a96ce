// The fast path for inodes. It must accept only what the general path accepts, so each rule in inode-checks.ts,
// attribute-list.ts and extent-tree.ts has to be mirrored here, or be about inodes that this file never accepts.
import { sum } from "../../../base/quantities";
import type { Span } from "../../../base/run-set";
import type { Content } from "../../../seam/file-system";
import { type Inode, typeOfMode } from "../../../seam/inode";
import type { ValidInodeVisitor } from "../../../seam/fast-path";
import { readList } from "../attributes/attribute-list";
import { InodeChecksums } from "../inodes/inode-checksum";
import { MAX_EXTENT_BLOCKS, ROOT_EXTENTS } from "../mapping/extent-nodes";
import { ExtParts } from "../parts";
import {
  ATTRIBUTE_MAGIC,
  BLOCK_AREA,
  EXTENT,
  EXTENT_HEADER,
  EXTENT_MAGIC,
  EXTRA_BYTES,
  INODE,
  INODE_FLAGS,
  SMALL_INODE_BYTES,
} from "../structs";

const { fields } = INODE;
const MODE = fields.mode.offset;
const SIZE = fields.size.offset;
const LINKS = fields.links_count.offset;
const SECTORS = fields.blocks.offset;
const FLAGS = fields.flags.offset;
const GENERATION = fields.generation.offset;
const EXTRA_SIZE = fields.extra_isize.offset;
const AREA = BLOCK_AREA.offset;
const DELETED = fields.dtime.offset;
/** Four words in a row that are seldom used: the attribute block, a size's high half, a fragment, and two more high halves. */
const RARE_WORDS = fields.file_acl.offset;
const RULED_FLAGS = Object.values(INODE_FLAGS).reduce<number>((all, flag) => all | flag, 0);
/** An extent root's second word: room for four, and depth 0. */
const LEAF_ROOT = ROOT_EXTENTS;
const DIRECT_POINTERS = fields.direct.length;
const KNOWN_LISTS = 16;
const UNSOUND = -1;

/** A directory whose inode is sound, and whose blocks follow one another in the file without a hole. */
export interface SoundDirectory {
  readonly number: number;
  readonly generation: number;
  readonly isHashed: boolean;
  readonly spans: readonly Span[];
  readonly blocks: number;
}

/** Vouches for the files, directories and short symlinks that have nothing unusual set, and are mapped within their inodes. */
export class InodeSifter {
  readonly directories: SoundDirectory[] = [];
  private readonly checksums: InodeChecksums | undefined;
  private readonly blockSize: number;
  private readonly blockCount: number;
  private readonly inodeSize: number;
  /** The flags that a file may have, and a directory. */
  private readonly fileFlags: number;
  private readonly directoryFlags: number;
  private readonly mayBeInline: boolean;
  /** The start and count of each run of the inode at hand. */
  private readonly runs = new Uint32Array(2 * DIRECT_POINTERS);
  /** One past its last file block. */
  private end = 0;
  /** Lists of attributes that were found sound. Most images have a few, over and over. */
  private readonly knownLists: DataView[] = [];

  constructor(
    { context: { geometry, features }, inodes }: ExtParts,
    private readonly sound: ValidInodeVisitor,
  ) {
    this.checksums = inodes.codec.checksums;
    [this.blockSize, this.blockCount, this.inodeSize] = [geometry.blockSize, geometry.blockCount, geometry.inodeSize];
    this.fileFlags = features.has("extent") ? INODE_FLAGS.extents : 0;
    this.directoryFlags = this.fileFlags | (features.has("dir_index") ? INODE_FLAGS.index : 0);
    this.mayBeInline = features.has("inline_data");
  }

  vouches(number: number, view: DataView, base: number): boolean {
    const rare =
      view.getInt32(base + DELETED, true) |
      view.getInt32(base + RARE_WORDS, true) |
      view.getInt32(base + RARE_WORDS + 4, true) |
      view.getInt32(base + RARE_WORDS + 8, true) |
      view.getInt32(base + RARE_WORDS + 12, true);
    const size = view.getInt32(base + SIZE, true);
    if (rare !== 0 || size < 0 || !this.hasSoundEnd(view, base)) return false;
    if (this.checksums && this.checksums.difference(number, view, base) !== 0) return false;
    const type = typeOfMode(view.getUint16(base + MODE, true));
    const flags = view.getInt32(base + FLAGS, true) & RULED_FLAGS;
    const sectors = view.getUint32(base + SECTORS, true);
    if (type === "symlink") {
      if (flags !== 0 || sectors !== 0 || !holdsShortTarget(view, base + AREA, size)) return false;
    } else {
      const isDirectory = type === "directory";
      if ((!isDirectory && type !== "file") || (flags & ~(isDirectory ? this.directoryFlags : this.fileFlags)) !== 0)
        return false;
      const count =
        flags & INODE_FLAGS.extents ? this.readExtents(view, base + AREA) : this.readPointers(view, base + AREA);
      if (count === UNSOUND) return false;
      const { runs, blockSize, end } = this;
      let held = 0;
      for (let index = 0; index < count; index++) held += runs[2 * index + 1]!;
      if (held * blockSize !== sectors * 512 || held > this.blockCount || (end - 1) * blockSize >= size) return false;
      for (let index = 0; index < count; index++) this.sound.claim(runs[2 * index]!, runs[2 * index + 1]!);
      if (isDirectory && held === end && held * blockSize === size && held > 0)
        this.noteDirectory(number, view.getInt32(base + GENERATION, true), (flags & INODE_FLAGS.index) !== 0, count);
    }
    this.sound.inode(number, type, view.getUint16(base + LINKS, true));
    return true;
  }

  /** Takes in a directory that the general path has found sound. A large one is seldom mapped within its inode. */
  noteChecked({ number, raw, size }: Inode, content: Content): void {
    const flags = fields.flags.get(raw) & RULED_FLAGS;
    if ((flags & ~this.directoryFlags) !== 0) return;
    const spans = content.runs(0, Infinity);
    const blocks = sum(spans, (span) => span.count);
    const last = spans.at(-1);
    if (!last || last.logical + last.count !== blocks || blocks * this.blockSize !== size) return;
    const isHashed = (flags & INODE_FLAGS.index) !== 0;
    this.directories.push({ number, generation: fields.generation.get(raw), isHashed, spans, blocks });
  }

  private noteDirectory(number: number, generation: number, isHashed: boolean, runs: number): void {
    const spans: Span[] = [];
    for (let index = 0; index < runs; index++)
      spans.push({ start: this.runs[2 * index]!, count: this.runs[2 * index + 1]! });
    this.directories.push({ number, generation, isHashed, spans, blocks: this.end });
  }

  /** Gives the number of runs. */
  private readExtents(view: DataView, area: number): number {
    const count = view.getUint16(area + 2, true);
    if (
      view.getUint16(area, true) !== EXTENT_MAGIC ||
      view.getInt32(area + 4, true) !== LEAF_ROOT ||
      count > ROOT_EXTENTS
    )
      return UNSOUND;
    let end = 0;
    for (let index = 0, at = area + EXTENT_HEADER.size; index < count; index++, at += EXTENT.size) {
      const logical = view.getInt32(at, true);
      // The high half of the start comes with it, and must be 0.
      const length = view.getInt32(at + 4, true);
      const start = view.getUint32(at + 8, true);
      if (logical < end || length < 1 || length > MAX_EXTENT_BLOCKS || start === 0 || start + length > this.blockCount)
        return UNSOUND;
      end = logical + length;
      this.runs[2 * index] = start;
      this.runs[2 * index + 1] = length;
    }
    this.end = end;
    return count;
  }

  private readPointers(view: DataView, area: number): number {
    if (view.getUint16(area, true) === EXTENT_MAGIC) return UNSOUND;
    let count = 0;
    this.end = 0;
    for (let logical = 0; logical < BLOCK_AREA.size / 4; logical++) {
      const block = view.getUint32(area + 4 * logical, true);
      if (block === 0) continue;
      if (logical >= DIRECT_POINTERS || block >= this.blockCount) return UNSOUND;
      this.runs[2 * count] = block;
      this.runs[2 * count++ + 1] = 1;
      this.end = logical + 1;
    }
    return count;
  }

  /** The extra fields, and any attributes after them. */
  private hasSoundEnd(view: DataView, base: number): boolean {
    if (this.inodeSize === SMALL_INODE_BYTES) return true;
    const extra = view.getUint16(base + EXTRA_SIZE, true);
    if (extra === 0 || extra > EXTRA_BYTES || extra % 4 !== 0) return false;
    const start = base + SMALL_INODE_BYTES + extra;
    if (view.getUint32(start, true) !== ATTRIBUTE_MAGIC) return true;
    return !this.mayBeInline && this.isSoundList(view, start + 4, base + this.inodeSize - start - 4);
  }

  private isSoundList(view: DataView, start: number, length: number): boolean {
    for (const known of this.knownLists) {
      let at = known.byteLength === length ? length : Infinity;
      while (at > 0 && at <= length && known.getInt32(at - 4) === view.getInt32(start + at - 4)) at -= 4;
      if (at === 0) return true;
    }
    const list = view.buffer.slice(start, start + length);
    const { attributes, fault } = readList(Buffer.from(list), 0, "inode");
    if (fault !== undefined || attributes.some(({ unreadable }) => unreadable)) return false;
    this.knownLists.length = Math.min(this.knownLists.unshift(new DataView(list)), KNOWN_LISTS);
    return true;
  }
}

function holdsShortTarget(view: DataView, area: number, size: number): boolean {
  if (size === 0 || size >= BLOCK_AREA.size) return false;
  for (let at = area; at < area + size; at++) if (view.getUint8(at) === 0) return false;
  return view.getUint8(area + size) === 0;
}
