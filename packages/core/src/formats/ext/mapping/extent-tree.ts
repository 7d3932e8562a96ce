import { findWrongByte } from "../../../base/checksums";
import { damage } from "../../../base/errors";
import { sum } from "../../../base/quantities";
import { describeSpans, endOf, type Span } from "../../../base/run-set";
import type { PlacedStruct } from "../../../base/struct";
import { MAPS_TOO_MUCH, mostMapped } from "../../../parts/context";
import {
  type ClaimVisitor,
  clipped,
  type Content,
  type MappingBlock,
  type Pointer,
  type Run,
} from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { FindingCode, Problem } from "../../../seam/problem";
import { OWN_BLOCK, type Site } from "../../../seam/site";
import { chain, inodeSeed } from "../checksums";
import { type ExtContext, hasFlag } from "../context";
import { CHECKSUM_TAIL, EXTENT_HEADER } from "../structs";
import {
  type ExtentNode,
  extentPlacements,
  extentsPerNode,
  extentTailOffset,
  headerFault,
  headerSite,
  itemsDespiteHeader,
  itemSite,
  MAX_EXTENT_BLOCKS,
  readNode,
  resemblesNode,
  type Room,
  roomInInode,
  ROOT_EXTENTS,
  sealExtentBlock,
  writeNode,
} from "./extent-nodes";

const LOGICAL_END = 2 ** 32;

function joined(a: Run, b: Run): Run | undefined {
  const isSameKind = Boolean(a.unwritten) === Boolean(b.unwritten);
  const fits = a.count + b.count <= MAX_EXTENT_BLOCKS - Number(a.unwritten === true);
  return isSameKind && fits && a.logical + a.count === b.logical && endOf(a) === b.start
    ? { ...a, count: a.count + b.count }
    : undefined;
}

type LeafChange = (items: readonly Run[]) => Run[];

/** What is left of a leaf's extents before a run's file blocks, and after them. */
function around(items: readonly Run[], { logical, count }: Run): [before: Run[], after: Run[]] {
  const end = logical + count;
  return [
    items.filter((item) => item.logical < logical).map((item) => clipped(item, 0, logical)),
    items.filter((item) => item.logical + item.count > end).map((item) => clipped(item, end, LOGICAL_END)),
  ];
}

/** A leaf's extents with `run` laid over them. */
function withRun(items: readonly Run[], run: Run): Run[] {
  if (items.length === 0) return [run];
  const [before, after] = around(items, run);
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
  /** Extents must ascend. */
  next: number;
  /** A node met twice would make a small image seem endless. */
  seen?: Set<number>;
  /** So would the same blocks met again and again. */
  left: number;
}

/** A B+ tree of extents, rooted in the inode. Each index holds the first file block of its child. */
export class ExtentTree implements Content {
  readonly keepsUnwritten = true;

  constructor(
    private readonly context: ExtContext,
    private readonly inode: Inode,
  ) {}

  get extendsPastSize(): boolean {
    return this.context.features.has("verity") && hasFlag(this.inode.raw, "verity");
  }

  runs(from: number, to: number): Run[] {
    const runs: Run[] = [];
    this.walk({ data: (run) => runs.push(run), mapping: () => true }, from, to);
    return runs;
  }

  walk(visitor: ClaimVisitor, from = 0, to = Infinity): void {
    const root = this.load(undefined, undefined);
    if (root) this.visit({ visitor, from, to, next: 0, left: this.mostMapped }, root, LOGICAL_END);
  }

  walkFrom(block: number, logical: number, visitor: ClaimVisitor): void {
    const room = this.roomOf(block);
    if (headerFault(room, undefined) || this.checksumDifference(room.bytes) !== 0) return;
    const node = readNode(room, block);
    if (visitor.mapping({ block, depth: node.depth + 1, logical }))
      this.visit({ visitor, from: 0, to: Infinity, next: logical, left: this.mostMapped }, node, LOGICAL_END);
  }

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
    // A leaf may have gone, and with it the need for a level.
    this.truncate(LOGICAL_END);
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

