// Rule 2, for the superblock: its checksum, its backups, and what it leads to are all witnesses.
import { Bitset } from "../../../base/bitset";
import { copyOf, isZero } from "../../../base/buffers";
import { findWrongByte } from "../../../base/checksums";
import { despiteDamage } from "../../../base/errors";
import { KIB } from "../../../base/quantities";
import { encloses, endOf, single } from "../../../base/run-set";
import type { BytesField } from "../../../base/struct";
import { type Reading, weigh } from "../../../base/weigh";
import { type Readable, readBytes } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import { correctedSuperblock, outvotedSuperblock } from "../../../parts/better-superblock";
import type { BetterSuperblock } from "../../../seam/format";
import { typeOfMode } from "../../../seam/inode";
import { sealSuperblock, superblockChecksum } from "../checksums";
import { ALL_FEATURES, type Feature, obstaclesIn, RO_COMPAT, withFeatures } from "../features";
import {
  DESCRIPTOR,
  FIRST_ORDINARY_INODE,
  INODE,
  MAGIC,
  type Place,
  PLACES,
  RESERVED_INODES,
  SUPERBLOCK,
  SUPERBLOCK_POSITION,
  type SuperblockValues,
} from "../structs";
import { type Geometry, geometryOf, LARGEST_LOG_BLOCK_SIZE } from "./geometry";

const { fields } = SUPERBLOCK;

/** What fixes the layout. No program changes these without writing the backups too. */
const LAYOUT_FIELDS = [
  "inodes_count",
  "blocks_count",
  "first_data_block",
  "log_block_size",
  "log_cluster_size",
  "blocks_per_group",
  "clusters_per_group",
  "inodes_per_group",
  "first_ino",
  "inode_size",
  "desc_size",
  "reserved_gdt_blocks",
  "first_meta_bg",
] as const;
const LAYOUT_FEATURES: readonly Feature[] = ["meta_bg", "64bit", "flex_bg", "sparse_super", "sparse_super2"];
const GROUPS_WITH_BACKUPS = [1, 3, 5, 7, 9, 25];
/** Other file systems put their first mark within this. */
const FOREIGN_MARKS_END = 68 * KIB;

interface Copy {
  readonly bytes: Buffer;
  readonly geometry: Geometry;
}

const hasMagic = (bytes: Buffer): boolean => fields.magic.get(bytes) === MAGIC;
const isSealed = (bytes: Buffer): boolean => (fields.feature_ro_compat.get(bytes) & RO_COMPAT.metadata_csum) !== 0;

function isIntact(bytes: Buffer): boolean {
  return hasMagic(bytes) && (!isSealed(bytes) || fields.checksum.get(bytes) === superblockChecksum(bytes));
}

/** Undefined unless its numbers could describe a file system. */
function asCopy(device: Readable, bytes: Buffer): Copy | undefined {
  if (fields.log_block_size.get(bytes) > LARGEST_LOG_BLOCK_SIZE) return undefined;
  const geometry = geometryOf(bytes);
  return despiteDamage(() => {
    geometry.validate(device.size);
    return { bytes, geometry };
  });
}

/** Zeros past the end of the file. */
function bytesAt(device: Readable, position: number, length: number): Buffer {
  return position >= 0 && position + length <= device.size ? readBytes(device, position, length) : Buffer.alloc(length);
}

function isDirectoryAt(
  device: Readable,
  { blockSize, inodeSize }: Geometry,
  descriptor: Buffer,
  inode: number,
): boolean {
  const table = DESCRIPTOR.fields.inode_table.get(descriptor);
  const slot = bytesAt(device, table * blockSize + (inode - 1) * inodeSize, INODE.size / 2);
  return typeOfMode(INODE.fields.mode.get(slot)) === "directory" && INODE.fields.links_count.get(slot) > 0;
}

