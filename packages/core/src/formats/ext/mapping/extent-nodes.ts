import type { Statement } from "../../../base/statement";
import type { PlacedStruct } from "../../../base/struct";
import type { Run } from "../../../seam/file-system";
import type { Site } from "../../../seam/site";
import { extentProblems } from "../../../wording/findings/ext-inodes";
import { chain } from "../checksums";
import { setFlag } from "../context";
import type { Features } from "../features";
import { BLOCK_AREA, CHECKSUM_TAIL, EXTENT, EXTENT_HEADER, EXTENT_INDEX, EXTENT_MAGIC } from "../structs";

/**
 * The maximum length of an extent. A stored length above this marks an unwritten extent, whose maximum is one block
 * less.
 */
export const MAX_EXTENT_BLOCKS = 32768;
export const MAX_EXTENT_DEPTH = 5;
export const ROOT_EXTENTS = 4;

/**
 * A node of an extent tree. In a leaf, each item is an extent. In an index node, `start` is a child's block and `count`
 * is 1.
 */
export interface ExtentNode {
  /** Undefined for the root, which is in the inode. */
  readonly block: number | undefined;
  depth: number;
  items: Run[];
}

export function extentsPerNode(bytes: number): number {
  return Math.floor((bytes - EXTENT_HEADER.size) / EXTENT.size);
}

function offsetOf(index: number): number {
  return EXTENT_HEADER.size + index * EXTENT.size;
}

/** The bytes that hold a node: a whole block, or the block area of an inode. */
export interface Room {
  readonly bytes: Buffer;
  readonly offset: number;
  readonly size: number;
}

export function roomInInode(raw: Buffer): Room {
  return { bytes: raw, offset: BLOCK_AREA.offset, size: BLOCK_AREA.size };
}

export type HeaderFault = "magic" | "counts" | "depth" | "empty";

/** Returns a code instead of a statement, because callers also use it to test whether an inode holds an extent tree. */
export function headerFault({ bytes, offset, size }: Room, expectedDepth: number | undefined): HeaderFault | undefined {
  const { fields } = EXTENT_HEADER;
  const entries = fields.entries.get(bytes, offset);
  const max = fields.max.get(bytes, offset);
  const depth = fields.depth.get(bytes, offset);
  const capacity = extentsPerNode(size);
  if (fields.magic.get(bytes, offset) !== EXTENT_MAGIC) return "magic";
  if (entries > max || max > capacity || max < capacity - 2) return "counts";
  if (depth > MAX_EXTENT_DEPTH || depth !== (expectedDepth ?? depth)) return "depth";
  return entries === 0 && (depth > 0 || expectedDepth !== undefined) ? "empty" : undefined;
}

export function hasExtentHeader(raw: Buffer): boolean {
  return headerFault(roomInInode(raw), undefined) === undefined;
}

export function headerProblem(fault: HeaderFault, { bytes, offset }: Room, block: number | undefined): Statement {
  const { entries, max, depth } = EXTENT_HEADER.read(bytes, offset);
  if (fault === "magic") return extentProblems.nodeMagic(block);
  if (fault === "counts") return extentProblems.nodeCounts(block, entries, max);
  return fault === "depth" ? extentProblems.nodeDepth(block, depth) : extentProblems.nodeEmpty(block);
}

/** Returns the field that makes `headerFault` reject a header. */
export function headerSite({ bytes, offset, size }: Room, expectedDepth: number | undefined): Site {
  const { magic, max, depth } = EXTENT_HEADER.read(bytes, offset);
  const capacity = extentsPerNode(size);
  if (magic !== EXTENT_MAGIC) return { field: "magic", expected: EXTENT_MAGIC };
  if (max > capacity || max < capacity - 2) return { field: "max", expected: capacity };
  if (depth > MAX_EXTENT_DEPTH || depth !== (expectedDepth ?? depth))
    return { field: "depth", expected: expectedDepth ?? { least: 0, most: MAX_EXTENT_DEPTH } };
  return { field: "entries", expected: { least: 1, most: max } };
}

/** Returns the field that holds an item's block number. The position is relative to the start of the node. */
export function itemSite(depth: number, index: number, { start }: Run): Site {
  const [struct, field] = depth > 0 ? [EXTENT_INDEX, "child"] : [EXTENT, "start"];
  const label = `${struct.name} ${index}`;
  return { struct, label, position: offsetOf(index), field: start < 2 ** 32 ? field : `${field}_hi` };
}

