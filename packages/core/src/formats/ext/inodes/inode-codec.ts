import { isZero, underlyingView } from "../../../base/buffers";
import { findWrongByte, halfMatches, type WrongByte } from "../../../base/checksums";
import { type Field, type Fields, IntegerField, Struct, text } from "../../../base/struct";
import type { Time } from "../../../base/time";
import type { InodeCodec } from "../../../parts/inodes/inode-table";
import {
  type DeviceNumber,
  fullMode,
  type Inode,
  type InodeType,
  isDevice,
  packDevice,
  PERMISSION_BITS,
  typeOfMode,
  unpackDevice,
} from "../../../seam/inode";
import type { Site } from "../../../seam/site";
import { extInodeProblems } from "../../../wording/findings/ext-inodes";
import { type Basics, hasFlag, setFeature, setFlag } from "../context";
import { extentPlacements, ROOT_EXTENTS } from "../mapping/extent-nodes";
import {
  BLOCK_AREA,
  CREATOR_HURD,
  EXTENT_HEADER,
  INODE,
  MAX_LINKS,
  RESERVED_INODES,
  SMALL_INODE_BYTES,
} from "../structs";
import { InodeChecksums } from "./inode-checksum";

const { fields } = INODE;
const SECTOR_BYTES = 512;
const WORD = 2 ** 32;

/** Where the fields end in this inode. Extended attributes may follow. */
export function fieldsEnd(raw: Buffer): number {
  return raw.length > SMALL_INODE_BYTES
    ? Math.min(raw.length, SMALL_INODE_BYTES + fields.extra_isize.get(raw))
    : SMALL_INODE_BYTES;
}

/** On the Hurd, the block that names the program which serves an inode; 0 for none. */
export function translatorOf({ geometry }: Basics, raw: Buffer): number {
  return geometry.stored.creator_os === CREATOR_HURD ? fields.version.get(raw) : 0;
}

/** Whether an inode holds the value of an attribute. A directory never does, whatever its flags say. */
export function isValueInode({ geometry, features }: Basics, number: number, raw: Buffer): boolean {
  return (
    hasFlag(raw, "ea_inode") &&
    features.has("ea_inode") &&
    !isReserved({ geometry, features }, number) &&
    number !== RESERVED_INODES.root &&
    typeOfMode(fields.mode.get(raw)) !== "directory"
  );
}

/** Whether the format keeps this inode number for itself. */
function isReserved({ geometry, features }: Pick<Basics, "geometry" | "features">, number: number): boolean {
  const { firstInode, stored } = geometry;
  if (number < firstInode) return number !== RESERVED_INODES.root;
  return (
    (number === stored.orphan_file_inum && features.has("orphan_file")) ||
    (number === stored.prj_quota_inum && features.has("quota"))
  );
}

/** For the journal's and the quotas' inodes while their features are off, e2fsck looks at these fields only. */
export function seemsInUse(raw: Buffer): boolean {
  return fields.links_count.get(raw) > 0 || fields.blocks.get(raw) > 0 || fields.direct.at(raw, 0) !== 0;
}

/** The block of an inode's attributes, or 0. A reserved inode has none, whatever its field says. */
export function attributeBlockOf(basics: Basics, number: number, raw: Buffer): number {
  const block = fields.file_acl.get(raw);
  return block === 0 || isReserved(basics, number) ? 0 : block;
}

/**
 * A time is signed seconds. Two bits of the extra field extend the range to the year 2446, and the other 30 are
 * nanoseconds.
 */
function readTime(raw: Buffer, low: IntegerField, extra: IntegerField, end: number): Time {
  const more = extra.offset < end ? extra.get(raw) : 0;
  return { seconds: (low.get(raw) | 0) + (more & 3) * WORD, nanoseconds: Math.min(more >>> 2, 999_999_999) };
}

function writeTime(
  raw: Buffer,
  low: IntegerField,
  extra: IntegerField,
  end: number,
  { seconds, nanoseconds }: Time,
): void {
  if (extra.offset < end) {
    low.set(raw, seconds);
    extra.set(raw, nanoseconds * 4 + (seconds - (seconds | 0)) / WORD);
  } else if (low.offset < end) low.set(raw, Math.min(seconds, WORD / 2 - 1));
}

/**
 * If the major and minor numbers fit in eight bits each, they are in the first pointer. Otherwise they are in the
 * second.
 */
function readDevice(raw: Buffer): DeviceNumber {
  const old = fields.direct.at(raw, 0);
  return old === 0 ? unpackDevice(fields.direct.at(raw, 1)) : unpackDevice(old & 0xffff);
}

function writeDevice(raw: Buffer, device: DeviceNumber): void {
  const packed = packDevice(device);
  fields.direct.setAt(raw, 0, packed <= 0xffff ? packed : 0);
  fields.direct.setAt(raw, 1, packed <= 0xffff ? 0 : packed);
}