/** Whether the set bits that pad one of the first group's bitmaps begin just after so many items. */
function isPaddedFrom(device: Readable, geometry: Geometry, name: Place, items: number): boolean {
  const { blockSize } = geometry;
  const block = DESCRIPTOR.fields[name].get(bytesAt(device, geometry.descriptorPosition(0), blockSize));
  const bits = new Bitset(bytesAt(device, block * blockSize, blockSize));
  return (
    items > 0 &&
    items < 8 * blockSize &&
    bits.find(false, items - 1, 8 * blockSize) === items - 1 &&
    bits.find(false, items, 8 * blockSize) === 8 * blockSize
  );
}

/** The file's length in blocks, if a lone group's bitmap says that the file system ends there too. */
function lengthByBitmap(device: Readable, geometry: Geometry): number | undefined {
  const blocks = Math.floor(device.size / geometry.blockSize);
  return isPaddedFrom(device, geometry, "block_bitmap", blocks - geometry.firstBlock) ? blocks : undefined;
}

/** What the rest of the image says of a layout. A sound one has all of `needed`, and most have all of `usual`. */
function testimony(device: Readable, geometry: Geometry): Record<"needed" | "usual", boolean[]> {
  const { blockSize, blockCount, descriptorSize, features } = geometry;
  const table = bytesAt(device, geometry.descriptorPosition(0), blockSize);
  const placesOf = (group: number): number[] =>
    PLACES.map((name) => DESCRIPTOR.fields[name].get(table, group * descriptorSize));
  const headEnd = (group: number): number => endOf(geometry.headOf(group).at(-1) ?? { start: 0, count: 0 });
  const isPossible = (group: number): boolean =>
    placesOf(group).every((block) =>
      features.has("flex_bg")
        ? block >= headEnd(0) && block < blockCount
        : block >= headEnd(group) && encloses(geometry.blocksOf(group), single(block)),
    );
  const groups = Array.from(
    { length: Math.min(3, geometry.groupCount, geometry.descriptorsPerBlock) },
    (_, group) => group,
  );
  return {
    needed: [
      isDirectoryAt(device, geometry, table, RESERVED_INODES.root),
      groups.every(isPossible),
      geometry.firstInode === FIRST_ORDINARY_INODE || !isDirectoryAt(device, geometry, table, FIRST_ORDINARY_INODE),
      blockCount * blockSize <= device.size,
      blockCount === (lengthByBitmap(device, geometry) ?? blockCount),
    ],
    usual: [
      Math.floor(device.size / blockSize) === blockCount,
      Math.min(...placesOf(0)) === headEnd(0),
      isPaddedFrom(device, geometry, "inode_bitmap", geometry.inodesPerGroup),
    ],
  };
}

function backupAt(device: Readable, position: number): (Copy & { block: number }) | undefined {
  const bytes = bytesAt(device, position, SUPERBLOCK.size);
  const copy = isIntact(bytes) ? asCopy(device, bytes) : undefined;
  if (!copy) return undefined;
  const { geometry } = copy;
  const block = position / geometry.blockSize;
  const group = (block - geometry.firstBlock) / geometry.blocksPerGroup;
  // Revision 0 does not number its copies. An image within a container has its first superblock at such places too.
  const isNumbered = geometry.stored.block_group_nr === group || geometry.stored.rev_level === 0;
  return Number.isInteger(group) && group > 0 && isNumbered ? { ...copy, block } : undefined;
}

/** Where backups would lie: by the superblock's own word, then for each block size and each likely size of group. */
function* backupPositions(primary: Buffer): Generator<number> {
  const positionsFor = (log: number, perGroup: number): number[] =>
    GROUPS_WITH_BACKUPS.map((group) => (group * perGroup + Number(log === 0)) * (KIB << log));
  yield* positionsFor(fields.log_block_size.get(primary) % 8, fields.blocks_per_group.get(primary) || 1);
  for (let shrink = 0; shrink <= 5; shrink++) {
    for (let log = 0; log <= LARGEST_LOG_BLOCK_SIZE; log++)
      yield* positionsFor(log, Math.min(65_528, (8 * KIB) << log) >> shrink);
  }
}

