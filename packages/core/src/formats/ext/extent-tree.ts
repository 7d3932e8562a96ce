import { damage } from "../../base/errors";
import { sum } from "../../base/quantities";
import { describeSpans, endOf, type Span } from "../../base/run-set";
import type { ClaimVisitor, Content, MappingBlock, Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { FindingCode, Remedy } from "../../seam/problem";
import type { Placement } from "../../seam/struct";
import { chain, inodeSeed } from "./checksums";
import type { ExtContext } from "./context";
import {
  type ExtentNode,
  extentPlacements,
  extentsPerNode,
  extentTailOffset,
  headerFault,
  MAX_EXTENT_BLOCKS,
  readNode,
  roomInInode,
  ROOT_EXTENTS,
  writeNode,
} from "./extent-nodes";
import { CHECKSUM_TAIL } from "./structs";

const LOGICAL_END = 2 ** 32;

function clipped(run: Run, from: number, to: number): Run {
  const first = Math.max(from, run.logical);
  const end = Math.min(to, run.logical + run.count);
  if (end - first === run.count) return run;
  return { logical: first, start: run.start + first - run.logical, count: end - first, unwritten: run.unwritten };
}

function joined(a: Run, b: Run): Run | undefined {
  const isSameKind = Boolean(a.unwritten) === Boolean(b.unwritten);
  const fits = a.count + b.count <= MAX_EXTENT_BLOCKS - Number(a.unwritten === true);
  return isSameKind && fits && a.logical + a.count === b.logical && endOf(a) === b.start
    ? { ...a, count: a.count + b.count }
    : undefined;
}

/** A leaf's extents with `run` laid over them. */
function withRun(items: readonly Run[], run: Run): Run[] {
  if (items.length === 0) return [run];
  const end = run.logical + run.count;
  const before = items.filter((item) => item.logical < run.logical).map((item) => clipped(item, 0, run.logical));
  const after = items.filter((item) => item.logical + item.count > end).map((item) => clipped(item, end, LOGICAL_END));
  let middle = run;
  const left = before.length > 0 ? joined(before.at(-1)!, middle) : undefined;
  if (left) [middle, before.length] = [left, before.length - 1];
  const right = after[0] && joined(middle, after[0]);
  return right ? [...before, right, ...after.slice(1)] : [...before, middle, ...after];
}

interface Walk {
  readonly visitor: ClaimVisitor;
  readonly from: number;
  readonly to: number;
  /** Extents must ascend, which also keeps a tree that shares nodes from being walked more than once. */
  next: number;
}

/** A B+ tree of extents, rooted in the inode. Each index holds the first file block of its child. */
export class ExtentTree implements Content {
  constructor(
    private readonly context: ExtContext,
    private readonly inode: Inode,
  ) {}

  runs(from: number, to: number): Run[] {
    const runs: Run[] = [];
    this.walk({ data: (run) => runs.push(run), mapping: () => true }, from, to);
    return runs;
  }

  walk(visitor: ClaimVisitor, from = 0, to = Infinity): void {
    const root = this.load(undefined, undefined);
    if (root) this.visit({ visitor, from, to, next: 0 }, root, LOGICAL_END);
  }

  prepare(): number {
    return MAX_EXTENT_BLOCKS - 1;
  }

  map(run: Run): void {
    const root = this.require(undefined, undefined);
    this.insert(root, run);
    if (root.items.length > ROOT_EXTENTS) {
      root.items = [this.indexFor(this.store({ ...root, block: this.newBlock(root.depth) }))];
      root.depth++;
    }
    this.store(root);
  }

  truncate(logical: number): void {
    const root = this.require(undefined, undefined);
    this.prune(root, logical);
    // A level is dropped as soon as what lies below it fits in the inode.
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

  structsIn({ block }: MappingBlock): Placement[] {
    const bytes = this.context.disk.view(block);
    const hasTail = this.context.seed !== undefined && extentTailOffset(bytes) + CHECKSUM_TAIL.size <= bytes.length;
    return [
      ...extentPlacements(bytes),
      ...(hasTail ? [{ struct: CHECKSUM_TAIL, offset: extentTailOffset(bytes), label: "tail" }] : []),
    ];
  }

  private visit(walk: Walk, { depth, items }: ExtentNode, limit: number): void {
    for (let index = 0; index < items.length; index++) {
      const item = items[index]!;
      const end = depth === 0 ? item.logical + item.count : (items[index + 1]?.logical ?? limit);
      if (item.logical < walk.next || end <= item.logical || end > limit) {
        this.report("extent-invalid", `has an extent at file block ${item.logical} that is empty or out of order`);
        continue;
      }
      if (end > walk.from && item.logical < walk.to && this.isInRange(item)) {
        if (depth === 0) walk.visitor.data(clipped(item, walk.from, walk.to));
        else if (walk.visitor.mapping({ block: item.start, depth, logical: item.logical }))
          this.visitChild(walk, item, depth - 1, end);
      }
      walk.next = end;
    }
  }

  private visitChild(walk: Walk, index: Run, depth: number, limit: number): void {
    const child = this.load(index.start, depth);
    if (!child) return;
    if (child.items[0]?.logical !== index.logical) {
      this.report(
        "extent-invalid",
        `has an index for file block ${index.logical} whose child starts at ${child.items[0]?.logical}`,
        "mapping",
      );
    }
    this.visit(walk, child, limit);
  }

  /** Leaves `node` changed in memory and perhaps overfull; what is below it is stored. */
  private insert(node: ExtentNode, run: Run): void {
    if (node.depth === 0) {
      const held = (): number => sum(node.items, (item) => item.count);
      this.inode.blocks -= held();
      node.items = withRun(node.items, run);
      this.inode.blocks += held();
      return;
    }
    const at = Math.max(
      0,
      node.items.findLastIndex((index) => index.logical <= run.logical),
    );
    const child = this.require(node.items[at]!.start, node.depth - 1);
    this.insert(child, run);
    const parts = [child];
    const capacity = extentsPerNode(this.context.disk.blockSize);
    if (child.items.length > capacity) {
      // A file that grows at its end leaves full nodes behind it.
      const isAppending = child.items.at(-1)!.logical <= run.logical;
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

  private load(block: number | undefined, depth: number | undefined): ExtentNode | undefined {
    const { disk, seed } = this.context;
    const room =
      block === undefined ? roomInInode(this.inode.raw) : { bytes: disk.view(block), offset: 0, size: disk.blockSize };
    const { bytes } = room;
    const fault = headerFault(room, depth);
    if (fault) {
      this.report("extent-invalid", `has an extent ${block === undefined ? "root" : `block, ${block},`} that ${fault}`);
      return undefined;
    }
    if (block !== undefined && seed !== undefined) {
      if (CHECKSUM_TAIL.fields.checksum.get(bytes, extentTailOffset(bytes)) !== this.checksumOf(seed, bytes)) {
        this.report("checksum-wrong", `has an extent block, ${block}, that does not match its checksum`, "mapping");
      }
    }
    return readNode(room, block);
  }

  private require(block: number | undefined, depth: number | undefined): ExtentNode {
    const node =
      block === undefined || this.isInRange({ start: block, count: 1 }) ? this.load(block, depth) : undefined;
    if (!node) throw damage(`inode ${this.inode.number} has a broken extent tree`);
    return node;
  }

  private store(node: ExtentNode): ExtentNode {
    const { disk, seed } = this.context;
    const room =
      node.block === undefined
        ? roomInInode(this.inode.raw)
        : { bytes: disk.blank(node.block), offset: 0, size: disk.blockSize };
    const { bytes } = room;
    writeNode(room, node);
    if (node.block !== undefined && seed !== undefined) {
      CHECKSUM_TAIL.fields.checksum.set(bytes, this.checksumOf(seed, bytes), extentTailOffset(bytes));
    }
    return node;
  }

  private checksumOf(seed: number, bytes: Buffer): number {
    return chain(inodeSeed(seed, this.inode.number, this.inode.raw), bytes.subarray(0, extentTailOffset(bytes)));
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

  private isInRange({ start, count }: Span): boolean {
    const { blockCount, report } = this.context;
    if (start > 0 && start + count <= blockCount) return true;
    const message = `has an extent at ${describeSpans("block", [{ start, count }])}, outside blocks 1-${blockCount - 1}`;
    report({
      code: "block-out-of-range",
      message,
      inode: this.inode.number,
      blocks: [{ start, count }],
      remedy: "mapping",
    });
    return false;
  }

  private report(code: FindingCode, message: string, remedy?: Remedy): void {
    this.context.report({ code, message, inode: this.inode.number, remedy });
  }
}