  pointersIn(node?: MappingBlock): Pointer[] {
    const room = this.roomOf(node?.block);
    if (headerFault(room, undefined)) return [];
    const { depth, items } = readNode(room, node?.block);
    return items.map((item, index) => ({
      ...item,
      depth,
      site: this.within(node?.block, itemSite(depth, index, item)),
    }));
  }

  structsIn({ block }: MappingBlock): PlacedStruct[] {
    const bytes = this.context.disk.view(block);
    const hasTail = this.context.seed !== undefined && extentTailOffset(bytes) + CHECKSUM_TAIL.size <= bytes.length;
    return [
      ...extentPlacements(bytes),
      ...(hasTail ? [{ struct: CHECKSUM_TAIL, offset: extentTailOffset(bytes), label: "tail" }] : []),
    ];
  }

  private get mostMapped(): number {
    return this.context.features.has("shared_blocks") ? Infinity : mostMapped(this.context);
  }

  private visit(walk: Walk, node: ExtentNode, limit: number): void {
    const { depth, items } = node;
    for (let index = 0; index < items.length && walk.left >= 0; index++) {
      const item = items[index]!;
      const following = items[index + 1]?.logical;
      const end = depth === 0 ? item.logical + item.count : (following ?? limit);
      // Where its neighbours agree with each other, it is this one that is wrong, and not all that follow.
      const jumpsAhead = following !== undefined && following >= walk.next && following < item.logical;
      // The kernel rejects an extent whose end does not fit in 32 bits.
      const overflows = depth === 0 && end >= LOGICAL_END;
      const isMisplaced = item.logical < walk.next || end <= item.logical || overflows || jumpsAhead;
      if (isMisplaced || end > limit)
        this.report("extent-invalid", `has an extent at file block ${item.logical} that is empty or out of order`, {
          ...this.siteOf(node, item),
          ...(end <= item.logical && depth === 0
            ? { field: "length", expected: "at least 1" }
            : { field: "file_block", expected: `${walk.next} or more, and before the next` }),
        });
      if (depth > 0) {
        const isWanted = isMisplaced || (end > walk.from && item.logical < walk.to);
        if (isWanted && this.isInRange(item, node)) this.visitChild(walk, item, node, isMisplaced ? limit : end);
      } else if (!isMisplaced) {
        if (item.unwritten && this.inode.type === "directory")
          this.context.report({
            code: "extent-invalid",
            message: "is a directory with an unwritten extent",
            site: { ...this.siteOf(node, item), field: "length", expected: item.count },
            inode: this.inode.number,
            remedy: "directory",
          });
        if (!this.isInRange(item, node)) continue;
        if ((walk.left -= item.count) < 0)
          return this.report("block-double-allocated", MAPS_TOO_MUCH, this.siteOf(node, item));
        if (end > walk.from && item.logical < walk.to) walk.visitor.data(clipped(item, walk.from, walk.to));
        walk.next = end;
      }
    }
  }

  private visitChild(walk: Walk, item: Run, node: ExtentNode, limit: number): void {
    const [{ start: block, logical }, { depth }] = [item, node];
    walk.seen ??= new Set();
    if (walk.seen.has(block))
      return this.report("extent-invalid", `uses extent block ${block} more than once`, {
        ...this.siteOf(node, item),
        expected: OWN_BLOCK,
      });
    walk.seen.add(block);
    const child = walk.visitor.mapping({ block, depth, logical }) && this.load(block, depth - 1);
    if (!child) return;
    if (child.items[0]?.logical !== logical)
      this.report(
        "extent-invalid",
        `has an index for file block ${logical} whose child starts at ${child.items[0]?.logical}`,
        { ...this.siteOf(node, item), field: "file_block", expected: child.items[0]?.logical },
      );
    this.visit(walk, child, limit);
  }

  /** Replaces the extents of the leaf that holds, or would hold, a file block. There may be up to two more after. */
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

  /** Leaves `node` changed in memory, and perhaps overfull or empty; what is below it is stored. */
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
      // A file that grows at its end leaves full nodes behind it.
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

  private roomOf(block: number | undefined): Room {
    const { disk } = this.context;
    return block === undefined
      ? roomInInode(this.inode.raw)
      : { bytes: disk.view(block), offset: 0, size: disk.blockSize };
  }