/** A backup outlives its file system when another is made over it, so the start of the image must vouch for it. */
function isOfThisImage(
  device: Readable,
  primary: Buffer,
  { bytes, geometry, block }: Copy & { block: number },
): boolean {
  const { blockSize } = geometry;
  const isShared = (field: BytesField): boolean =>
    field.slice(primary).equals(field.slice(bytes)) && !isZero(field.slice(bytes));
  if (isShared(fields.uuid) || isShared(fields.hash_seed)) return true;
  if (isIntact(primary) && asCopy(device, primary)) return false;
  const placesBytes = 4 * PLACES.length;
  const descriptor = bytesAt(device, (block + 1) * blockSize, placesBytes);
  const hasBootSector = bytesAt(device, 510, 2).readUInt16LE() === 0xaa55;
  if (hasBootSector && !hasMagic(primary)) return false;
  return (
    descriptor.equals(bytesAt(device, geometry.descriptorPosition(0), placesBytes)) ||
    isDirectoryAt(device, geometry, descriptor, RESERVED_INODES.root) ||
    isZero(bytesAt(device, 0, FOREIGN_MARKS_END))
  );
}

function findBackup(device: Readable, primary: Buffer): ReturnType<typeof backupAt> {
  for (const position of backupPositions(primary)) {
    const backup = backupAt(device, position);
    if (backup && isOfThisImage(device, primary, backup)) return backup;
  }
  return undefined;
}

function changed(primary: Buffer, values: Partial<SuperblockValues>): Buffer {
  const bytes = copyOf(primary);
  SUPERBLOCK.write(bytes, values);
  sealSuperblock(bytes);
  return bytes;
}

function layoutOf(primary: SuperblockValues, { stored, features }: Geometry): Partial<SuperblockValues> {
  return {
    ...Object.fromEntries(LAYOUT_FIELDS.map((name) => [name, stored[name]])),
    rev_level: primary.rev_level === 1 ? 1 : stored.rev_level,
    ...withFeatures(primary, primary.rev_level === stored.rev_level ? LAYOUT_FEATURES : ALL_FEATURES, (feature) =>
      features.has(feature),
    ),
  };
}

/** Each changes one field to what the others imply. The file may be cut off, so its length alone implies nothing. */
function derivations(device: Readable, primary: Buffer): Partial<SuperblockValues>[] {
  const geometry = geometryOf(primary);
  const { stored, groupCount, features } = geometry;
  const firstBitmap = DESCRIPTOR.fields.block_bitmap.get(bytesAt(device, geometry.descriptorPosition(0), 4));
  return [
    { inodes_count: groupCount * stored.inodes_per_group },
    { inodes_per_group: stored.inodes_count / groupCount },
    { first_data_block: Number(stored.log_block_size === 0) },
    { log_block_size: stored.log_cluster_size },
    { log_cluster_size: stored.log_block_size },
    { blocks_per_group: stored.clusters_per_group },
    { clusters_per_group: stored.blocks_per_group },
    { blocks_count: (stored.log_block_size <= LARGEST_LOG_BLOCK_SIZE && lengthByBitmap(device, geometry)) || -1 },
    { rev_level: 1 },
    { first_ino: FIRST_ORDINARY_INODE },
    { desc_size: DESCRIPTOR.size },
    { reserved_gdt_blocks: firstBitmap - geometry.superblockOf(0) - 1 - geometry.descriptorBlocks },
    ...[256, 128, 512, 1024].map((inode_size) => ({ inode_size })),
    ...LAYOUT_FEATURES.map((feature) => withFeatures(stored, [feature], () => !features.has(feature))),
  ].filter((values) => Object.values(values).every((value) => Number.isInteger(value) && value >= 0));
}

function restored(primary: Buffer, backup: Copy & { block: number }): BetterSuperblock {
  const { stored, features } = backup.geometry;
  // Only the first superblock ever says that the journal is needed, so the journal itself is asked.
  const words = withFeatures(stored, ["needs_recovery"], () => features.has("has_journal"));
  const fault = hasMagic(primary) ? "does not match its checksum" : "is gone";
  const message = `the superblock ${fault}, so its backup in block ${backup.block} stands in`;
  const site = hasMagic(primary)
    ? { field: "checksum", expected: superblockChecksum(primary) }
    : { field: "magic", expected: MAGIC };
  return {
    bytes: changed(backup.bytes, { ...words, block_group_nr: 0, last_orphan: 0 }),
    step: {
      problem: { code: hasMagic(primary) ? "checksum-wrong" : "superblock-invalid", message, site, outvoted: true },
      action: `restore the superblock from its backup in block ${backup.block}`,
    },
  };
}

