// ext4's extent tree, which maps a file's blocks to disk blocks.
//
// An extent says that a run of consecutive file blocks is stored in a run of consecutive disk blocks. A file block that
// no extent covers is a hole. An "unwritten" extent has its blocks allocated, but reads as zeros. The extents are kept
// in a B+ tree that is sorted by file block. Each node has a 12-byte header followed by 12-byte items. In a leaf (depth
// 0) the items are extents. In an index node, each item points to a child and records the child's first file block. The
// root is in the inode's 60-byte block area and has room for four items, so most files need no extent block. Every
// other node fills one block, which ends in a checksum if the file system has metadata_csum.
//
// To map or unmap a run, `changeLeaf` descends to the leaf, edits its list of extents (extent-lists.ts), and stores the
// nodes on the way back up. An empty node is freed. An overfull node is split in half, unless the file is growing at
// its end, in which case the old node stays full. The root cannot split, because it must stay in the inode. Its items
// move into a new block instead, and the tree becomes one level deeper. `truncate` does the reverse: after it has
// removed extents from the end, it drops a level whenever the items below the root fit in the inode.
//
// After each change, all leaves are at the same depth, only the root can be empty, and each index item has exactly the
// first file block of its child. extent-reader.ts reads and validates a tree, and extent-nodes.ts encodes one node.
import { damage } from "../../../base/errors";
import { sum } from "../../../base/quantities";
import type { Span } from "../../../base/run-set";
import { clipped, type Content, type Run } from "../../../seam/file-system";
import { extentProblems } from "../../../wording/findings/ext-inodes";
import { inodeSeed } from "../checksums";
import { EXTENT_HEADER } from "../structs";
import { around, LOGICAL_END, withRun } from "./extent-lists";
import {
  type ExtentNode,
  extentsPerNode,
  headerFault,
  MAX_EXTENT_BLOCKS,
  roomInInode,
  ROOT_EXTENTS,
  sealExtentBlock,
  writeNode,
} from "./extent-nodes";
import { ExtentReader } from "./extent-reader";

type LeafChange = (items: readonly Run[]) => Run[];

/** Changes an inode's extent tree, and keeps `inode.blocks` up to date. The caller writes the inode. */
export class ExtentTree extends ExtentReader implements Content {
  readonly keepsUnwritten = true;

  prepare(): number {
    return MAX_EXTENT_BLOCKS - 1;
  }

  map(run: Run): void {
    const room = roomInInode(this.inode.raw);
    if (EXTENT_HEADER.fields.entries.get(room.bytes, room.offset) > 0 || headerFault(room, undefined))
      return this.changeLeaf(run.logical, (items) => withRun(items, run));
    writeNode(room, { depth: 0, items: [run] });
    this.inode.blocks += run.count;
  }

  punch(from: number, to: number): void {
    for (const run of this.runs(from, to)) {
      this.changeLeaf(run.logical, (items) => around(items, run).flat());
      this.context.blocks.release(run.start, run.count);
    }
    // A leaf may have been freed, so the tree may now need fewer levels.
    this.truncate(LOGICAL_END);
  }

  truncate(logical: number): void {
    const root = this.require(undefined, undefined);
    this.prune(root, logical);
    // A level is dropped as soon as the items below the root fit in the inode.
    while (root.depth > 0) {
      const below = root.items.flatMap((index) => this.require(index.start, root.depth - 1).items);
      if (below.length > ROOT_EXTENTS) break;
      for (const index of root.items) this.release(index);
      root.items = below;
      root.depth--;
    }
    this.store(root);
  }

  reset(): void {
    this.store({ block: undefined, depth: 0, items: [] });
    this.inode.blocks = 0;
  }

  /**
   * Changes the extents of the leaf that holds, or would hold, a file block. The change may add at most two extents.
   */
  private changeLeaf(logical: number, change: LeafChange): void {
    const root = this.require(undefined, undefined);
    this.changeBelow(root, logical, change);
    if (root.items.length === 0) root.depth = 0;
    if (root.items.length > ROOT_EXTENTS) {
      root.items = [this.indexFor(this.store({ ...root, block: this.newBlock(root.depth) }))];
      root.depth++;
    }
    this.store(root);
  }

  /** Stores the nodes below `node`. `node` itself is changed only in memory, and may be left overfull or empty. */
  private changeBelow(node: ExtentNode, logical: number, change: LeafChange): void {
    if (node.depth === 0) {
      const held = (): number => sum(node.items, (item) => item.count);
      this.inode.blocks -= held();
      node.items = change(node.items);
      this.inode.blocks += held();
      return;
    }
    const at = Math.max(
      0,
      node.items.findLastIndex((index) => index.logical <= logical),
    );
    const child = this.require(node.items[at]!.start, node.depth - 1);
    this.changeBelow(child, logical, change);
    const parts = child.items.length > 0 ? [child] : [];
    if (parts.length === 0) this.release(node.items[at]!);
    const capacity = extentsPerNode(this.context.disk.blockSize);
    if (child.items.length > capacity) {
      // If the file is growing at its end, the old node stays full, because nothing more will be inserted into it.
      const isAppending = child.items.at(-1)!.logical <= logical;
      const moved = child.items.splice(isAppending ? capacity : child.items.length >> 1);
      parts.push({ block: this.newBlock(child.depth), depth: child.depth, items: moved });
    }
    node.items.splice(at, 1, ...parts.map((part) => this.indexFor(this.store(part))));
  }

  private prune(node: ExtentNode, from: number): void {
    for (let last = node.items.pop(); last; last = node.items.pop()) {
      if (node.depth === 0) {
        if (last.logical + last.count > from) this.release(clipped(last, from, LOGICAL_END));
        if (last.logical >= from) continue;
        node.items.push(clipped(last, 0, from));
        return;
      }
      const child = this.require(last.start, node.depth - 1);
      this.prune(child, from);
      if (child.items.length > 0) {
        node.items.push(this.indexFor(this.store(child)));
        return;
      }
      this.release(last);
    }
  }

  private require(block: number | undefined, depth: number | undefined): ExtentNode {
    const node =
      block === undefined || this.isInRange({ start: block, count: 1 }) ? this.load(block, depth) : undefined;
    if (!node) throw damage(extentProblems.brokenTree(this.inode.number));
    return node;
  }

  private store(node: ExtentNode): ExtentNode {
    const { disk, seed } = this.context;
    const room =
      node.block === undefined
        ? roomInInode(this.inode.raw)
        : { bytes: disk.blank(node.block), offset: 0, size: disk.blockSize };
    writeNode(room, node);
    if (node.block !== undefined && seed !== undefined)
      sealExtentBlock(room.bytes, inodeSeed(seed, this.inode.number, this.inode.raw));
    return node;
  }

  private indexFor(child: ExtentNode): Run {
    return { logical: child.items[0]!.logical, start: child.block!, count: 1 };
  }

  private newBlock(depth: number): number {
    this.inode.blocks++;
    return this.context.blocks.allocate(1, depth + 1).start;
  }

  private release(span: Span): void {
    if (!this.isInRange(span)) return;
    this.context.blocks.release(span.start, span.count);
    this.inode.blocks = Math.max(0, this.inode.blocks - span.count);
  }
}
