// Computes the superblock's values for an existing file system at a new size.
import { clamp, KIB, roundUp } from "../../../base/quantities";
import { ExtGeometry } from "../groups/geometry";
import { hasFewInodes, isGroupLongEnough, defaultInodeCount, withoutShortLastGroup } from "../making/counts";

const COUNT_LIMIT = 2 ** 32;
/** An image that was made to fit its content has at most this many free inodes. */
const MAX_FREE_INODES_IF_FITTED = 48;
/** The fraction of the added space that longer inode tables may use. */
const MAX_INODE_TABLE_FRACTION = 1 / 8;

/**
 * With sparse_super2, the superblock names the groups that have backups: usually group 1 and the last group. e2fsprogs
 * assumes that the second of them is the last group, so that backup follows the end of the file system.
 */
function backupGroupsFor(old: ExtGeometry, groupCount: number): readonly number[] {
  if (!old.features.has("sparse_super2") || groupCount === old.groupCount) return old.backupGroups;
  const last = groupCount - 1;
  if (last === 0) return [0, 0];
  const [first = 0, second = 0] = old.backupGroups;
  // A file system with fewer than three groups cannot record that it should have two backups, so two are assumed.
  if (old.groupCount === 1 || (old.groupCount === 2 && first + second > 0)) return [1, last > 1 ? last : 0];
  if (first === 0 && second === 1 && groupCount < old.groupCount) return old.backupGroups;
  const kept = first > last ? 1 : first;
  return [kept, second === 0 || last === kept ? 0 : last];
}

/**
 * Returns a larger number of inodes per group for a file system that grows to the geometry `usual`, or undefined to
 * keep the old number.
 *
 * Every group has the same number of inodes, so an image that was small, or was made to fit its content, would still
 * have very few after growing. While there is only one group, no inode number depends on that count, so it can be
 * raised. If the image's creator chose few inodes for its size, and they are not used up, that choice is kept.
 */
export function raisedInodesPerGroup(old: ExtGeometry, usual: ExtGeometry): number | undefined {
  const { blockSize, inodeSize, inodesPerGroup } = old;
  if (old.groupCount > 1 || usual.groupCount === 1 || !hasFewInodes(old)) return undefined;
  if (hasFewInodes(old, old.blockCount) && old.stored.free_inodes_count > MAX_FREE_INODES_IF_FITTED) return undefined;
  const step = Math.max(8, blockSize / inodeSize);
  const affordable = ((usual.blockCount - old.blockCount) * blockSize * MAX_INODE_TABLE_FRACTION) / inodeSize;
  const count = Math.min(
    roundUp(defaultInodeCount(usual.blockCount * blockSize) / usual.groupCount, step),
    Math.floor(affordable / usual.groupCount / step) * step,
    8 * blockSize,
    // e2fsprogs rejects more, so that the count of free inodes always fits 16 bits.
    2 ** 16 - step,
  );
  return count > inodesPerGroup ? count : undefined;
}

/** Returns the geometry for exactly this many blocks, even if its last group is too short to use. */
export function exactGeometry(old: ExtGeometry, blocks: number, inodesPerGroup = old.inodesPerGroup): ExtGeometry {
  const { stored, features, blockSize } = old;
  const { groupCount, descriptorBlocks } = new ExtGeometry({ ...stored, blocks_count: blocks });
  // The descriptor table grows into the reserved blocks, and gives blocks back to them when it shrinks.
  const reserved = stored.reserved_gdt_blocks + old.descriptorBlocks - descriptorBlocks;
  const percentForRoot = (stored.r_blocks_count * 100) / old.blockCount;
  const values = {
    ...stored,
    blocks_count: blocks,
    inodes_per_group: inodesPerGroup,
    inodes_count: groupCount * inodesPerGroup,
    r_blocks_count: Math.floor((percentForRoot * blocks) / 100),
    reserved_gdt_blocks: features.has("resize_inode") ? clamp(reserved, 0, blockSize / 4) : stored.reserved_gdt_blocks,
    first_meta_bg: features.has("meta_bg") ? Math.min(stored.first_meta_bg, descriptorBlocks) : stored.first_meta_bg,
    // The kernel computes this again when it finds 0.
    overhead_clusters: 0,
  };
  return new ExtGeometry(values, backupGroupsFor(old, groupCount));
}

/**
 * Returns the geometry for this many blocks, without a last group that is too short. Growth keeps all of the old
 * blocks.
 */
export function newGeometry(old: ExtGeometry, blocks: number): ExtGeometry {
  const minimum = Math.min(old.blockCount, blocks > old.blockCount ? Infinity : old.firstBlock + 1);
  return withoutShortLastGroup(Math.max(blocks, minimum), (count) => exactGeometry(old, Math.max(count, minimum)));
}

/** Returns the reason why this file system cannot grow to this many blocks, or undefined if no limit is exceeded. */
export function limitExceeded(old: ExtGeometry, blocks: number): string | undefined {
  if (blocks <= old.blockCount) return undefined;
  if (blocks >= COUNT_LIMIT) return `inodekit handles only file systems with fewer than 2^32 blocks`;
  const geometry = exactGeometry(old, blocks);
  if (geometry.stored.inodes_count >= COUNT_LIMIT) return "it would have 2^32 inodes or more";
  if (geometry.groupCount === old.groupCount || isGroupLongEnough(geometry, 0)) return undefined;
  return `its group descriptors would not fit in a group of ${old.blocksPerGroup} blocks of ${old.blockSize / KIB}K`;
}
