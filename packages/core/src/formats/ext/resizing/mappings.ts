// Rewrites an inode's extent tree or block map after blocks have moved. The tree keeps its shape: a mapping block is
// written only if its bytes change, and blocks are added only where split extents no longer fit.
import { copyOf } from "../../../base/buffers";
import type { Disk } from "../../../device/disk";
import type { PointerShape } from "../../../parts/mapping/pointer-shape";
import type { Run } from "../../../seam/file-system";
import {
  type ExtentNode,
  extentsPerNode,
  readNode,
  roomInInode,
  ROOT_EXTENTS,
  writeNode,
} from "../mapping/extent-nodes";
import { INODE } from "../structs";
import type { BlockMoves } from "./block-moves";

/** Receives the blocks of a relocated extent tree. The planner only counts them, and the writer stores them. */
export interface NodeSink {
  newBlock(): number;
  /** `isChanged` is false if the node has the same entries as before. */
  store(block: number, node: Pick<ExtentNode, "depth" | "items">, isChanged: boolean): void;
}

function areEqual(a: readonly Run[], b: readonly Run[]): boolean {
  return a.length === b.length && a.every(({ start, count }, at) => start === b[at]!.start && count === b[at]!.count);
}

/**
 * Divides the entries of one level of the tree among nodes. An index node never gets entries from both sides of the end
 * of the file, because of e2fsck 1.47.0. If the root's last index starts before the end of the file, that version
 * assumes that the index also ends there. It then rejects the lower indexes for blocks that were preallocated past the
 * end, and would clear the file.
 */
function divide(items: Run[], depth: number, capacity: number, fileBlocks: number): Run[][] {
  const firstPastEnd = depth > 0 ? items.findIndex(({ logical }) => logical > fileBlocks) : -1;
  const sides = firstPastEnd > 0 ? [items.slice(0, firstPastEnd), items.slice(firstPastEnd)] : [items];
  return sides.flatMap((side) =>
    Array.from({ length: Math.ceil(side.length / capacity) }, (_, at) =>
      side.slice(at * capacity, (at + 1) * capacity),
    ),
  );
}

/** Changes the root in `raw`, reads the other nodes from `source`, and returns the depth of the new tree. */
export function relocateExtents(source: Disk, raw: Buffer, moves: BlockMoves, sink: NodeSink): number {
  const capacity = extentsPerNode(source.blockSize);
  const size = INODE.fields.size.get(raw) + INODE.fields.size_high.get(raw) * 2 ** 32;
  /** Stores items in place of `old`, or in new nodes, and returns an index entry for each node. */
  const storeNodes = (depth: number, items: Run[], old?: ExtentNode): Run[] => {
    const hasGrown = items.length !== old?.items.length;
    const nodes = hasGrown ? divide(items, depth, capacity, Math.ceil(size / source.blockSize)) : [items];
    return nodes.map((own, index) => {
      const block = old && index === 0 ? moves.newBlock(old.block!) : sink.newBlock();
      sink.store(block, { depth, items: own }, !old || !areEqual(items, old.items));
      return { logical: own[0]!.logical, start: block, count: 1 };
    });
  };
  const splitExtent = (extent: Run): Run[] => {
    let end = extent.logical;
    return moves.newSpans(extent).map((span) => ({ ...extent, ...span, logical: (end += span.count) - span.count }));
  };
  const relocateChild = ({ start }: Run): Run[] => {
    const child = readNode({ bytes: source.view(start), offset: 0, size: source.blockSize }, start);
    return storeNodes(child.depth, newItems(child), child);
  };
  const newItems = ({ depth, items }: ExtentNode): Run[] => items.flatMap(depth > 0 ? relocateChild : splitExtent);

  const root = readNode(roomInInode(raw), undefined);
  let [depth, items] = [root.depth, newItems(root)];
  if (areEqual(items, root.items)) return depth;
  while (items.length > ROOT_EXTENTS) items = storeNodes(depth++, items);
  writeNode(roomInInode(raw), { depth, items });
  return depth;
}

/**
 * Updates the block numbers in the inode `raw`, and in its indirect blocks on `target`. `newBlock` returns 0 to drop a
 * data block.
 */
export function relocatePointers(
  { source, target }: Record<"source" | "target", Disk>,
  raw: Buffer,
  { roots, pointers, fanOut }: PointerShape,
  newBlock: (block: number) => number,
): void {
  const relocate = (block: number, depth: number): number => {
    if (block === 0) return 0;
    if (depth === 0) return newBlock(block);
    const [before, moved] = [source.view(block), newBlock(block)];
    const bytes = copyOf(before);
    for (let slot = 0; slot < fanOut; slot++)
      pointers.setAt(bytes, slot, relocate(pointers.at(bytes, slot), depth - 1));
    if (!bytes.equals(before)) target.write(bytes, moved * target.blockSize);
    return moved;
  };
  for (const { field, base, depth } of roots) field.set(raw, relocate(field.get(raw, base), depth), base);
}
