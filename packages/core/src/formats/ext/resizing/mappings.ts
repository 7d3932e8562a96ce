// Rewrites an inode's extent tree or block map for blocks that have moved. The shape of the mapping is kept: a block of it
// is written only if its bytes change, and blocks are added only where split extents no longer fit.
import { copyOf } from "../../../base/buffers";
import type { Disk } from "../../../device/disk";
import type { PointerShape } from "../../../parts/pointer-shape";
import type { Run } from "../../../seam/file-system";
import {
  type ExtentNode,
  extentsPerNode,
  readNode,
  roomInInode,
  ROOT_EXTENTS,
  writeNode,
} from "../mapping/extent-nodes";
import type { BlockMoves } from "./block-moves";

/** Receives the blocks of a relocated extent tree. The planner only counts them, and the writer stores them. */
export interface NodeSink {
  newBlock(): number;
  /** `isChanged` is false if the node has the entries that it had. */
  store(block: number, node: Pick<ExtentNode, "depth" | "items">, isChanged: boolean): void;
}

function areEqual(a: readonly Run[], b: readonly Run[]): boolean {
  return a.length === b.length && a.every(({ start, count }, at) => start === b[at]!.start && count === b[at]!.count);
}

/** Changes the root in `raw`, reads the other nodes from `source`, and returns the depth of the new tree. */
export function relocateExtents(source: Disk, raw: Buffer, moves: BlockMoves, sink: NodeSink): number {
  const capacity = extentsPerNode(source.blockSize);
  /** Spreads items over as many nodes as they need, and returns an index entry for each. */
  const storeNodes = (depth: number, items: Run[], first: number | undefined, isChanged: boolean): Run[] =>
    Array.from({ length: Math.ceil(items.length / capacity) }, (_, index) => {
      const block = (index === 0 ? first : undefined) ?? sink.newBlock();
      const own = items.slice(index * capacity, (index + 1) * capacity);
      sink.store(block, { depth, items: own }, isChanged);
      return { logical: own[0]!.logical, start: block, count: 1 };
    });
  const splitExtent = (extent: Run): Run[] => {
    let end = extent.logical;
    return moves.newSpans(extent).map((span) => ({ ...extent, ...span, logical: (end += span.count) - span.count }));
  };
  const relocateChild = ({ start }: Run): Run[] => {
    const child = readNode({ bytes: source.view(start), offset: 0, size: source.blockSize }, start);
    const items = newItems(child);
    return storeNodes(child.depth, items, moves.newBlock(start), !areEqual(items, child.items));
  };
  const newItems = ({ depth, items }: ExtentNode): Run[] => items.flatMap(depth > 0 ? relocateChild : splitExtent);

  const root = readNode(roomInInode(raw), undefined);
  let [depth, items] = [root.depth, newItems(root)];
  if (areEqual(items, root.items)) return depth;
  while (items.length > ROOT_EXTENTS) items = storeNodes(depth++, items, undefined, true);
  writeNode(roomInInode(raw), { depth, items });
  return depth;
}

/** Changes the pointers in `raw`, and in the pointer blocks on `target`. `newBlock` gives 0 to drop a pointer to data. */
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
