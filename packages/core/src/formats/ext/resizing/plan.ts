// Decides what a resize moves, and where. Nothing is written here.
import { spansOf } from "../../../base/bitset";
import { copyOf } from "../../../base/buffers";
import { counted } from "../../../base/quantities";
import { endOf, RunSet, type Span, totalOf } from "../../../base/run-set";
import { ClaimWalker } from "../../../parts/mapping/claims";
import type { ResizeObstacle } from "../../../seam/resizing";
import { hasContent, type Inode, typeOfMode } from "../../../seam/inode";
import { hasFlag } from "../context";
import type { ExtGeometry } from "../groups/geometry";
import { ExtentTree } from "../mapping/extent-tree";
import { MAX_EXTENT_DEPTH, readNode } from "../mapping/extent-nodes";
import { BLOCK_AREA, CREATOR_HURD, INODE, INODE_FLAGS, RESERVED_INODES } from "../structs";
import { BlockMoves, type Move } from "./block-moves";
import { FreeSpace } from "./free-space";
import { type GroupTables, placeGroupTables } from "./group-tables";
import { relocateExtents } from "./mappings";
import type { Original } from "./original";

export interface Plan extends GroupTables {
  readonly geometry: ExtGeometry;
  readonly blockMoves: BlockMoves;
  /** Maps the old number of each inode that moves to its new number. */
  readonly inodeMoves: ReadonlyMap<number, number>;
  /** The inodes that move, or may refer to a block or an inode that moves. */
  readonly affected: readonly number[];
  /** The immutable files and the boot loader's inode, if they or their blocks move. */
  readonly movedImmutables: readonly number[];
  /** The blocks that are free after the moves. There are enough for the new extent blocks that split extents need. */
  readonly space: FreeSpace;
}

/** An obstacle, with the number of blocks that are missing if more blocks would remove it. */
export interface Shortage extends ResizeObstacle {
  readonly missing?: number;
}

const { fields } = INODE;
const shortageOf = (missing: number): Shortage => ({ obstacle: "its content does not fit", missing });

/** Gives each inode past the new last group the lowest number that is free. */
function planInodeMoves({ inodes, geometry: old }: Original, geometry: ExtGeometry): Map<number, number> | Shortage {
  const end = geometry.stored.inodes_count + 1;
  const leaving = spansOf(inodes.recorded, true, end, endOf(inodes.numbers));
  if (leaving.length > 0 && old.features.has("stable_inodes"))
    return { obstacle: "inodes would get new numbers, which its feature stable_inodes forbids" };
  const moves = new Map<number, number>();
  let next = old.firstInode;
  for (const span of leaving) {
    for (let number = span.start; number < endOf(span); number++) {
      next = inodes.recorded.find(false, next, end);
      if (next >= end) return { obstacle: `it would have ${counted(end - 1, "inode")}, which is too few` };
      moves.set(number, next++);
    }
  }
  return moves;
}

/** Finds the inodes that a resize affects, and gives new places to the blocks that cannot stay. */
class Mover {
  readonly moves: Move[] = [];
  readonly affected: number[] = [];
  readonly movedImmutables: number[] = [];
  /** The inodes with an extent that has been split. */
  readonly split: number[] = [];
  private readonly walker: ClaimWalker;

  constructor(
    private readonly original: Original,
    private readonly evicted: RunSet,
    private readonly inodeMoves: ReadonlyMap<number, number>,
    private readonly space: FreeSpace,
  ) {
    this.walker = new ClaimWalker(original);
  }

  /**
   * A quick test on the raw bytes, so that most inodes need not be decoded. It may return false for an unaffected
   * inode.
   */
  isUnaffected(number: number, bytes: Buffer, base: number): boolean {
    const flags = fields.flags.get(bytes, base) & (INODE_FLAGS.extents | INODE_FLAGS.inline_data);
    if (flags !== INODE_FLAGS.extents || typeOfMode(fields.mode.get(bytes, base)) !== "file") return false;
    if (this.inodeMoves.has(number) || this.evicted.has(fields.file_acl.get(bytes, base))) return false;
    const { depth, items } = readNode({ bytes, offset: base + BLOCK_AREA.offset, size: BLOCK_AREA.size }, undefined);
    return depth === 0 && !items.some(({ start, count }) => this.evicted.overlaps(start, count));
  }

