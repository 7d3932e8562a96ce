// Finds the smallest size that a file system can shrink to in place.
import { spansOf } from "../../../base/bitset";
import { leastPassing } from "../../../base/quantities";
import { endOf, totalOf } from "../../../base/run-set";
import { fewestBlocksIn, fixedBlockCount } from "../making/counts";
import { exactGeometry, newGeometry } from "./new-geometry";
import type { Original } from "./original";
import { type Plan, planResize } from "./plan";

function fewestGroups({ inodes, geometry }: Original): number {
  const used = spansOf(inodes.recorded, true, 1, endOf(inodes.numbers));
  const needed = geometry.features.has("stable_inodes") ? endOf(used.at(-1)!) - 1 : totalOf(used);
  return Math.ceil(needed / geometry.inodesPerGroup);
}

/**
 * The first size from `blocks` on whose counts add up: it has room for the claimed blocks beside its own structures, and its
 * last group is long enough. More blocks need more structures, so the sum is repeated until it no longer grows.
 */
function firstWithRoom(original: Original, blocks: number): number {
  const { geometry: old, claimed, badBlocks, groups } = original;
  const [content, bad] = [totalOf(claimed.spans()), badBlocks.without(groups.fixedBlocks())];
  while (blocks < old.blockCount) {
    const geometry = exactGeometry(old, blocks);
    const last = geometry.groupCount - 1;
    const needed = Math.max(
      content + fixedBlockCount(geometry) + totalOf(bad.within(0, blocks)),
      geometry.blocksOf(last).start + fewestBlocksIn(geometry, last),
    );
    if (needed <= blocks) return blocks;
    blocks = needed;
  }
  return old.blockCount;
}

/**
 * The counts give a lower bound. A size at the bound may still fail, because extents that are split need extent blocks, so
 * sizes are tried with real plans: upwards by what each one lacks, and then by bisection between the last two.
 */
export function smallestSize(original: Original): { blocks: number; plan: Plan | undefined } {
  const { geometry: old } = original;
  let lastGoodPlan: Plan | undefined;
  const missingAt = (blocks: number): number => {
    if (blocks >= old.blockCount) return 0;
    const plan = planResize(original, newGeometry(old, blocks));
    if ("obstacle" in plan) return plan.missing ?? old.tableBlocks;
    lastGoodPlan = plan;
    return 0;
  };
  let lowest = firstWithRoom(original, old.blocksOf(fewestGroups(original) - 1).start + 1);
  let blocks = lowest;
  for (let missing = missingAt(blocks); missing > 0; missing = missingAt(blocks)) {
    lowest = firstWithRoom(original, blocks + 1);
    blocks = firstWithRoom(original, blocks + missing);
  }
  const smallest = leastPassing(lowest, blocks, (candidate) => missingAt(candidate) === 0);
  return { blocks: smallest < old.blockCount ? newGeometry(old, smallest).blockCount : smallest, plan: lastGoodPlan };
}
