import { type Readable, readBytes } from "../../device/device";
import { correctedSuperblock, weighSuperblock } from "../../parts/better-superblock";
import { bitmapBlocks } from "../../parts/bitmap";
import type { BetterSuperblock } from "../../seam/format";
import { wrongByteBefore } from "./inode";
import { FEATURE_CHECKSUMS, INODE, MAGIC, SUPERBLOCK } from "./structs";

const { fields } = SUPERBLOCK;

/** A checksum may point at the wrong byte. Without one, each total is stored twice, and fixes the size of a region. */
export function betterSuperblock(device: Readable): BetterSuperblock | undefined {
  if (device.size < SUPERBLOCK.size) return undefined;
  const bytes = readBytes(device, 0, SUPERBLOCK.size);
  const isSealed = (superblock: Buffer): boolean => (fields.features.get(superblock) & FEATURE_CHECKSUMS) !== 0;
  const wrongByte = wrongByteBefore(fields.checksum, bytes);
  const corrected = wrongByte && correctedSuperblock(bytes, wrongByte);
  if (corrected && fields.magic.get(corrected.bytes) === MAGIC && isSealed(corrected.bytes)) return corrected;

  const stored = SUPERBLOCK.read(bytes);
  if (stored.magic !== MAGIC) return undefined;
  const { block_size: blockSize } = stored;
  const tableBlocks = (inodes: number): number => Math.ceil((inodes * INODE.size) / blockSize);
  const alternatives = [
    { total_blocks: stored.blocks_per_group },
    { total_inodes: stored.inodes_per_group },
    { inode_table_start: stored.inode_bitmap_start + bitmapBlocks(stored.total_inodes, blockSize) },
  ];
  return weighSuperblock(SUPERBLOCK, bytes, alternatives, (values) => [
    values.total_blocks === values.blocks_per_group,
    values.total_blocks === Math.floor(device.size / blockSize),
    values.total_inodes === values.inodes_per_group,
    values.inode_table_start - values.inode_bitmap_start === bitmapBlocks(values.total_inodes, blockSize),
    values.data_blocks_start - values.inode_table_start === tableBlocks(values.total_inodes),
  ]);
}
