// Places and initialises new block groups, both for mkfs and for a file system that grows.
import { endOf, firstGap, RunSet, single, totalOf } from "../../../base/run-set";
import type { Basics } from "../context";
import type { ExtGeometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { type GroupTable, LOCATION_FIELDS } from "../structs";

/** The first blocks of a group's bitmaps and inode table. */
export type GroupPlaces = Record<GroupTable, number>;

/** The positions of the bitmaps and inode tables of the groups from `from` to the last one. */
export interface NewGroups {
  readonly from: number;
  /** Indexed by the group's number minus `from`. */
  readonly places: readonly GroupPlaces[];
  /** The blocks that the superblocks, descriptors, bitmaps and inode tables of these groups use. */
  readonly taken: RunSet;
}

/**
 * Places the bitmaps and inode tables of the groups from `from` on. With flex_bg, the bitmaps and tables of several
 * groups are packed together, which leaves long runs of free blocks.
 */
export function placeNewGroups(geometry: ExtGeometry, from: number): NewGroups {
  const taken = new RunSet();
  const places: GroupPlaces[] = [];
  for (let group = from; group < geometry.groupCount; group++) {
    for (const { start, count } of geometry.groupHeaderOf(group)) taken.add(start, count);
    places.push({ block_bitmap: 0, inode_bitmap: 0, inode_table: 0 });
  }
  // When resize2fs 1.47 moves the last backup of sparse_super2, it also frees the block after it. Growth leaves that block free.
  const lastHead =
    from > 0 && geometry.features.has("sparse_super2") ? geometry.groupHeaderOf(geometry.groupCount - 1) : [];
  const avoided = RunSet.of(lastHead.slice(-1).map((part) => single(endOf(part))));
  const isPacked = geometry.features.has("flex_bg") && geometry.tableBlocks <= geometry.blocksPerGroup / 8;
  const groupsPerPack = isPacked ? 2 ** geometry.stored.log_groups_per_flex : 1;
  for (let first = from; first < geometry.groupCount; first += groupsPerPack) {
    let next = geometry.blocksOf(first).start;
    for (const name of LOCATION_FIELDS) {
      const count = geometry.lengthOf(name);
      for (let group = first; group < Math.min(first + groupsPerPack, geometry.groupCount); group++) {
        next = firstGap({ start: next, count: Infinity }, count, [taken, avoided])!;
        places[group - from]![name] = next;
        taken.add(next, count);
      }
    }
  }
  return { from, places, taken };
}

/**
 * Writes the descriptors and bitmaps of new groups. If descriptors have checksums, an empty group is marked
 * uninitialised, so its bitmaps are not written and stay holes in the image file.
 *
 * An inode table is marked as zeroed only if `areZeroed` is set, because such a table must really be written. When an
 * image is copied to a memory card, a hole may keep the card's old bytes.
 */
export function initialiseGroups(
  { geometry, disk }: Basics,
  groups: Groups,
  { from, places, taken }: NewGroups,
  areZeroed = false,
): void {
  const { descriptors } = groups;
  places.forEach((own, index) => LOCATION_FIELDS.forEach((name) => descriptors.set(from + index, name, own[name])));
  for (const group of groups.numbers.slice(from)) {
    const blocks = geometry.blocksOf(group);
    const used = totalOf(taken.within(blocks.start, blocks.count));
    const isLazy = descriptors.areChecksummed;
    const holdsOnlyHead = used === totalOf(geometry.groupHeaderOf(group)) && group < geometry.groupCount - 1;
    descriptors.set(group, "free_blocks_count", blocks.count - used);
    descriptors.set(group, "free_inodes_count", geometry.inodesPerGroup);
    descriptors.set(group, "itable_unused", isLazy ? geometry.inodesPerGroup : 0);
    descriptors.setFlag(group, "inode_uninit", isLazy);
    descriptors.setFlag(group, "inode_zeroed", isLazy && areZeroed);
    descriptors.setFlag(group, "block_uninit", isLazy && holdsOnlyHead);
    if (!isLazy) groups.inodeBitmaps.initialise(group);
    if (!isLazy || !holdsOnlyHead) groups.blockBitmaps.initialise(group);
    disk.spill();
  }
}
