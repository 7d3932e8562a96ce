// Reads and writes the copies of ext's superblock, before anything else about the image is known.
import { copyOf } from "../../../base/buffers";
import { catchingDamage } from "../../../base/errors";
import { type Readable, readBytes, readIfPresent } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import { typeOfMode } from "../../../seam/inode";
import { sealSuperblock, superblockChecksum } from "../checksums";
import { RO_COMPAT } from "../features";
import { DESCRIPTOR, INODE, MAGIC, SUPERBLOCK, SUPERBLOCK_POSITION, type SuperblockValues } from "../structs";
import { type ExtGeometry, geometryOf, LARGEST_LOG_BLOCK_SIZE } from "./geometry";

const { fields } = SUPERBLOCK;

export interface Copy {
  readonly bytes: Buffer;
  readonly geometry: ExtGeometry;
}

export const hasMagic = (bytes: Buffer): boolean => fields.magic.get(bytes) === MAGIC;
export const isSealed = (bytes: Buffer): boolean =>
  (fields.feature_ro_compat.get(bytes) & RO_COMPAT.metadata_csum) !== 0;

export function isIntact(bytes: Buffer): boolean {
  return hasMagic(bytes) && (!isSealed(bytes) || fields.checksum.get(bytes) === superblockChecksum(bytes));
}

/** Decodes a superblock. Returns undefined unless its numbers could describe a file system. */
export function asCopy(device: Readable, bytes: Buffer): Copy | undefined {
  if (fields.log_block_size.get(bytes) > LARGEST_LOG_BLOCK_SIZE) return undefined;
  const geometry = geometryOf(bytes);
  return catchingDamage(() => {
    geometry.validate(device.size);
    return { bytes, geometry };
  });
}

/** Returns zeros if the range is not within the file. */
export function bytesAt(device: Readable, position: number, length: number): Buffer {
  return readIfPresent(device, position, length) ?? Buffer.alloc(length);
}

export function primaryOf(device: Readable): Buffer {
  return bytesAt(device, SUPERBLOCK_POSITION, SUPERBLOCK.size);
}

export function isDirectoryAt(
  device: Readable,
  { blockSize, inodeSize }: ExtGeometry,
  descriptor: Buffer,
  inode: number,
): boolean {
  const table = DESCRIPTOR.fields.inode_table.get(descriptor);
  const slot = bytesAt(device, table * blockSize + (inode - 1) * inodeSize, INODE.size / 2);
  return typeOfMode(INODE.fields.mode.get(slot)) === "directory" && INODE.fields.links_count.get(slot) > 0;
}

export function changed(primary: Buffer, values: Partial<SuperblockValues>): Buffer {
  const bytes = copyOf(primary);
  SUPERBLOCK.write(bytes, values);
  sealSuperblock(bytes);
  return bytes;
}

/** Copies the superblock and descriptors to each group that keeps a backup of them. */
export function writeBackups(disk: Disk, geometry: ExtGeometry): void {
  const { blockSize } = disk;
  const superblock = readBytes(disk, SUPERBLOCK_POSITION, SUPERBLOCK.size);
  for (let group = 1; group < geometry.groupCount; group++) {
    // A backup is never marked clean, so that using it forces a check.
    const numbered = (): Buffer => changed(superblock, { block_group_nr: Math.min(group, 0xffff), state: 0 });
    for (const { kind, start, count, firstIndex } of geometry.groupHeaderOf(group)) {
      const original = geometry.descriptorPosition(firstIndex * geometry.descriptorsPerBlock);
      if (kind === "superblock") disk.write(numbered(), start * blockSize);
      if (kind === "descriptors") disk.write(readBytes(disk, original, count * blockSize), start * blockSize);
    }
    disk.spill();
  }
}