  visit(inode: Inode): void {
    const { original, evicted, inodeMoves, moves } = this;
    const { number, raw } = inode;
    const isBadBlockList = number === RESERVED_INODES.badBlocks;
    const movesBefore = moves.length;
    let isSplit = false;
    this.walker.walk(inode, {
      data: (run) => (isSplit = this.move(run, !run.unwritten) || isSplit),
      mapping: ({ block }) => this.move({ start: block, count: 1 }, true),
      attributes: (block) => this.move({ start: block, count: 1 }, true),
    });
    const hasMoved = moves.length > movesBefore || inodeMoves.has(number);
    const mayReferToMovedInode =
      inodeMoves.size > 0 && (inode.type === "directory" || original.context.features.has("ea_inode"));
    const sharesMovedBlock = original.attributes.blocksOf(inode).some((block) => evicted.has(block));
    if (hasMoved || mayReferToMovedInode || sharesMovedBlock || (isBadBlockList && !original.badBlocks.isEmpty))
      this.affected.push(number);
    const isImmutable = !inode.system && inode.type === "file" && hasFlag(raw, "immutable");
    if (hasMoved && (isImmutable || number === RESERVED_INODES.bootLoader)) this.movedImmutables.push(number);
    if (isSplit && hasContent(inode.type) && original.content(inode) instanceof ExtentTree) this.split.push(number);
  }

  /** Moves the evicted parts of a run, and returns whether the run may now be in several pieces. */
  private move(run: Span, hasData: boolean): boolean {
    let isSplit = false;
    for (const part of this.evicted.within(run.start, run.count)) {
      let start = part.start;
      for (const { start: to, count } of this.space.take(part.count)) {
        this.moves.push({ start, count, to, hasData });
        isSplit ||= count < run.count;
        start += count;
      }
    }
    return isSplit;
  }
}

/** Counts the blocks that the extent trees of these inodes gain. Returns undefined if a tree would become too deep. */
function addedExtentBlocks(original: Original, numbers: readonly number[], moves: BlockMoves): number | undefined {
  let added = 0;
  for (const number of numbers) {
    const raw = copyOf(original.inodes.readSlot(number).raw);
    const depth = relocateExtents(original.context.disk, raw, moves, { newBlock: () => ++added, store() {} });
    if (depth > MAX_EXTENT_DEPTH) return undefined;
  }
  return added;
}

/**
 * Returns whether a primary descriptor block would be on a bad block. Backups and reserved descriptor blocks may be.
 */
function coversBadBlock({ badBlocks }: Original, geometry: ExtGeometry): boolean {
  return badBlocks.spans().some((span) => {
    const last = geometry.groupOfBlock(Math.min(endOf(span), geometry.blockCount) - 1);
    for (let group = geometry.groupOfBlock(span.start); group <= last; group++) {
      const isPrimary = (index: number): boolean => group === index * geometry.descriptorsPerBlock;
      const inUse = geometry
        .groupHeaderOf(group)
        .filter((part) => part.kind === "descriptors" && isPrimary(part.firstIndex));
      if (inUse.some(({ start, count }) => badBlocks.overlaps(start, count))) return true;
    }
    return false;
  });
}

export function planResize(original: Original, geometry: ExtGeometry): Plan | Shortage {
  const { claimed, badBlocks, freeBlocks, geometry: old } = original;
  const inodeMoves = planInodeMoves(original, geometry);
  if ("obstacle" in inodeMoves) return inodeMoves;
  if (coversBadBlock(original, geometry)) return { obstacle: "its group descriptors would be on a bad block" };
  const tables = placeGroupTables(original, geometry);
  if (!tables || tables.fixed.nextPresent(geometry.blockCount) < Infinity)
    return { obstacle: "a group would have no room for its inode table" };

  const available = RunSet.of(tables.fixed.gapsWithin(0, geometry.blockCount)).without(badBlocks);
  const evicted = claimed.without(available);
  const space = new FreeSpace(available.without(claimed), freeBlocks);
  const evictedCount = totalOf(evicted.spans());
  if (evictedCount > space.count) return shortageOf(evictedCount - space.count);

  const mover = new Mover(original, evicted, inodeMoves, space);
  const canUseQuickTest = old.stored.creator_os !== CREATOR_HURD && !old.features.has("ea_inode");
  let scanned: Buffer | undefined;
  if (!evicted.isEmpty || inodeMoves.size > 0 || !badBlocks.isEmpty)
    original.inodes.scan(
      (inode) => mover.visit(inode),
      (number, view, base) =>
        canUseQuickTest && mover.isUnaffected(number, (scanned ??= Buffer.from(view.buffer)), base),
    );
  if (totalOf(mover.moves) !== evictedCount) return { obstacle: "some of the blocks that must move have no owner" };

  const blockMoves = new BlockMoves(mover.moves);
  const added = addedExtentBlocks(original, mover.split, blockMoves);
  if (added === undefined) return { obstacle: "the extent tree of a file would become too deep" };
  if (added > space.count) return shortageOf(added - space.count);
  const { affected, movedImmutables } = mover;
  return { ...tables, geometry, blockMoves, inodeMoves, affected, movedImmutables, space };
}
