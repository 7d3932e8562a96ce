import { roundUp } from "../../base/quantities";
import { type Readable, readIfPresent } from "../../device/device";
import { weighSuperblock } from "../../parts/better-superblock";
import type { BetterSuperblock } from "../../seam/format";
import { BLOCK_SIZE, INODE, MAGIC, SUPERBLOCK } from "./structs";

export const MAX_BLOCKS = 2 ** 16;
export const INODES_PER_BLOCK = BLOCK_SIZE / INODE.size;

export function inodesFor(blocks: number): number {
  return roundUp(blocks / 4, INODES_PER_BLOCK);
}

/** A program that divides in whole numbers gets the second count. */
export function isUsualInodeCount(inodes: number, blocks: number): boolean {
  return [inodesFor(blocks), inodesFor(blocks - (blocks % 4))].includes(inodes);
}

/** The fields that follow from the sizes of the bitmap and the inode table. */
export function derivedFields(
  bitmap: number,
  table: number,
): { first_inodeblk: number; inode_cnt: number; first_datablk: number } {
  return { first_inodeblk: 1 + bitmap, inode_cnt: table * INODES_PER_BLOCK, first_datablk: 1 + bitmap + table };
}

/** Each of the two sizes has two fields that follow from it, and both follow from the count of blocks. */
export function betterSuperblock(device: Readable): BetterSuperblock | undefined {
  const bytes = readIfPresent(device, 0, SUPERBLOCK.size);
  const stored = bytes && SUPERBLOCK.read(bytes);
  if (!bytes || stored?.magic !== MAGIC) return undefined;
  const length = Math.floor(device.size / BLOCK_SIZE);
  const alternatives = [
    { block_cnt: length },
    { block_size: BLOCK_SIZE },
    { bmap_size: stored.first_inodeblk - 1 },
    { inode_blocks: stored.inode_cnt / INODES_PER_BLOCK },
  ];
  return weighSuperblock(SUPERBLOCK, bytes, alternatives, (values) => {
    const { block_cnt: blocks } = values;
    const derived = derivedFields(values.bmap_size, values.inode_blocks);
    return [
      values.block_size === BLOCK_SIZE && 2,
      blocks > values.first_datablk && blocks <= Math.min(MAX_BLOCKS, 8 * BLOCK_SIZE * values.bmap_size) && 2,
      blocks === length,
      isUsualInodeCount(values.inode_cnt, blocks),
      values.first_inodeblk === derived.first_inodeblk,
      values.inode_cnt === derived.inode_cnt,
      values.first_datablk === derived.first_datablk,
    ];
  });
}
