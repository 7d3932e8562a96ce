// Reads and validates an extent tree. extent-tree.ts explains the structure.
//
// A walk visits the extents in file order and trusts nothing that it reads. It reports each problem, and if the report
// returns, it skips the bad item and goes on, so that a checker or a salvage gets all the extents that are still
// usable. checking/fast-inodes.ts must mirror the rules that apply to a root without children.
import { findWrongByte } from "../../../base/checksums";
import type { Span } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import type { PlacedStruct } from "../../../base/struct";
import { maxBlocksPerWalk } from "../../../parts/context";
import { type ClaimVisitor, clipped, type MappingBlock, type Pointer, type Run } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { FindingCode, Problem } from "../../../seam/problem";
import { OWN_BLOCK, type Site } from "../../../seam/site";
import { extentProblems } from "../../../wording/findings/ext-inodes";
import { chain, inodeSeed } from "../checksums";
import { type ExtContext, hasFlag } from "../context";
import { CHECKSUM_TAIL, EXTENT_HEADER } from "../structs";
import { LOGICAL_END } from "./extent-lists";
import {
  type ExtentNode,
  extentPlacements,
  extentsPerNode,
  extentTailOffset,
  headerFault,
  headerProblem,
  headerSite,
  itemsDespiteHeader,
  itemSite,
  readNode,
  resemblesNode,
  type Room,
  roomInInode,
} from "./extent-nodes";

interface Walk {
  readonly visitor: ClaimVisitor;
  readonly from: number;
  readonly to: number;
  /** The first file block that the next extent may map, because extents must ascend. */
  next: number;
  /** The nodes visited so far. Visiting a node twice could make the walk of a small image endless. */
  seen?: Set<number>;
  /** How many more data blocks the walk may visit. This stops a tree that maps the same blocks again and again. */
  left: number;
}

/** The read-only half of `ExtentTree`. */
export class ExtentReader {
  constructor(
    protected readonly context: ExtContext,
    protected readonly inode: Inode,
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
    return this.context.features.has("shared_blocks") ? Infinity : maxBlocksPerWalk(this.context);
  }

