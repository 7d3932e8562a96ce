// Finds the smallest size that a file system can shrink to in place.
import { spansOf } from "../../../base/bitset";
import { smallestPassing } from "../../../base/quantities";
import { endOf, totalOf } from "../../../base/run-set";
import { minimumGroupBlocks, fixedBlockCount } from "../making/counts";
import { exactGeometry, newGeometry } from "./new-geometry";
import type { Original } from "./original";
import { type Plan, planResize } from "./plan";

function minimumGroups({ inodes, geometry }: Original): number {
  const used = spansOf(inodes.recorded, true, 1, endOf(inodes.numbers));
  const needed = geometry.features.has("stable_inodes") ? endOf(used.at(-1)!) - 1 : totalOf(used);
  return Math.ceil(needed / geometry.inodesPerGroup);
}

/**
 * Returns the first size, from `blocks` up, that has room for the used blocks and its own structures, and whose last
 * group is long enough. A larger size needs more structures, so the sum is repeated until it no longer grows.
 */
function lowerBoundFrom(original: Original, blocks: number): number {
  const { geometry: old, claimed, badBlocks, groups } = original;
  const [content, bad] = [totalOf(claimed.spans()), badBlocks.without(groups.fixedBlocks())];
  while (blocks < old.blockCount) {
    const geometry = exactGeometry(old, blocks);
    const last = geometry.groupCount - 1;
    const needed = Math.max(
      content + fixedBlockCount(geometry) + totalOf(bad.within(0, blocks)),
      geometry.blocksOf(last).start + minimumGroupBlocks(geometry, last),
    );
    if (needed <= blocks) return blocks;
    blocks = needed;
  }
  return old.blockCount;
}

/**
 * Counting blocks gives a lower bound. A size at that bound may still fail, because split extents need more extent
 * blocks. So the search makes real plans. It raises the size by the number of blocks that each plan lacks until a plan
 * succeeds, and then bisects between the last two sizes. It also returns the last plan that succeeded.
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
  let lowest = lowerBoundFrom(original, old.blocksOf(minimumGroups(original) - 1).start + 1);
  let blocks = lowest;
  for (let missing = missingAt(blocks); missing > 0; missing = missingAt(blocks)) {
    lowest = lowerBoundFrom(original, blocks + 1);
    blocks = lowerBoundFrom(original, blocks + missing);
  }
  const smallest = smallestPassing(lowest, blocks, (candidate) => missingAt(candidate) === 0);
  return { blocks: smallest < old.blockCount ? newGeometry(old, smallest).blockCount : smallest, plan: lastGoodPlan };
}
