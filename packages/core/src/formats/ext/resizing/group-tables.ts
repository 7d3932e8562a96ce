// Decides where each group's bitmaps and inode table are after a resize.
import { encloses, firstGap, RunSet, type Span } from "../../../base/run-set";
import type { ExtGeometry } from "../groups/geometry";
import { allowedBlocksOf } from "../groups/group-places";
import { type GroupPlaces, type NewGroups, placeNewGroups } from "../making/new-groups";
import { type GroupTable, LOCATION_FIELDS } from "../structs";
import type { Original } from "./original";

export interface GroupTables {
  /** Indexed by group number. */
  readonly places: readonly GroupPlaces[];
  /** Every block of the new layout that is not for files: boot block, superblocks, descriptors, bitmaps and inode tables. */
  readonly fixed: RunSet;
  /** The groups that growth adds. `places` and `fixed` include them. */
  readonly newGroups: NewGroups;
}

/**
 * A bitmap or inode table stays where it is, unless it is past the new end, changes its length, or overlaps a
 * superblock or descriptors. A displaced one gets a free run, in its own group if possible. If there is no free run, it
 * takes the blocks of files, and those blocks then move too. Returns undefined if even that finds no room.
 */
export function placeGroupTables(original: Original, geometry: ExtGeometry): GroupTables | undefined {
  const { groups, geometry: old, badBlocks, claimed } = original;
  const heads: Span[] = [{ start: 0, count: geometry.superblockOf(0) }];
  for (let group = 0; group < geometry.groupCount; group++) heads.push(...geometry.groupHeaderOf(group));
  const headBlocks = RunSet.of(heads);
  const places: GroupPlaces[] = [];
  const staying: Span[] = [];
  const displaced: { group: number; name: GroupTable }[] = [];
  for (let group = 0; group < Math.min(old.groupCount, geometry.groupCount); group++) {
    const own = (places[group] = { block_bitmap: 0, inode_bitmap: 0, inode_table: 0 });
    for (const name of LOCATION_FIELDS) {
      const span = { start: (own[name] = groups.descriptors.get(group, name)), count: geometry.lengthOf(name) };
      const stays =
        span.count === old.lengthOf(name) &&
        encloses(allowedBlocksOf(geometry, group), span) &&
        !headBlocks.overlaps(span.start, span.count);
      if (stays) staying.push(span);
      else displaced.push({ group, name });
    }
  }
  const newGroups = placeNewGroups(geometry, old.groupCount);
  for (const own of newGroups.places) {
    places.push(own);
    for (const name of LOCATION_FIELDS) staying.push({ start: own[name], count: geometry.lengthOf(name) });
  }
  const fixed = RunSet.of([...heads, ...staying]);
  // The inode tables are placed first, because a bitmap is one block and fits in any gap.
  for (const { group, name } of displaced.toSorted((a, b) => geometry.lengthOf(b.name) - geometry.lengthOf(a.name))) {
    const [count, home] = [geometry.lengthOf(name), allowedBlocksOf(geometry, group)];
    const start =
      firstGap(geometry.blocksOf(group), count, [fixed, badBlocks, claimed]) ??
      firstGap(home, count, [fixed, badBlocks, claimed]) ??
      firstGap(home, count, [fixed, badBlocks]);
    if (start === undefined) return undefined;
    places[group]![name] = start;
    fixed.add(start, count);
  }
  return { places, fixed, newGroups };
}
