import type { Run } from "../../seam/file-system";
import type { Placement } from "../../seam/struct";
import { setFlag } from "./context";
import type { Features } from "./features";
import { BLOCK_AREA, EXTENT, EXTENT_HEADER, EXTENT_INDEX, EXTENT_MAGIC } from "./structs";

/** The longest extent. A stored length above it marks an unwritten one, which may therefore be one block shorter. */
export const MAX_EXTENT_BLOCKS = 32768;
export const MAX_EXTENT_DEPTH = 5;
export const ROOT_EXTENTS = 4;

/** A node of an extent tree. In a leaf each item is an extent; above, `start` is a child's block and `count` is 1. */
export interface ExtentNode {
  /** Undefined for the root, which lies in the inode. */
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

export function headerFault(bytes: Buffer, expectedDepth: number | undefined): string | undefined {
  const { fields } = EXTENT_HEADER;
  const [entries, max, depth] = [fields.entries.get(bytes), fields.max.get(bytes), fields.depth.get(bytes)];
  const capacity = extentsPerNode(bytes.length);
  if (fields.magic.get(bytes) !== EXTENT_MAGIC) return "lacks its magic number";
  if (entries > max || max > capacity || max < capacity - 2) return `claims ${entries} of ${max} entries`;
  if (depth > MAX_EXTENT_DEPTH || depth !== (expectedDepth ?? depth)) return `has the wrong depth, ${depth}`;
  return entries === 0 && (depth > 0 || expectedDepth !== undefined) ? "is empty" : undefined;
}

/** The header must be sound. */
export function readNode(bytes: Buffer, block: number | undefined): ExtentNode {
  const depth = EXTENT_HEADER.fields.depth.get(bytes);
  const items: Run[] = [];
  for (let index = 0, count = EXTENT_HEADER.fields.entries.get(bytes); index < count; index++) {
    const base = offsetOf(index);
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
  return { block, depth, items };
}

export function writeNode(bytes: Buffer, { depth, items }: Pick<ExtentNode, "depth" | "items">): void {
  const { fields } = EXTENT_HEADER;
  bytes.fill(0);
  fields.magic.set(bytes, EXTENT_MAGIC);
  fields.entries.set(bytes, items.length);
  fields.max.set(bytes, extentsPerNode(bytes.length));
  fields.depth.set(bytes, depth);
  items.forEach(({ logical, start, count, unwritten }, index) => {
    const base = offsetOf(index);
    EXTENT.fields.file_block.set(bytes, logical, base);
    if (depth > 0) EXTENT_INDEX.fields.child.set(bytes, start, base);
    else {
      EXTENT.fields.length.set(bytes, unwritten ? count + MAX_EXTENT_BLOCKS : count, base);
      EXTENT.fields.start.set(bytes, start, base);
    }
  });
}

/** A block's checksum follows the last entry that it could hold. */
export function extentTailOffset(bytes: Buffer): number {
  return offsetOf(EXTENT_HEADER.fields.max.get(bytes));
}

/** Gives an inode an empty mapping, of the kind that the file system uses for new files. */
export function clearMapping(raw: Buffer, features: Features): void {
  const area = BLOCK_AREA.slice(raw);
  const usesExtents = features.has("extent");
  if (usesExtents) writeNode(area, { depth: 0, items: [] });
  else area.fill(0);
  setFlag(raw, "extents", usesExtents);
}

export function extentPlacements(bytes: Buffer): Placement[] {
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
