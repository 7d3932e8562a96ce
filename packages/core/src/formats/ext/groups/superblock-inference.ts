// Decides whether ext's primary superblock can be used, and if not, proposes a replacement.
//
// Stronger evidence is tried first. If the checksum identifies one wrong byte, that byte is corrected. If the primary
// is missing or fails its checksum, a backup replaces it. A primary that is valid and agrees with its backup is always
// kept, whatever else is damaged.
//
// In the remaining cases the layout is inferred. The candidates are the primary, the primary with the backup's layout,
// and the primary with one field changed to the value that the other fields imply. Each candidate is scored by how well
// the first groups' structures fit it (see `evidenceFor`). The engine tests the winner against the whole image before
// it uses it.
import { Bitset } from "../../../base/bitset";
import { isZero } from "../../../base/buffers";
import { findWrongByte } from "../../../base/checksums";
import { encloses, endOf, single } from "../../../base/run-set";
import { type Reading, weigh } from "../../../base/weigh";
import type { Readable } from "../../../device/device";
import { correctedSuperblock, inferredSuperblock } from "../../../parts/superblock/better-superblock";
import type { BetterSuperblock } from "../../../seam/format";
import { superblockProblems } from "../../../wording/findings/ext-superblock";
import { CLUES } from "../../../wording/evidence";
import { superblockChecksum } from "../checksums";
import { ALL_FEATURES, type Feature, obstaclesIn, withFeatures } from "../features";
import {
  DESCRIPTOR,
  FIRST_ORDINARY_INODE,
  type GroupTable,
  LOCATION_FIELDS,
  RESERVED_INODES,
  SUPERBLOCK,
  type SuperblockValues,
} from "../structs";
import { backupAt, backupOfThisImage, backupSuperblock, restoredFrom, sharesIdentity } from "./backups";
import { type ExtGeometry, geometryOf, LARGEST_LOG_BLOCK_SIZE } from "./geometry";
import {
  asCopy,
  bytesAt,
  changed,
  type Copy,
  hasMagic,
  isDirectoryAt,
  isIntact,
  isSealed,
  primaryOf,
} from "./superblock-copies";

const { fields } = SUPERBLOCK;

/** The fields that determine the layout. A program that changes them should also write the backups. */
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

