// The fast path for inodes. fast-path.ts explains the design.
//
// An inode is accepted only if it is a file, a directory or a short symlink, has no unusual field or flag, and keeps
// its whole mapping in the inode: at most four extents, or only direct pointers. Most rules of the general path concern
// inodes that fail this test. The remaining rules are repeated here on the raw bytes: the checksum matches, the
// attributes in the inode are valid, the runs are in order and within the image, and the size and the block count agree
// with the runs.
//
// Each rule in inode-checks.ts, size-checks.ts, attribute-list.ts and extent-reader.ts must be mirrored here, unless it
// concerns only inodes that this file never accepts. test/ext/fast-path.test.ts compares the two paths.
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
/** Four consecutive words that are usually 0: file_acl, size_high, faddr, and blocks_high with file_acl_high. */
const RARE_WORDS = fields.file_acl.offset;
const CHECKED_FLAGS = Object.values(INODE_FLAGS).reduce<number>((all, flag) => all | flag, 0);
/** The second word of the header of an extent root that is a leaf: max is 4 and depth is 0. */
const LEAF_ROOT = ROOT_EXTENTS;
const DIRECT_POINTERS = fields.direct.length;
const KNOWN_LISTS = 16;
const REJECTED = -1;

/** A directory whose inode is valid, and whose blocks follow one another in the file without a hole. */
export interface ValidDirectory {
  readonly number: number;
  readonly generation: number;
  readonly isHashed: boolean;
  readonly spans: readonly Span[];
  readonly blocks: number;
}

/** Accepts the files, directories and short symlinks that have nothing unusual set, and need no mapping block. */
export class InodeFastPath {
  readonly directories: ValidDirectory[] = [];
  private readonly checksums: InodeChecksums | undefined;
  private readonly blockSize: number;
  private readonly blockCount: number;
  private readonly inodeSize: number;
  /** The flags that are allowed on a file, and those that are allowed on a directory. */
  private readonly fileFlags: number;
  private readonly directoryFlags: number;
  private readonly mayBeInline: boolean;
  /** The start and count of each run of the current inode. */
  private readonly runs = new Uint32Array(2 * DIRECT_POINTERS);
  /** One past the last file block of the current inode. */
  private end = 0;
  /** Recent attribute lists that were found valid. Most images repeat a few lists in many inodes. */
  private readonly knownLists: DataView[] = [];

  constructor(
    { context: { geometry, features }, inodes }: ExtParts,
    private readonly visitor: ValidInodeVisitor,
  ) {
    this.checksums = inodes.codec.checksums;
    [this.blockSize, this.blockCount, this.inodeSize] = [geometry.blockSize, geometry.blockCount, geometry.inodeSize];
    this.fileFlags = features.has("extent") ? INODE_FLAGS.extents : 0;
    this.directoryFlags = this.fileFlags | (features.has("dir_index") ? INODE_FLAGS.index : 0);
    this.mayBeInline = features.has("inline_data");
  }

  accepts(number: number, view: DataView, base: number): boolean {
    const rare =
      view.getInt32(base + DELETED, true) |
      view.getInt32(base + RARE_WORDS, true) |
      view.getInt32(base + RARE_WORDS + 4, true) |
      view.getInt32(base + RARE_WORDS + 8, true) |
      view.getInt32(base + RARE_WORDS + 12, true);
    const size = view.getInt32(base + SIZE, true);
    if (rare !== 0 || size < 0 || !this.hasValidEnd(view, base)) return false;
    if (this.checksums && this.checksums.difference(number, view, base) !== 0) return false;
    const type = typeOfMode(view.getUint16(base + MODE, true));
    const flags = view.getInt32(base + FLAGS, true) & CHECKED_FLAGS;
    const sectors = view.getUint32(base + SECTORS, true);
    if (type === "symlink") {
      if (flags !== 0 || sectors !== 0 || !holdsShortTarget(view, base + AREA, size)) return false;
    } else {
      const isDirectory = type === "directory";
      if ((!isDirectory && type !== "file") || (flags & ~(isDirectory ? this.directoryFlags : this.fileFlags)) !== 0)
        return false;
      const count =
        flags & INODE_FLAGS.extents ? this.readExtents(view, base + AREA) : this.readPointers(view, base + AREA);
      if (count === REJECTED) return false;
      const { runs, blockSize, end } = this;
      let held = 0;
      for (let index = 0; index < count; index++) held += runs[2 * index + 1]!;
      if (held * blockSize !== sectors * 512 || held > this.blockCount || (end - 1) * blockSize >= size) return false;
      for (let index = 0; index < count; index++) this.visitor.claim(runs[2 * index]!, runs[2 * index + 1]!);
      if (isDirectory && held === end && held * blockSize === size && held > 0)
        this.noteDirectory(number, view.getInt32(base + GENERATION, true), (flags & INODE_FLAGS.index) !== 0, count);
    }
    this.visitor.inode(number, type, view.getUint16(base + LINKS, true));
    return true;
  }

  /**
   * Adds a directory whose inode the general path found valid. Large directories usually have mapping blocks, so
   * `accepts` rejects their inodes, but their entries can still take the fast path.
   */
  noteChecked({ number, raw, size }: Inode, content: Content): void {
    const flags = fields.flags.get(raw) & CHECKED_FLAGS;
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

  /** Fills `runs` and `end`. Returns the number of runs, or REJECTED. */
  private readExtents(view: DataView, area: number): number {
    const count = view.getUint16(area + 2, true);
    if (
      view.getUint16(area, true) !== EXTENT_MAGIC ||
      view.getInt32(area + 4, true) !== LEAF_ROOT ||
      count > ROOT_EXTENTS
    )
      return REJECTED;
    let end = 0;
    for (let index = 0, at = area + EXTENT_HEADER.size; index < count; index++, at += EXTENT.size) {
      const logical = view.getInt32(at, true);
      // This word also holds the high half of the start block. If that is not 0, the length is out of range.
      const length = view.getInt32(at + 4, true);
      const start = view.getUint32(at + 8, true);
      if (logical < end || length < 1 || length > MAX_EXTENT_BLOCKS || start === 0 || start + length > this.blockCount)
        return REJECTED;
      end = logical + length;
      this.runs[2 * index] = start;
      this.runs[2 * index + 1] = length;
    }
    this.end = end;
    return count;
  }

  private readPointers(view: DataView, area: number): number {
    if (view.getUint16(area, true) === EXTENT_MAGIC) return REJECTED;
    let count = 0;
    this.end = 0;
    for (let logical = 0; logical < BLOCK_AREA.size / 4; logical++) {
      const block = view.getUint32(area + 4 * logical, true);
      if (block === 0) continue;
      if (logical >= DIRECT_POINTERS || block >= this.blockCount) return REJECTED;
      this.runs[2 * count] = block;
      this.runs[2 * count++ + 1] = 1;
      this.end = logical + 1;
    }
    return count;
  }

  /** Validates extra_isize, and any attributes after the extra fields. */
  private hasValidEnd(view: DataView, base: number): boolean {
    if (this.inodeSize === SMALL_INODE_BYTES) return true;
    const extra = view.getUint16(base + EXTRA_SIZE, true);
    if (extra === 0 || extra > EXTRA_BYTES || extra % 4 !== 0) return false;
    const start = base + SMALL_INODE_BYTES + extra;
    if (view.getUint32(start, true) !== ATTRIBUTE_MAGIC) return true;
    return !this.mayBeInline && this.isValidList(view, start + 4, base + this.inodeSize - start - 4);
  }

  private isValidList(view: DataView, start: number, length: number): boolean {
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
