// Determines which edition an image's files belong to. The two magic numbers differ in only two bits, and a repair as
// the wrong edition would truncate every large file, so the magic number is compared with the inodes.
import { MIB } from "../../base/quantities";
import { chunksOf, type Readable, readIfPresent } from "../../device/device";
import type { PointerShape } from "../../parts/mapping/pointer-shape";
import { DIRECT_BLOCKS } from "./content";
import { type Edition, EDITIONS } from "./editions";
import { BLOCK_SIZES, INODE, SUPERBLOCK, TYPE_FILE } from "./structs";

/**
 * This is enough for one inode per block of the largest image. A damaged superblock may describe a far larger table.
 */
const MAX_SEARCHED_BYTES = MIB;

/** Whether an inode has a pointer for each of `needed` blocks and none after them. */
function mapsExactly(device: Readable, blockSize: number, shape: PointerShape, raw: Buffer, needed: number): boolean {
  if (needed > shape.maxBlocks) return false;
  return shape.roots.every(({ field, base, depth, logical }) => {
    const pointer = field.get(raw, base);
    if (logical >= needed) return true;
    if (pointer === 0 || depth === 0) return pointer !== 0;
    const block = readIfPresent(device, pointer * blockSize, blockSize);
    if (!block) return false;
    for (let slot = 0; slot < shape.fanOut; slot++)
      if ((shape.pointers.at(block, slot) !== 0) !== logical + slot < needed) return false;
    return true;
  });
}

/**
 * Whether the files show that the image is not of this edition. Only files of more than two blocks are stored
 * differently. At least one must be valid in the other edition and none in this one; otherwise the magic number decides.
 */
export function contradicts(edition: Edition, device: Readable, superblock: Buffer): boolean {
  const { block_size: blockSize, inode_table_start: start, inode_table_size: size } = SUPERBLOCK.read(superblock);
  if (!BLOCK_SIZES.includes(blockSize) || start + size > device.size) return false;
  const readings = EDITIONS.map((each) => ({ each, shape: each.largeShape(blockSize) }));
  let fitsOther = false;
  for (const { bytes } of chunksOf(device, start, Math.min(size, MAX_SEARCHED_BYTES))) {
    for (let base = 0; base + INODE.size <= bytes.length; base += INODE.size) {
      const needed = Math.ceil(INODE.fields.size.get(bytes, base) / blockSize);
      if (needed <= DIRECT_BLOCKS) continue;
      const raw = bytes.subarray(base, base + INODE.size);
      for (const { each, shape } of readings) {
        const isLargeFile = INODE.fields.type.get(raw) === (TYPE_FILE | each.flags);
        if (!isLargeFile || !mapsExactly(device, blockSize, shape, raw, needed)) continue;
        if (each === edition) return false;
        fitsOther = true;
      }
    }
  }
  return fitsOther;
}
