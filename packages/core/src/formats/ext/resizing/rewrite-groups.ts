// Writes the superblock, descriptors, bitmaps and inode tables of a resized file system.
import { Bitset } from "../../../base/bitset";
import { copyOf } from "../../../base/buffers";
import { encloses, type RunSet, single, type Span, totalOf } from "../../../base/run-set";
import type { Steps } from "../../../base/steps";
import { u32 } from "../../../base/struct";
import { chunksOf, writeZeros } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import { StoredStruct } from "../../../parts/superblock/stored-struct";
import { sealSuperblock } from "../checksums";
import type { Basics } from "../context";
import type { ExtGeometry } from "../groups/geometry";
import type { Groups } from "../groups/groups";
import { LOCATION_FIELDS, SUPERBLOCK, SUPERBLOCK_POSITION } from "../structs";
import type { Original } from "./original";
import type { Plan } from "./plan";

const { fields } = SUPERBLOCK;
/** The superblock's fields that may hold the number of an ordinary inode. */
const INODE_FIELDS = [
  fields.usr_quota_inum,
  fields.grp_quota_inum,
  fields.prj_quota_inum,
  fields.orphan_file_inum,
  // The inode number of lost+found, which few programs set.
  u32(0x268),
];

export function writeSuperblock(target: Disk, { geometry, inodeMoves }: Plan): void {
  const bytes = new StoredStruct(target, SUPERBLOCK, SUPERBLOCK_POSITION).edit();
  const { blocks_count, inodes_count, inodes_per_group, r_blocks_count } = geometry.stored;
  const { reserved_gdt_blocks, first_meta_bg, overhead_clusters } = geometry.stored;
  SUPERBLOCK.write(bytes, { blocks_count, inodes_count, inodes_per_group, r_blocks_count });
  SUPERBLOCK.write(bytes, { reserved_gdt_blocks, first_meta_bg, overhead_clusters });
  geometry.backupGroups.forEach((group, index) => fields.backup_bgs.setAt(bytes, index, group));
  for (const field of INODE_FIELDS) field.set(bytes, inodeMoves.get(field.get(bytes)) ?? field.get(bytes));
  sealSuperblock(bytes);
}

/**
 * Clears the blocks that become metadata, because parts of them are never written and `trim` would not erase them. It
 * also clears each backup superblock that the new layout no longer has, because a stale backup could mislead a later
 * repair.
 */
export function* clearChangedBlocks(
  target: Disk,
  { groups, geometry: old }: Original,
  { geometry, fixed }: Plan,
): Steps {
  const { blockSize } = geometry;
  const taken = fixed.without(groups.fixedBlocks()).within(0, old.blockCount);
  const givenUp = old
    .groupsWithBackups()
    .filter((group) => group < geometry.groupCount && !geometry.hasSuperblock(group))
    .map((group) => single(old.superblockOf(group)));
  for (const { start, count } of [...taken, ...givenUp]) {
    yield* writeZeros(target, [{ start: start * blockSize, count: count * blockSize }]);
    target.spill();
  }
}

/**
 * Copies the descriptors of the groups that stay, and clears all others. With meta_bg, a descriptor block may have
 * moved.
 */
export function copyDescriptors(target: Disk, { context, geometry: old }: Original, geometry: ExtGeometry): void {
  const { blockSize, descriptorsPerBlock, descriptorSize } = geometry;
  const kept = Math.min(old.groupCount, geometry.groupCount);
  for (let first = 0; first < geometry.groupCount; first += descriptorsPerBlock) {
    const bytes = target.blank(geometry.descriptorPosition(first) / blockSize);
    const length = Math.min(descriptorsPerBlock, kept - first) * descriptorSize;
    if (length > 0) context.disk.read(bytes.subarray(0, length), old.descriptorPosition(first));
    target.spill();
  }
}

/** Moves the displaced inode tables and inode bitmaps of the groups that stay, and extends a table that gains inodes. */
export function* moveGroupTables(original: Original, { disk, geometry }: Basics, groups: Groups, plan: Plan): Steps {
  const { descriptors, inodeBitmaps } = groups;
  const { geometry: old, groups: oldGroups, context } = original;
  const { blockSize, inodeSize } = geometry;
  const gained = geometry.inodesPerGroup - old.inodesPerGroup;
  for (let group = 0; group < Math.min(old.groupCount, geometry.groupCount); group++) {
    const places = plan.places[group]!;
    const moved = LOCATION_FIELDS.filter((name) => places[name] !== descriptors.get(group, name));
    for (const name of moved) descriptors.set(group, name, places[name]);
    if (moved.includes("inode_table") || gained > 0) {
      const [from, to] = [oldGroups.descriptors.get(group, "inode_table") * blockSize, places.inode_table * blockSize];
      const length = old.inodesPerGroup * inodeSize;
      for (const { bytes, position } of chunksOf(context.disk, from, length)) disk.write(bytes, to + position - from);
      yield* writeZeros(disk, [{ start: to + length, count: geometry.tableBlocks * blockSize - length }]);
    }
    if ((moved.includes("inode_bitmap") || gained > 0) && !oldGroups.inodeBitmaps.isUninitialised(group)) {
      const bytes = copyOf(oldGroups.inodeBitmaps.view(group));
      new Bitset(bytes).fill(old.inodesPerGroup, gained, false);
      inodeBitmaps.replace(group, bytes);
    }
    if (gained > 0) descriptors.adjust(group, "free_inodes_count", gained);
    if (gained > 0 && descriptors.areChecksummed) descriptors.adjust(group, "itable_unused", gained);
    disk.spill();
    yield;
  }
}

/** Counts the blocks that the kernel assumes to be in use in a group whose block bitmap is uninitialised. */
function impliedBlocks(geometry: ExtGeometry, { places }: Plan, group: number): number {
  const tables = LOCATION_FIELDS.map((name): Span => ({ start: places[group]![name], count: geometry.lengthOf(name) }));
  const own = tables.filter((span) => encloses(geometry.blocksOf(group), span));
  return totalOf([...geometry.groupHeaderOf(group), ...own]);
}

/** Makes every block bitmap and free count agree with `free`. A bitmap stays uninitialised if it can. */
export function* writeBlockBitmaps({ disk, geometry }: Basics, groups: Groups, plan: Plan, free: RunSet): Steps {
  const { descriptors, blockBitmaps } = groups;
  for (let group = 0; group < geometry.groupCount; group++) {
    const { start, count } = geometry.blocksOf(group);
    const spans = free.within(start, count);
    const freeCount = totalOf(spans);
    if (descriptors.get(group, "free_blocks_count") !== freeCount)
      descriptors.set(group, "free_blocks_count", freeCount);
    const isUninitialised = blockBitmaps.isUninitialised(group);
    const isLast = group === geometry.groupCount - 1;
    if (isUninitialised && !isLast && count - freeCount === impliedBlocks(geometry, plan, group)) continue;
    const bytes = Buffer.alloc(disk.blockSize, 0xff);
    const bits = new Bitset(bytes);
    for (const span of spans) bits.fill(span.start - start, span.count, false);
    if (isUninitialised || !bytes.equals(disk.view(plan.places[group]!.block_bitmap)))
      blockBitmaps.replace(group, bytes);
    disk.spill();
    yield;
  }
}
