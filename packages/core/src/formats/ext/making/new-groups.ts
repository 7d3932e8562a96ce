import { sum } from "../../../base/quantities";
import { RunSet } from "../../../base/run-set";
import type { Basics } from "../context";
import type { Geometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { type Place, PLACES } from "../structs";

/** The first blocks of a group's bitmaps and inode table. */
export type GroupPlaces = Record<Place, number>;

export function lengthOf(geometry: Geometry, name: Place): number {
  return name === "inode_table" ? geometry.tableBlocks : 1;
}

/** Places the bitmaps and tables of the groups from `from` on. With flex_bg, those of several groups are together, which leaves long runs free. */
export function placeNewGroups(geometry: Geometry, from: number): { places: GroupPlaces[]; taken: RunSet } {
  const taken = new RunSet();
  const places: GroupPlaces[] = [];
  for (let group = from; group < geometry.groupCount; group++) {
    for (const { start, count } of geometry.headOf(group)) taken.add(start, count);
    places.push({ block_bitmap: 0, inode_bitmap: 0, inode_table: 0 });
  }
  const packs = geometry.features.has("flex_bg") && geometry.tableBlocks <= geometry.blocksPerGroup / 8;
  const together = packs ? 2 ** geometry.stored.log_groups_per_flex : 1;
  for (let first = from; first < geometry.groupCount; first += together) {
    let next = geometry.blocksOf(first).start;
    for (const name of PLACES) {
      const count = lengthOf(geometry, name);
      for (let group = first; group < Math.min(first + together, geometry.groupCount); group++) {
        while (taken.overlaps(next, count)) next = taken.nextAbsent(taken.nextPresent(next));
        places[group - from]![name] = next;
        taken.add(next, count);
      }
    }
  }
  return { places, taken };
}

/**
 * Where descriptors have checksums, a group that holds nothing needs no bitmap, and its blocks stay holes. A table is
 * flagged as zeroed only on request, since it must then be written out: on a flashed card a hole is whatever was there before.
 */
export function initialiseGroups({ geometry, disk }: Basics, groups: Groups, from: number, areZeroed = false): void {
  const { descriptors } = groups;
  const { places, taken } = placeNewGroups(geometry, from);
  places.forEach((own, index) => PLACES.forEach((name) => descriptors.set(from + index, name, own[name])));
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
