import { endOf, RunSet } from "../../../base/run-set";
import type { ExtGeometry } from "../groups/geometry";
import type { NewGroups } from "./new-groups";

/**
 * Places the bitmaps and inode tables for a RAID array. Groups have equal sizes, so bitmaps at the same position in
 * each group would all be on one disk. Instead, each group's inode table comes first, and its two bitmaps are one
 * stride further from the table than in the previous group. The position wraps around at the end of the group.
 */
export function placeStriped(geometry: ExtGeometry, stride: number): NewGroups {
  const groups = Array.from({ length: geometry.groupCount }, (_, group) => group);
  const taken = RunSet.of(groups.flatMap((group) => geometry.groupHeaderOf(group)));
  const places = groups.map((group) => {
    const blocks = geometry.blocksOf(group);
    const table = taken.nextAbsent(blocks.start);
    const afterTable = table + geometry.tableBlocks;
    const room = endOf(blocks) - afterTable;
    const shift = (stride * group) % room;
    const bitmaps = afterTable + (shift + 2 <= room ? shift : 0);
    taken.add(table, geometry.tableBlocks);
    taken.add(bitmaps, 2);
    return { inode_table: table, block_bitmap: bitmaps, inode_bitmap: bitmaps + 1 };
  });
  return { from: 0, places, taken };
}