/** The header must be valid. */
export function readNode(room: Room, block: number | undefined): ExtentNode {
  const { fields } = EXTENT_HEADER;
  const depth = fields.depth.get(room.bytes, room.offset);
  return { block, depth, items: readItems(room, depth, fields.entries.get(room.bytes, room.offset)) };
}

/** Reads the items of a node whose header is invalid, for as long as they ascend and are within the image. */
export function itemsDespiteHeader(room: Room, depth: number, blockCount: number): Run[] {
  const capacity = extentsPerNode(room.size);
  const stated = EXTENT_HEADER.fields.entries.get(room.bytes, room.offset);
  const items = readItems(room, depth, stated > 0 && stated <= capacity ? stated : capacity);
  const end = items.findIndex(({ logical, start, count }, index) => {
    const before = items[index - 1];
    return (
      count === 0 || start === 0 || start + count > blockCount || (before && logical < before.logical + before.count)
    );
  });
  return end < 0 ? items : items.slice(0, end);
}

/** Whether a block is still recognisable as a node, by one of its header's constants. */
export function resemblesNode({ bytes, offset, size }: Room): boolean {
  const { magic, max } = EXTENT_HEADER.read(bytes, offset);
  return magic === EXTENT_MAGIC || max === extentsPerNode(size);
}

function readItems({ bytes, offset }: Room, depth: number, count: number): Run[] {
  const items: Run[] = [];
  for (let index = 0; index < count; index++) {
    const base = offset + offsetOf(index);
    const logical = EXTENT.fields.file_block.get(bytes, base);
    if (depth > 0) {
      const { child, child_hi } = EXTENT_INDEX.fields;
      items.push({
        logical,
        start: child.get(bytes, base) + child_hi.get(bytes, base) * 2 ** 32,
        count: 1,
        unwritten: false,
      });
    } else {
      const { start, start_hi, length } = EXTENT.fields;
      const stored = length.get(bytes, base);
      const unwritten = stored > MAX_EXTENT_BLOCKS;
      const first = start.get(bytes, base) + start_hi.get(bytes, base) * 2 ** 32;
      items.push({ logical, start: first, count: unwritten ? stored - MAX_EXTENT_BLOCKS : stored, unwritten });
    }
  }
  return items;
}

export function writeNode({ bytes, offset, size }: Room, { depth, items }: Pick<ExtentNode, "depth" | "items">): void {
  const { fields } = EXTENT_HEADER;
  bytes.fill(0, offset, offset + size);
  fields.magic.set(bytes, EXTENT_MAGIC, offset);
  fields.entries.set(bytes, items.length, offset);
  fields.max.set(bytes, extentsPerNode(size), offset);
  fields.depth.set(bytes, depth, offset);
  items.forEach(({ logical, start, count, unwritten }, index) => {
    const base = offset + offsetOf(index);
    EXTENT.fields.file_block.set(bytes, logical, base);
    if (depth > 0) EXTENT_INDEX.fields.child.set(bytes, start, base);
    else {
      EXTENT.fields.length.set(bytes, unwritten ? count + MAX_EXTENT_BLOCKS : count, base);
      EXTENT.fields.start.set(bytes, start, base);
    }
  });
}

/** A block's checksum follows the last entry that it could hold. */
export function extentTailOffset(bytes: Buffer, max = EXTENT_HEADER.fields.max.get(bytes)): number {
  return offsetOf(max);
}

/** `seed` is that of the block's inode. */
export function sealExtentBlock(bytes: Buffer, seed: number): void {
  const tail = extentTailOffset(bytes);
  CHECKSUM_TAIL.fields.checksum.set(bytes, chain(seed, bytes.subarray(0, tail)), tail);
}

/** Replaces an inode's mapping with an empty one, of the kind that the file system uses for new files. */
export function clearMapping(raw: Buffer, features: Features): void {
  const usesExtents = features.has("extent");
  if (usesExtents) writeNode(roomInInode(raw), { depth: 0, items: [] });
  else BLOCK_AREA.slice(raw).fill(0);
  setFlag(raw, "extents", usesExtents);
}

export function extentPlacements(bytes: Buffer): PlacedStruct[] {
  const { entries, depth } = EXTENT_HEADER.read(bytes);
  const [struct, name] = depth > 0 ? [EXTENT_INDEX, "index"] : [EXTENT, "extent"];
  const count = Math.min(entries, extentsPerNode(bytes.length));
  const items = Array.from({ length: count }, (_, index) => ({
    struct,
    offset: offsetOf(index),
    label: `${name} ${index}`,
  }));
  return [{ struct: EXTENT_HEADER, offset: 0, label: "header" }, ...items];
}