  private visit(walk: Walk, node: ExtentNode, limit: number): void {
    const { depth, items } = node;
    for (let index = 0; index < items.length && walk.left >= 0; index++) {
      const item = items[index]!;
      const following = items[index + 1]?.logical;
      const end = depth === 0 ? item.logical + item.count : (following ?? limit);
      // If the previous and the next item are in order with each other, only this item is wrong, and not all later
      // ones.
      const jumpsAhead = following !== undefined && following >= walk.next && following < item.logical;
      // The kernel rejects an extent whose end does not fit in 32 bits.
      const overflows = depth === 0 && end >= LOGICAL_END;
      const isMisplaced = item.logical < walk.next || end <= item.logical || overflows || jumpsAhead;
      if (isMisplaced || end > limit)
        this.report("extent-invalid", extentProblems.outOfOrder(item.logical), {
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
            message: extentProblems.unwrittenInDirectory(),
            site: { ...this.siteOf(node, item), field: "length", expected: item.count },
            inode: this.inode.number,
            remedy: "directory",
          });
        if (!this.isInRange(item, node)) continue;
        if ((walk.left -= item.count) < 0)
          return this.report("block-double-allocated", extentProblems.mapsTooMuch(), this.siteOf(node, item));
        if (end > walk.from && item.logical < walk.to) walk.visitor.data(clipped(item, walk.from, walk.to));
        walk.next = end;
      }
    }
  }

  private visitChild(walk: Walk, item: Run, node: ExtentNode, limit: number): void {
    const [{ start: block, logical }, { depth }] = [item, node];
    walk.seen ??= new Set();
    if (walk.seen.has(block))
      return this.report("extent-invalid", extentProblems.nodeRepeated(block), {
        ...this.siteOf(node, item),
        expected: OWN_BLOCK,
      });
    walk.seen.add(block);
    const child = walk.visitor.mapping({ block, depth, logical }) && this.load(block, depth - 1);
    if (!child) return;
    if (child.items[0]?.logical !== logical)
      this.report("extent-invalid", extentProblems.indexMismatch(logical, child.items[0]?.logical), {
        ...this.siteOf(node, item),
        field: "file_block",
        expected: child.items[0]?.logical,
      });
    this.visit(walk, child, limit);
  }

  private roomOf(block: number | undefined): Room {
    const { disk } = this.context;
    return block === undefined
      ? roomInInode(this.inode.raw)
      : { bytes: disk.view(block), offset: 0, size: disk.blockSize };
  }

  /**
   * Reads a node and reports its problems. If a block's header is invalid, returns the items that can still be
   * recovered.
   */
  protected load(block: number | undefined, depth: number | undefined): ExtentNode | undefined {
    const room = this.roomOf(block);
    const fault = headerFault(room, depth);
    const difference = block === undefined ? 0 : this.checksumDifference(room.bytes, fault !== undefined);
    const wrong =
      difference === 0
        ? undefined
        : findWrongByte("crc32c", this.tailOffset(room.bytes, fault !== undefined), difference, 0);
    // If the header would still be invalid after the correction, the match is a coincidence, and the block may hold a
    // file's data.
    const wrongByte = wrong && (!fault || wrong.offset < EXTENT_HEADER.size) ? { ...wrong, block } : undefined;
    if (!fault) {
      if (difference !== 0) {
        const position = extentTailOffset(room.bytes);
        const expected = (CHECKSUM_TAIL.read(room.bytes, position).checksum ^ difference) >>> 0;
        const site = this.within(block, { struct: CHECKSUM_TAIL, position, field: "checksum", expected });
        this.report("checksum-wrong", extentProblems.nodeChecksum(block), site, wrongByte);
      }
      return readNode(room, block);
    }
    this.report(
      "extent-invalid",
      headerProblem(fault, room, block),
      this.within(block, { struct: EXTENT_HEADER, ...headerSite(room, depth) }),
      wrongByte,
    );
    if (depth === undefined || !resemblesNode(room)) return undefined;
    const items = itemsDespiteHeader(room, depth, this.context.blockCount);
    return items.length > 0 ? { block, depth, items } : undefined;
  }

  /**
   * The checksum's position depends on the header's max field. If the header is invalid, the usual position is assumed.
   */
  private tailOffset(bytes: Buffer, hasBadHeader: boolean): number {
    return extentTailOffset(bytes, hasBadHeader ? extentsPerNode(bytes.length) : undefined);
  }

  private checksumDifference(bytes: Buffer, hasBadHeader = false): number {
    const { seed } = this.context;
    const tail = this.tailOffset(bytes, hasBadHeader);
    return seed === undefined ? 0 : CHECKSUM_TAIL.fields.checksum.get(bytes, tail) ^ this.checksumOf(seed, bytes, tail);
  }

  private checksumOf(seed: number, bytes: Buffer, tail: number): number {
    return chain(inodeSeed(seed, this.inode.number, this.inode.raw), bytes.subarray(0, tail));
  }

  protected isInRange(item: Span, node?: ExtentNode): boolean {
    const { start, count } = item;
    const { blockCount, report } = this.context;
    if (start > 0 && start + count <= blockCount) return true;
    const message = extentProblems.outOfRange({ start, count }, blockCount, node?.block);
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

  /** Converts a site that is relative to the start of a node into a site in the image or in the inode. */
  private within(block: number | undefined, site: Site): Site {
    const start = block === undefined ? roomInInode(this.inode.raw).offset : block * this.context.disk.blockSize;
    return {
      ...site,
      position: start + (site.position ?? 0),
      isInInode: block === undefined,
      inode: this.inode.number,
    };
  }

  private report(code: FindingCode, message: Statement, site: Site, wrongByte?: Problem["wrongByte"]): void {
    this.context.report({ code, message, inode: this.inode.number, site, remedy: "mapping", wrongByte });
  }
}
