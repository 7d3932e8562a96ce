// Works out what an inode's block area holds, for the rules that cannot trust the inode's flags or extent header.
import { PointerTree } from "../../../parts/mapping/pointer-tree";
import type { Content } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { ExtContext } from "../context";
import { blockMapShape } from "../mapping/content";
import {
  type ExtentNode,
  headerFault,
  itemsDespiteHeader,
  readNode,
  roomInInode,
  writeNode,
} from "../mapping/extent-nodes";
import { ExtentTree } from "../mapping/extent-tree";

/** Whether one interpretation of the block area has no fault, and maps exactly as many blocks as the inode records. */
function accountsForBlocks(inode: Inode, context: ExtContext, open: (context: ExtContext) => Content): boolean {
  let [held, isValid] = [0, true];
  open({ ...context, report: () => (isValid = false) }).walk({
    data: (run) => (held += run.count),
    mapping: () => ++held <= inode.blocks,
  });
  return isValid && held === inode.blocks;
}

export function holdsBlockMap(inode: Inode, context: ExtContext): boolean {
  const shape = blockMapShape(context.disk.blockSize);
  return inode.blocks > 0 && accountsForBlocks(inode, context, (quiet) => new PointerTree(quiet, inode, shape));
}

/**
 * Recovers the root from an inode whose extent header is invalid, if the root's items match the inode's block count.
 */
export function rootDespiteHeader(inode: Inode, context: ExtContext): Pick<ExtentNode, "depth" | "items"> | undefined {
  const { disk, blockCount } = context;
  const room = roomInInode(inode.raw);
  const [index] = itemsDespiteHeader(room, 1, blockCount);
  const child = index && { bytes: disk.view(index.start), offset: 0, size: disk.blockSize };
  const depths = child && !headerFault(child, undefined) ? [0, readNode(child, index.start).depth + 1] : [0];
  const roots = depths.flatMap((depth) => {
    const items = itemsDespiteHeader(room, depth, blockCount);
    return items.map((_, last) => ({ depth, items: items.slice(0, last + 1) }));
  });
  if (inode.blocks === 0 && inode.size === 0) return { depth: 0, items: [] };
  return roots.find((root) => {
    const raw = Buffer.from(inode.raw);
    writeNode(roomInInode(raw), root);
    return accountsForBlocks(inode, context, (quiet) => new ExtentTree(quiet, { ...inode, raw }));
  });
}
