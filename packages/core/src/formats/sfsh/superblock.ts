import type { Clue } from "../../base/weigh";
import { type Readable, readBytes, readIfPresent } from "../../device/device";
import { correctedSuperblock, weighSuperblock } from "../../parts/superblock/better-superblock";
import { bitmapBlocks } from "../../parts/allocation/bitmap";
import type { BetterSuperblock } from "../../seam/format";
import { CLUES } from "../../wording/evidence";
import { checksumBefore, wrongByteBefore } from "./inode";
import { BLOCK_SIZES, FEATURE_CHECKSUMS, INODE, INODE_MAGIC, MAGIC, ROOT, SUPERBLOCK } from "./structs";

const { fields } = SUPERBLOCK;

/**
 * Looks for a wrong field in the superblock. A wrong checksum may identify the damaged byte. Otherwise, the evidence is
 * that each total is stored twice, and also determines the size of a region.
 */
export function betterSuperblock(device: Readable): BetterSuperblock | undefined {
  if (device.size < SUPERBLOCK.size) return undefined;
  const bytes = readBytes(device, 0, SUPERBLOCK.size);
  const hasChecksums = (superblock: Buffer): boolean => (fields.features.get(superblock) & FEATURE_CHECKSUMS) !== 0;
  const wrongByte = wrongByteBefore(fields.checksum, bytes);
  const corrected =
    wrongByte && correctedSuperblock(SUPERBLOCK, bytes, wrongByte, checksumBefore(fields.checksum, bytes));
  if (corrected && fields.magic.get(corrected.bytes) === MAGIC && hasChecksums(corrected.bytes)) return corrected;

  const stored = SUPERBLOCK.read(bytes);
  if (stored.magic !== MAGIC) return undefined;
  const { block_size: blockSize } = stored;
  const tableBlocks = (inodes: number, size = blockSize): number => Math.ceil((inodes * INODE.size) / size);
  const alternatives = [
    { total_blocks: stored.blocks_per_group },
    { total_inodes: stored.inodes_per_group },
    { inode_table_start: stored.inode_bitmap_start + bitmapBlocks(stored.total_inodes, blockSize) },
    { block_bitmap_start: 1 },
    { inode_bitmap_start: stored.block_bitmap_start + bitmapBlocks(stored.total_blocks, blockSize) },
    { data_blocks_start: stored.inode_table_start + tableBlocks(stored.total_inodes) },
    ...BLOCK_SIZES.map((block_size) => ({ block_size })),
  ];
  const holdsRoot = (position: number): boolean =>
    readIfPresent(device, position + ROOT * INODE.size, INODE.size)?.readUInt32LE() === INODE_MAGIC;
  const evidenceFor = (values: typeof stored): Clue[] => {
    const { block_size: size, block_bitmap_start: blockBits, inode_bitmap_start: inodeBits } = values;
    const { inode_table_start: table, data_blocks_start: data } = values;
    // Another program may make a region larger than it needs to be. That is valid, and must not be "corrected".
    const isPossible =
      BLOCK_SIZES.includes(size) &&
      blockBits > 0 &&
      inodeBits - blockBits >= bitmapBlocks(values.total_blocks, size) &&
      table - inodeBits >= bitmapBlocks(values.total_inodes, size) &&
      data - table >= tableBlocks(values.total_inodes, size) &&
      data <= values.total_blocks;
    const rootStart = holdsRoot(table * size) && readBytes(device, table * size + ROOT * INODE.size, INODE.size);
    return [
      CLUES.layoutPossible(isPossible, 2),
      CLUES.rootFound(rootStart !== false, 2),
      CLUES.rootDataFound(rootStart !== false && INODE.fields.direct.at(rootStart, 0) >= data),
      CLUES.blocksFitOneGroup(values.total_blocks === values.blocks_per_group),
      CLUES.fillsImage(values.total_blocks === Math.floor(device.size / size)),
      CLUES.inodesFitOneGroup(values.total_inodes === values.inodes_per_group),
      CLUES.bitmapFitsCount(table - inodeBits === bitmapBlocks(values.total_inodes, size)),
      CLUES.tableFitsCount(data - table === tableBlocks(values.total_inodes, size)),
    ];
  };
  const isVerified = hasChecksums(bytes) && stored.checksum === checksumBefore(fields.checksum, bytes);
  return weighSuperblock(SUPERBLOCK, bytes, alternatives, evidenceFor, isVerified);
}
