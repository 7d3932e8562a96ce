import { sum } from "../../../base/quantities";
import { RunSet } from "../../../base/run-set";
import type { Tuning } from "../../../seam/format";
import type { Basics } from "../context";
import type { Geometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { PLACES } from "../structs";
import { placeStriped } from "./striping";

/** Gives each group's bitmaps and table a place. With flex_bg those of several groups lie together, which leaves long runs free. */
function placeTables(geometry: Geometry, groups: Groups, from: number): RunSet {
  const taken = RunSet.of(groups.numbers.slice(from).flatMap((group) => geometry.headOf(group)));
  const packs = geometry.features.has("flex_bg") && geometry.tableBlocks <= geometry.blocksPerGroup / 8;
  const together = packs ? 2 ** geometry.stored.log_groups_per_flex : 1;
  for (let first = from; first < geometry.groupCount; first += together) {
    let next = geometry.blocksOf(first).start;
    for (const name of PLACES) {
      const count = name === "inode_table" ? geometry.tableBlocks : 1;
      for (let group = first; group < Math.min(first + together, geometry.groupCount); group++) {
        while (taken.overlaps(next, count)) next = taken.nextAbsent(taken.nextPresent(next));
        groups.descriptors.set(group, name, next);
        taken.add(next, count);
      }
    }
  }
  return taken;
}

/**
 * Where descriptors have checksums, a group that holds nothing needs no bitmap, and its blocks stay holes. A table is
 * flagged as zeroed only on request, since it must then be written out: on a flashed card a hole is whatever was there before.
 */
export function initialiseGroups({ geometry, disk }: Basics, groups: Groups, from: number, tuning?: Tuning): void {
  const { descriptors } = groups;
  const { zeroesTables: areZeroed = false, stride = 0 } = tuning ?? {};
  const isStriped = stride > 0 && !geometry.features.has("flex_bg");
  const taken = isStriped ? placeStriped(geometry, groups, stride) : placeTables(geometry, groups, from);
  for (const group of groups.numbers.slice(from)) {
    const blocks = geometry.blocksOf(group);
    const used = sum(taken.within(blocks.start, blocks.count), (span) => span.count);
    const isLazy = descriptors.areChecksummed;
    const isBare = used === sum(geometry.headOf(group), (part) => part.count) && group < geometry.groupCount - 1;
    descriptors.set(group, "free_blocks_count", blocks.count - used);
    descriptors.set(group, "free_inodes_count", geometry.inodesPerGroup);
    descriptors.set(group, "itable_unused", isLazy ? geometry.inodesPerGroup : 0);
    descriptors.setFlag(group, "inode_uninit", isLazy);
    descriptors.setFlag(group, "inode_zeroed", isLazy && areZeroed);
    descriptors.setFlag(group, "block_uninit", isLazy && isBare);
    if (!isLazy) groups.inodeBitmaps.initialise(group);
    if (!isLazy || !isBare) groups.blockBitmaps.initialise(group);
    disk.relieve();
  }
}
