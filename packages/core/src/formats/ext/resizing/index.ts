// resizing/: makes an ext file system larger or smaller in place.
//
// Growing and shrinking are one operation. The new size fixes a new layout of superblocks, descriptors, bitmaps and inode
// tables. A block of a file is "evicted" if it is past the new end, or if the new layout needs it, as when the descriptor
// table grows. An inode is evicted if its group is removed. Each evicted block or inode gets a free place, and all
// references to it are updated. Nothing else changes.
//
// The work has two stages. `plan.ts` decides every move without writing, so an impossible size is refused before anything
// changes. `apply` below then reads from the old state and writes to a second `Disk` over the same image. That disk sends
// a write straight to the image only if the block was free in the old state, and holds all others until the commit. So the
// old state stays readable throughout, the moves may be made in any order, and file data is usually written only once.
import { totalOf } from "../../../base/run-set";
import type { Steps } from "../../../base/steps";
import { chunksOf } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import { stopAtDamage } from "../../../seam/problem";
import type { Resizer } from "../../../seam/resizing";
import { recountQuotas, wasFoundMiscounted } from "../quotas/quota-checks";
import { readBasics } from "../file-system";
import { Groups } from "../groups/groups";
import { writeBackups } from "../groups/superblock-copies";
import { writeResizeInode } from "../inodes/resize-inode";
import { keepJournalCopy } from "../journal/journal-inode";
import { hasFewInodes, isGroupLongEnough } from "../making/counts";
import { initialiseGroups } from "../making/new-groups";
import { ExtParts } from "../parts";
import { INODE, RESERVED_INODES } from "../structs";
import { exactGeometry, limitExceeded, newGeometry, raisedInodesPerGroup } from "./new-geometry";
import { Original } from "./original";
import { type Plan, planResize } from "./plan";
import {
  clearChangedBlocks,
  copyDescriptors,
  moveGroupTables,
  writeBlockBitmaps,
  writeSuperblock,
} from "./rewrite-groups";
import { InodeRewriter } from "./rewrite-inodes";
import { smallestSize } from "./smallest";

function* copyBlocks(source: Disk, target: Disk, { blockMoves }: Plan, onCopied: (bytes: number) => void): Steps {
  const { blockSize } = source;
  for (const { start, count, to } of blockMoves.copies()) {
    for (const { bytes, position } of chunksOf(source, start * blockSize, count * blockSize)) {
      target.write(bytes, position + (to - start) * blockSize);
      target.spill();
      onCopied(bytes.length);
      yield;
    }
  }
}

/** The resize inode, the journal and the orphan file each record something about the layout or their own blocks. */
function updateSystemFiles(original: Original, resized: ExtParts, { affected }: Plan): void {
  const { context, inodes } = resized;
  if (context.features.has("resize_inode")) {
    const inode = inodes.readSlot(RESERVED_INODES.resize);
    writeResizeInode(context, inode, INODE.fields.double_indirect.get(inode.raw));
    inodes.write(inode);
  }
  if (context.features.has("has_journal") && affected.includes(RESERVED_INODES.journal))
    keepJournalCopy(context, inodes.readSlot(RESERVED_INODES.journal));
  // The orphan file is empty, and the checksum of each of its blocks covers the block's number and the inode's.
  if (affected.includes(original.geometry.stored.orphan_file_inum)) resized.orphans.forget();
}

function* apply(original: Original, plan: Plan, target: Disk, onCopied: (bytes: number) => void): Steps {
  const { geometry } = plan;
  for (const { start, count } of original.freeBlocks.within(0, geometry.blockCount)) target.noteAllocated(start, count);
  writeSuperblock(target, plan);
  yield* clearChangedBlocks(target, original, plan);
  copyDescriptors(target, original, geometry);
  const basics = readBasics(target, stopAtDamage);
  const groups = new Groups(basics);
  yield* moveGroupTables(original, basics, groups, plan);
  initialiseGroups(basics, groups, plan.newGroups);
  yield* copyBlocks(original.context.disk, target, plan, onCopied);

  const resized = new ExtParts(basics, groups);
  const rewriter = new InodeRewriter(original, resized, plan);
  for (const number of plan.affected) {
    rewriter.rewrite(number);
    if (!target.isOverMemoryBudget) continue;
    resized.flush();
    target.spill();
    yield;
  }
  resized.flush();
  yield* writeBlockBitmaps(basics, groups, plan, plan.space.remaining());
  updateSystemFiles(original, resized, plan);
  if (rewriter.changedUsage || wasFoundMiscounted(original)) recountQuotas(resized);
  groups.writeTotals();
  resized.flush();
  writeBackups(target, geometry);
}

function inodeWarnings({ geometry: old }: Original, { geometry }: Plan): string[] {
  const { inodesPerGroup, stored } = geometry;
  if (geometry.groupCount <= old.groupCount || !hasFewInodes(geometry)) return [];
  return [
    `it has only ${stored.inodes_count} inodes, because each group has ${inodesPerGroup}; for more, run fsresize --rebuild --fill`,
  ];
}

/**
 * Plans a resize. It prefers a plan with more inodes per group, but only if that plan reaches the same size and moves
 * no immutable file. `known` is an earlier plan, which is reused if it has the right size.
 */
function bestPlan(original: Original, blocks: number, known: Plan | undefined): ReturnType<typeof planResize> {
  const usual = newGeometry(original.geometry, blocks);
  const inodesPerGroup = raisedInodesPerGroup(original.geometry, usual);
  const raised = inodesPerGroup && exactGeometry(original.geometry, usual.blockCount, inodesPerGroup);
  const fits =
    raised &&
    raised.stored.inodes_count < 2 ** 32 &&
    isGroupLongEnough(raised, 0) &&
    isGroupLongEnough(raised, raised.groupCount - 1);
  const plan = fits && planResize(original, raised);
  if (plan && !("obstacle" in plan) && plan.movedImmutables.length === 0) return plan;
  return known?.geometry.blockCount === usual.blockCount ? known : planResize(original, usual);
}

export function resizer(disk: Disk): Resizer {
  const original = new Original(disk);
  // The search for the smallest size ends with a plan for that size, which is usually the next plan to be requested.
  let smallestPlan: Plan | undefined;
  return {
    smallest() {
      const { blocks, plan } = smallestSize(original);
      smallestPlan = plan;
      return blocks;
    },
    plan(blocks) {
      const obstacle = limitExceeded(original.geometry, blocks);
      const plan = obstacle ? { obstacle } : bestPlan(original, blocks, smallestPlan);
      if ("obstacle" in plan) return plan;
      return {
        blocks: plan.geometry.blockCount,
        notes: inodeWarnings(original, plan),
        changesInodes: plan.affected.length > 0,
        bytesToCopy: totalOf(plan.blockMoves.copies()) * disk.blockSize,
        movedImmutables: plan.movedImmutables,
        apply: (target, onCopied) => apply(original, plan, target, onCopied),
      };
    },
  };
}