function isPlainlySound(device: Readable, { geometry }: Copy): boolean {
  // Until the journal is replayed, the rest of the image may be ahead or behind.
  if (geometry.features.has("needs_recovery")) return true;
  if (!testimony(device, geometry).needed.every(Boolean)) return false;
  const group = GROUPS_WITH_BACKUPS[0]!;
  const backup = geometry.features.has("metadata_csum")
    ? undefined
    : backupAt(device, geometry.superblockOf(group) * geometry.blockSize);
  return LAYOUT_FIELDS.every((name) => geometry.stored[name] === (backup?.geometry ?? geometry).stored[name]);
}

export function betterSuperblock(device: Readable): BetterSuperblock | undefined {
  const primary = bytesAt(device, SUPERBLOCK_POSITION, SUPERBLOCK.size);
  const checksum = fields.checksum.get(primary);
  const wrongByte =
    checksum === 0 ? undefined : findWrongByte("crc32c", fields.checksum.offset, checksum, superblockChecksum(primary));
  const corrected = wrongByte && correctedSuperblock(SUPERBLOCK, primary, wrongByte, superblockChecksum(primary));
  if (corrected && hasMagic(corrected.bytes) && isSealed(corrected.bytes)) return corrected;

  const stored = SUPERBLOCK.read(primary);
  const own = hasMagic(primary) ? asCopy(device, primary) : undefined;
  if (isIntact(primary)) {
    const isBeyondUs =
      obstaclesIn(stored).reading.length > 0 || (own?.geometry.features.has("64bit") && stored.blocks_count_hi > 0);
    if (isBeyondUs || (own && isPlainlySound(device, own))) return undefined;
  }
  const backup = findBackup(device, primary);
  if (backup && !isIntact(primary)) return restored(primary, backup);
  if (!hasMagic(primary)) return undefined;

  const readingOf = (bytes: Buffer, records: number): Reading<Buffer>[] => {
    const copy = asCopy(device, bytes);
    if (!copy) return [];
    const { needed, usual } = testimony(device, copy.geometry);
    const destroys =
      copy.geometry.blockCount < Math.max(own?.geometry.blockCount ?? 0, backup?.geometry.blockCount ?? 0);
    return [{ value: bytes, witnesses: [records, ...needed.map((holds) => holds && 2), ...usual], destroys }];
  };
  const best = weigh([
    ...readingOf(primary, 1),
    ...(backup ? readingOf(changed(primary, layoutOf(stored, backup.geometry)), 1) : []),
    ...derivations(device, primary).flatMap((values) => readingOf(changed(primary, values), 0)),
  ]);
  return best && best !== primary ? outvotedSuperblock(SUPERBLOCK, primary, best) : undefined;
}

/** Copies the superblock and descriptors to each group that keeps a backup of them. */
export function writeBackups(disk: Disk, geometry: Geometry): void {
  const { blockSize } = disk;
  const superblock = readBytes(disk, SUPERBLOCK_POSITION, SUPERBLOCK.size);
  for (let group = 1; group < geometry.groupCount; group++) {
    // A backup is never marked clean, so that using it forces a check.
    const numbered = (): Buffer => changed(superblock, { block_group_nr: Math.min(group, 0xffff), state: 0 });
    for (const { kind, start, count, firstIndex } of geometry.headOf(group)) {
      const original = geometry.descriptorPosition(firstIndex * geometry.descriptorsPerBlock);
      if (kind === "superblock") disk.write(numbered(), start * blockSize);
      if (kind === "descriptors") disk.write(readBytes(disk, original, count * blockSize), start * blockSize);
    }
  }
}