const structsByShape = new Map<string, Struct>();

/** The struct that shows an inode best, which depends on what its block area holds. */
export function structFor(raw: Buffer): Struct {
  const isText = hasFlag(raw, "inline_data") || isFastSymlink(raw);
  const { entries, depth } = EXTENT_HEADER.read(raw, BLOCK_AREA.offset);
  const extents = hasFlag(raw, "extents") && `${Math.min(entries, ROOT_EXTENTS)} ${depth > 0}`;
  const shape = `${raw.length} ${fieldsEnd(raw)} ${isText} ${extents}`;
  if (!structsByShape.has(shape)) structsByShape.set(shape, buildStruct(raw, isText));
  return structsByShape.get(shape)!;
}

function buildStruct(raw: Buffer, isText: boolean): Struct {
  const { direct: _direct, indirect: _single, double_indirect: _double, triple_indirect: _triple, ...common } = fields;
  const shifted = (prefix: string, struct: Struct, base: number): [string, Field][] =>
    Object.entries(struct.fields).map(([name, field]) => [
      `${prefix}.${name}`,
      field instanceof IntegerField ? field.movedBy(base) : field,
    ]);
  let area: Fields = isText ? { inline: text(BLOCK_AREA.offset, BLOCK_AREA.size) } : fields;
  if (!isText && hasFlag(raw, "extents")) {
    const placements = extentPlacements(BLOCK_AREA.slice(raw));
    area = Object.fromEntries(
      placements.flatMap(({ label, struct, offset }) =>
        shifted(label.replace(" ", "_"), struct, BLOCK_AREA.offset + offset),
      ),
    );
  }
  const end = fieldsEnd(raw);
  const shown = Object.entries({ ...common, ...area }).filter(
    ([name, field]) => field.offset < end || (name === "extra_isize" && raw.length > end),
  );
  return new Struct(INODE.name, raw.length, Object.fromEntries(shown), { type: "mode", links: "links_count" });
}

/** A short symlink keeps its target where the pointers would be. */
export function isFastSymlink(raw: Buffer, type: InodeType = typeOfMode(fields.mode.get(raw))): boolean {
  const size = fields.size.get(raw);
  if (type !== "symlink" || size === 0) return false;
  if (size >= BLOCK_AREA.size) {
    // The size may be damaged. The symlink still counts as short if it has no blocks, and the size differs from the
    // length of the text in the block area by only one bit, or only in its high bytes.
    const difference = size ^ BLOCK_AREA.text(raw).length;
    const isNear = (difference & 0xff) === 0 || (difference & (difference - 1)) === 0;
    return (
      isNear &&
      difference !== size &&
      fields.blocks.get(raw) === 0 &&
      !hasFlag(raw, "inline_data") &&
      !hasFlag(raw, "extents")
    );
  }
  // Some old programs gave even a short target a block.
  const holdsBlocks = fields.blocks.get(raw) > 0 && fields.file_acl.get(raw) === 0;
  return !holdsBlocks || BLOCK_AREA.text(raw).length === size;
}

export class ExtInodeCodec implements InodeCodec {
  readonly struct: Struct;
  readonly structFor = structFor;
  /** Undefined without metadata_csum. */
  readonly checksums: InodeChecksums | undefined;
  private readonly sectorsPerBlock: number;
  private readonly hasHugeFiles: boolean;
  private readonly hasEncryption: boolean;

  constructor(private readonly basics: Basics) {
    const { geometry, features } = basics;
    this.struct = new Struct(INODE.name, geometry.inodeSize, fields);
    this.checksums = basics.seed === undefined ? undefined : new InodeChecksums(basics.seed, geometry.inodeSize);
    this.sectorsPerBlock = geometry.blockSize / SECTOR_BYTES;
    this.hasHugeFiles = features.has("huge_file");
    this.hasEncryption = features.has("encrypt");
  }

  isSystem(number: number): boolean {
    return isReserved(this.basics, number);
  }

  isFree(bytes: Buffer, base: number): boolean {
    return fields.links_count.get(bytes, base) === 0;
  }

  /** A slot of zeros needs no checksum. */
  matchesChecksum(number: number, raw: Buffer): boolean {
    return this.checksumDifference(number, raw) === 0 || isZero(raw.subarray(0, SMALL_INODE_BYTES));
  }

  /** Finds the one wrong byte that explains a failed checksum. A 16-bit checksum would match by chance too often. */
  wrongByteOf(number: number, raw: Buffer): WrongByte | undefined {
    if (!this.checksums?.isWhole(underlyingView(raw), raw.byteOffset)) return undefined;
    return findWrongByte("crc32c", raw.length, this.checksumDifference(number, raw), 0);
  }