  /** What can be read of a node. */
  private load(block: number | undefined, depth: number | undefined): ExtentNode | undefined {
    const room = this.roomOf(block);
    const fault = headerFault(room, depth);
    const difference = block === undefined ? 0 : this.checksumDifference(room.bytes, fault !== undefined);
    const wrong =
      difference === 0
        ? undefined
        : findWrongByte("crc32c", this.tailOffset(room.bytes, fault !== undefined), difference, 0);
    // A byte that leaves the header unsound is chance, in a block that may be a file's.
    const wrongByte = wrong && (!fault || wrong.offset < EXTENT_HEADER.size) ? { ...wrong, block } : undefined;
    if (!fault) {
      if (difference !== 0) {
        const position = extentTailOffset(room.bytes);
        const expected = (CHECKSUM_TAIL.read(room.bytes, position).checksum ^ difference) >>> 0;
        const site = this.within(block, { struct: CHECKSUM_TAIL, position, field: "checksum", expected });
        this.report(
          "checksum-wrong",
          `has an extent block, ${block}, that does not match its checksum`,
          site,
          wrongByte,
        );
      }
      return readNode(room, block);
    }
    this.report(
      "extent-invalid",
      `has an extent ${block === undefined ? "root" : `block, ${block},`} that ${fault}`,
      this.within(block, { struct: EXTENT_HEADER, ...headerSite(room, depth) }),
      wrongByte,
    );
    if (depth === undefined || !resemblesNode(room)) return undefined;
    const items = itemsDespiteHeader(room, depth, this.context.blockCount);
    return items.length > 0 ? { block, depth, items } : undefined;
  }

  /** An unsound header is no guide to where the checksum lies. */
  private tailOffset(bytes: Buffer, isUnsound: boolean): number {
    return extentTailOffset(bytes, isUnsound ? extentsPerNode(bytes.length) : undefined);
  }

  private checksumDifference(bytes: Buffer, isUnsound = false): number {
    const { seed } = this.context;
    const tail = this.tailOffset(bytes, isUnsound);
    return seed === undefined ? 0 : CHECKSUM_TAIL.fields.checksum.get(bytes, tail) ^ this.checksumOf(seed, bytes, tail);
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
    writeNode(room, node);
    if (node.block !== undefined && seed !== undefined)
      sealExtentBlock(room.bytes, inodeSeed(seed, this.inode.number, this.inode.raw));
    return node;
  }

  private checksumOf(seed: number, bytes: Buffer, tail: number): number {
    return chain(inodeSeed(seed, this.inode.number, this.inode.raw), bytes.subarray(0, tail));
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

  private isInRange(item: Span, node?: ExtentNode): boolean {
    const { start, count } = item;
    const { blockCount, report } = this.context;
    if (start > 0 && start + count <= blockCount) return true;
    const holder = node?.block === undefined ? "" : ` (the extent is in block ${node.block})`;
    const message = `has an extent at ${describeSpans("block", [{ start, count }])}, outside blocks 1-${blockCount - 1}${holder}`;
    report({
      code: "block-out-of-range",
      message,
      inode: this.inode.number,
      blocks: [{ start, count }],
      site: node && {
        ...this.siteOf(node, item as Run),
        ...(start > 0 && start < blockCount && count > blockCount / 2
          ? { field: "length", expected: { least: 1, most: blockCount - start } }
          : { expected: { least: 1, most: blockCount - count } }),
      },
      remedy: "mapping",
    });
    return false;
  }

  private siteOf({ block, depth, items }: ExtentNode, item: Run): Site {
    return this.within(block, itemSite(depth, items.indexOf(item), item));
  }

  /** Places a site that counts from the start of a node. */
  private within(block: number | undefined, site: Site): Site {
    const start = block === undefined ? roomInInode(this.inode.raw).offset : block * this.context.disk.blockSize;
    return {
      ...site,
      position: start + (site.position ?? 0),
      isInInode: block === undefined,
      inode: this.inode.number,
    };
  }

  private report(code: FindingCode, message: string, site: Site, wrongByte?: Problem["wrongByte"]): void {
    this.context.report({ code, message, inode: this.inode.number, site, remedy: "mapping", wrongByte });
  }
}