/** Whether the set bits that pad one of the first group's bitmaps begin right after the first `items` bits. */
function isPaddedFrom(device: Readable, geometry: ExtGeometry, name: GroupTable, items: number): boolean {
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

/**
 * Returns the file's length in blocks, if the padding of the only group's bitmap shows that the file system ends there
 * too.
 */
function lengthByBitmap(device: Readable, geometry: ExtGeometry): number | undefined {
  const blocks = Math.floor(device.size / geometry.blockSize);
  return isPaddedFrom(device, geometry, "block_bitmap", blocks - geometry.firstBlock) ? blocks : undefined;
}

/**
 * Tests a layout against the rest of the image. A valid layout passes all `needed` tests, and most pass all `usual`
 * ones.
 */
function evidenceFor(device: Readable, geometry: ExtGeometry): Record<"needed" | "usual", boolean[]> {
  const { blockSize, blockCount, descriptorSize, features } = geometry;
  const table = bytesAt(device, geometry.descriptorPosition(0), blockSize);
  const placesOf = (group: number): number[] =>
    LOCATION_FIELDS.map((name) => DESCRIPTOR.fields[name].get(table, group * descriptorSize));
  const headEnd = (group: number): number => endOf(geometry.groupHeaderOf(group).at(-1) ?? { start: 0, count: 0 });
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

function layoutOf(primary: SuperblockValues, { stored, features }: ExtGeometry): Partial<SuperblockValues> {
  return {
    ...Object.fromEntries(LAYOUT_FIELDS.map((name) => [name, stored[name]])),
    rev_level: primary.rev_level === 1 ? 1 : stored.rev_level,
    ...withFeatures(primary, primary.rev_level === stored.rev_level ? LAYOUT_FEATURES : ALL_FEATURES, (feature) =>
      features.has(feature),
    ),
  };
}

/**
 * Returns candidates that each change one field to the value that the others imply. The file may be cut off, so its
 * length alone implies nothing.
 */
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

function hasSameLayout(first: ExtGeometry, second: ExtGeometry): boolean {
  return (
    LAYOUT_FIELDS.every((name) => first.stored[name] === second.stored[name]) &&
    LAYOUT_FEATURES.every((feature) => first.features.has(feature) === second.features.has(feature)) &&
    first.stored.rev_level === second.stored.rev_level
  );
}

/**
 * Whether a valid primary can be accepted at once. This runs each time an image is opened, so it reads only a few
 * blocks.
 */
function isUndisputed(device: Readable, { bytes, geometry }: Copy): boolean {
  // Until the journal is replayed, the rest of the image may be newer or older than the superblock.
  if (geometry.features.has("needs_recovery")) return true;
  const backup = backupAt(device, geometry.superblockOf(1) * geometry.blockSize);
  if (backup && hasSameLayout(geometry, backup.geometry)) return isSealed(bytes) || !isSealed(backup.bytes);
  return !backup && evidenceFor(device, geometry).needed.every(Boolean);
}

function hasLostIdentity(primary: Buffer, backup: Buffer): boolean {
  return !isZero(fields.uuid.slice(backup)) && !sharesIdentity(primary, backup);
}

export function betterSuperblock(device: Readable): BetterSuperblock | undefined {
  const primary = primaryOf(device);
  const checksum = fields.checksum.get(primary);
  const wrongByte =
    checksum === 0 ? undefined : findWrongByte("crc32c", fields.checksum.offset, checksum, superblockChecksum(primary));
  const corrected = wrongByte && correctedSuperblock(SUPERBLOCK, primary, wrongByte, superblockChecksum(primary));
  if (corrected && hasMagic(corrected.bytes) && isSealed(corrected.bytes)) return corrected;

  const stored = SUPERBLOCK.read(primary);
  const own = hasMagic(primary) ? asCopy(device, primary) : undefined;
  const isUnsupported =
    obstaclesIn(stored).reading.length > 0 || (own?.geometry.features.has("64bit") && stored.blocks_count_hi > 0);
  if (isIntact(primary) && own && (isUnsupported || isUndisputed(device, own))) return undefined;
  const backup = backupOfThisImage(device, primary);
  // Without a checksum, a primary that is invalid and has lost its identity too was overwritten.
  const isOverwritten = !isIntact(primary) || (!own && !isSealed(primary) && !sharesIdentity(primary, backup?.bytes));
  if (backup && isOverwritten) return restoredFrom(primary, backup);
  if (isIntact(primary) && isUnsupported) return undefined;
  if (!hasMagic(primary)) return undefined;
  // Damage can clear metadata_csum itself, so that the primary seems to need no checksum. It can also erase the UUID.
  if (backup && !isSealed(primary) && (isSealed(backup.bytes) || hasLostIdentity(primary, backup.bytes)))
    return { ...restoredFrom(primary, backup), isInferred: true };

  const readingOf = (bytes: Buffer, records: number): Reading<Buffer>[] => {
    const copy = asCopy(device, bytes);
    if (!copy) return [];
    const { needed, usual } = evidenceFor(device, copy.geometry);
    const destroys =
      copy.geometry.blockCount < Math.max(own?.geometry.blockCount ?? 0, backup?.geometry.blockCount ?? 0);
    const evidence = [
      CLUES.valuesAreStored(records > 0, records),
      ...needed.map((holds) => CLUES.passesRequiredTest(holds, 2)),
      ...usual.map((holds) => CLUES.usualValue(holds)),
    ];
    return [{ value: bytes, evidence, destroys }];
  };
  const readings = [
    ...readingOf(primary, 1),
    ...(backup ? readingOf(changed(primary, layoutOf(stored, backup.geometry)), 1) : []),
    ...derivations(device, primary).flatMap((values) => readingOf(changed(primary, values), 0)),
  ];
  const best = weigh(readings);
  if (!best) return isOverwritten ? backupSuperblock(device) : undefined;
  if (best === primary) return undefined;
  const advice = backup && superblockProblems.backupAdvice(backup.block);
  return inferredSuperblock(
    SUPERBLOCK,
    primary,
    best,
    isSealed(primary) && isIntact(primary) ? { advice } : undefined,
    readings,
  );
}
