import { RunSet, type Span, totalOf } from "../../base/run-set";
import type { Capacity, Sizing } from "../../seam/format";
import type { Limits } from "../../seam/limits";
import { forEachNode, spansOfNode, type TreeNode } from "../tree";

/** Visits each node that will get an inode of its own. */
function forEachInode(top: TreeNode, keepsLinks: boolean, visit: (node: TreeNode) => void): void {
  const seen = new Set<string>();
  forEachNode(top, (node) => {
    if (keepsLinks && node.identity !== undefined) {
      if (seen.has(node.identity)) return;
      seen.add(node.identity);
    }
    visit(node);
  });
}

function blockSpans(node: TreeNode, limits: Limits, blockSize: number): Span[] {
  const size = node.target?.length ?? node.size ?? 0;
  if (!node.spans || !limits.holes) return [{ start: 0, count: Math.ceil(size / blockSize) }];
  const blocks = new RunSet();
  for (const { start, count } of node.spans) {
    const first = Math.floor(start / blockSize);
    blocks.add(first, Math.ceil((start + count) / blockSize) - first);
  }
  return blocks.spans();
}

/** Returns the inodes and blocks that a tree needs as the whole content of a new file system. */
export function demandOf(top: TreeNode, sizing: Sizing, blockSize: number): Capacity {
  const demand = { files: 0, directories: 0, blocks: 0 };
  forEachInode(top, sizing.limits.maxLinks > 1, (node) => {
    if (node.attributes) demand.blocks += sizing.attributeBlocks?.(node.attributes) ?? 0;
    if (node.type === "directory") {
      demand.directories++;
      demand.blocks += sizing.directoryBlocks((node.children ?? []).map((child) => child.name));
    } else {
      const spans = blockSpans(node, sizing.limits, blockSize);
      demand.files++;
      demand.blocks += sizing.fileBlocks({
        isSymlink: node.type === "symlink",
        size: node.target?.length ?? node.size ?? 0,
        spans,
      });
    }
  });
  return demand;
}

/** Returns the number of data blocks that a tree's files need. It is a lower bound, because it omits mapping blocks. */
export function dataBlocksOf(top: TreeNode, limits: Limits, blockSize: number): number {
  let total = 0;
  forEachInode(top, limits.maxLinks > 1, (node) => {
    if (node.type === "file") total += totalOf(blockSpans(node, limits, blockSize));
  });
  return total;
}

/** The bytes that copying a tree will read. */
export function bytesToRead(top: TreeNode): number {
  let total = 0;
  forEachInode(top, true, (node) => {
    if (node.size !== undefined) total += totalOf(spansOfNode(node));
  });
  return total;
}
