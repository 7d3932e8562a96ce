import { endOf, RunSet } from "../../../base/run-set";
import type { Geometry } from "../groups/geometry";
import type { Groups } from "../groups/groups";

/**
 * Places the bitmaps and inode tables for a RAID array, and gives the blocks that are then taken. Groups have equal sizes,
 * so bitmaps at the same position in each would all be on one disk. Instead each group's table comes first, and its two
 * bitmaps are one stride further from the table than those of the group before, wrapping around at the end of the group.
 */
export function placeStriped(geometry: Geometry, groups: Groups, stride: number): RunSet {
  const taken = RunSet.of(groups.numbers.flatMap((group) => geometry.headOf(group)));
  for (const group of groups.numbers) {
    const blocks = geometry.blocksOf(group);
    const table = taken.nextAbsent(blocks.start);
    const afterTable = table + geometry.tableBlocks;
    const room = endOf(blocks) - afterTable;
    const shift = (stride * group) % room;
    const bitmaps = afterTable + (shift + 2 <= room ? shift : 0);
    groups.descriptors.set(group, "inode_table", table);
    groups.descriptors.set(group, "block_bitmap", bitmaps);
    groups.descriptors.set(group, "inode_bitmap", bitmaps + 1);
    taken.add(table, geometry.tableBlocks);
    taken.add(bitmaps, 2);
  }
  return taken;
}