  decode(number: number, raw: Buffer): Inode {
    if (!this.matchesChecksum(number, raw)) {
      this.basics.report({
        code: "checksum-wrong",
        message: extInodeProblems.checksum(),
        inode: number,
        site: this.checksumSite(number, raw),
        remedy: "inode",
        wrongByte: this.wrongByteOf(number, raw),
        contentVerifies:
          this.checksums?.isWhole(underlyingView(raw), raw.byteOffset) &&
          halfMatches(this.checksumDifference(number, raw)),
      });
    }
    const mode = fields.mode.get(raw);
    const system = this.isSystem(number) || isValueInode(this.basics, number, raw);
    const type = system ? "file" : typeOfMode(mode);
    const end = fieldsEnd(raw);
    return {
      number,
      type,
      mode: mode & PERMISSION_BITS,
      uid: fields.uid.get(raw) + fields.uid_high.get(raw) * 0x10000,
      gid: fields.gid.get(raw) + fields.gid_high.get(raw) * 0x10000,
      links: fields.links_count.get(raw),
      size: fields.size.get(raw) + fields.size_high.get(raw) * WORD,
      atime: readTime(raw, fields.atime, fields.atime_extra, end),
      mtime: readTime(raw, fields.mtime, fields.mtime_extra, end),
      ctime: readTime(raw, fields.ctime, fields.ctime_extra, end),
      blocks: this.blocksHeld(raw) - this.nonContentBlocks(number, raw),
      device: isDevice(type) ? readDevice(raw) : undefined,
      system,
      encrypted: this.hasEncryption && hasFlag(raw, "encrypted"),
      raw,
    };
  }

  encode(inode: Inode): void {
    const { raw, size } = inode;
    const { superblock } = this.basics;
    const end = fieldsEnd(raw);
    const isNew = fields.mode.get(raw) === 0;
    // A reserved inode that is not in use stays without a mode.
    if (!isNew || !inode.system || inode.links > 0) fields.mode.set(raw, fullMode(inode));
    if (isNew) writeTime(raw, fields.crtime, fields.crtime_extra, end, inode.ctime);
    fields.uid.set(raw, inode.uid);
    fields.uid_high.set(raw, inode.uid >>> 16);
    fields.gid.set(raw, inode.gid);
    fields.gid_high.set(raw, inode.gid >>> 16);
    fields.links_count.set(raw, inode.links);
    fields.size.set(raw, size);
    fields.size_high.set(raw, Math.floor(size / WORD));
    if (inode.type === "directory" && inode.links > MAX_LINKS) {
      setFeature(superblock, "dir_nlink", true);
      fields.links_count.set(raw, 1);
    }
    if (size >= WORD / 2) setFeature(superblock, "large_file", true);
    writeTime(raw, fields.atime, fields.atime_extra, end, inode.atime);
    writeTime(raw, fields.mtime, fields.mtime_extra, end, inode.mtime);
    writeTime(raw, fields.ctime, fields.ctime_extra, end, inode.ctime);
    const sectors = (inode.blocks + this.nonContentBlocks(inode.number, raw)) * this.sectorsPerBlock;
    this.storeBlockCount(raw, sectors);
    setFlag(raw, "huge_file", false);
    if (inode.device) writeDevice(raw, inode.device);
    this.checksums?.seal(inode.number, underlyingView(raw), raw.byteOffset);
  }

  /** Changes the stored count of blocks, and no other byte. */
  addBlocks(raw: Buffer, count: number): void {
    const unit = this.hasHugeFiles && hasFlag(raw, "huge_file") ? 1 : this.sectorsPerBlock;
    this.storeBlockCount(raw, Math.max(0, this.blocksHeld(raw) + count) * unit);
  }

  private storeBlockCount(raw: Buffer, count: number): void {
    fields.blocks.set(raw, count);
    if (this.hasHugeFiles) fields.blocks_high.set(raw, Math.floor(count / WORD));
  }

  /**
   * Counts the attribute block and the translator block, which the stored count includes although they are not content.
   */
  private nonContentBlocks(number: number, raw: Buffer): number {
    return Number(attributeBlockOf(this.basics, number, raw) !== 0) + Number(translatorOf(this.basics, raw) !== 0);
  }

  private checksumSite(number: number, raw: Buffer): Site {
    const difference = this.checksumDifference(number, raw);
    return difference & 0xffff
      ? { field: "checksum_lo", expected: (fields.checksum_lo.get(raw) ^ difference) & 0xffff }
      : { field: "checksum_hi", expected: fields.checksum_hi.get(raw) ^ (difference >>> 16) };
  }

  private checksumDifference(number: number, raw: Buffer): number {
    return this.checksums?.difference(number, underlyingView(raw), raw.byteOffset) ?? 0;
  }

  private blocksHeld(raw: Buffer): number {
    if (!this.hasHugeFiles) return fields.blocks.get(raw) / this.sectorsPerBlock;
    const count = fields.blocks.get(raw) + fields.blocks_high.get(raw) * WORD;
    return hasFlag(raw, "huge_file") ? count : count / this.sectorsPerBlock;
  }
}
