// Finds ext's backup superblocks, and chooses one to replace the primary.
//
// Some groups start with a copy of the superblock and the descriptors. Finding one is circular: its position depends on
// the block size and the group size, which are recorded in the superblock that is damaged. So the positions for all
// usual geometries are tried, and when necessary the first gigabyte is searched for the magic number. A candidate
// counts as a backup only if its checksum matches (if it has one), its geometry is possible, and that geometry puts a
// group's start exactly where the candidate was found.
//
// A valid backup can still be the wrong one. Formatting a disk again does not erase the backups of the earlier file
// system, and an interrupted resize leaves some backups out of date. Restoring such a backup would destroy the present
// file system, so there are two safeguards. `backupsAt` ranks the candidates, mainly by whether the primary descriptors
// agree with them and then by age. `isOfThisImage` requires evidence from the start of the image. The same UUID or hash
// seed is conclusive. Weaker signs are the same table locations, a root directory where the backup expects it, or a
// start that is all zeros. They count only for the best candidate of the full search.
//
// A backup that the user names with --superblock needs no such evidence. superblock-inference.ts decides whether a
// backup is needed at all.
import { isZero } from "../../../base/buffers";
import { GIB, KIB } from "../../../base/quantities";
import { alignedSpan, endOf } from "../../../base/run-set";
import { chunksOf, dataOf, type Readable } from "../../../device/device";
import type { Change } from "../../../device/store";
import type { BackupChoice, BetterSuperblock } from "../../../seam/format";
import { superblockProblems } from "../../../wording/findings/ext-superblock";
import { superblockRepairs } from "../../../wording/repairs/ext";
import { superblockChecksum } from "../checksums";
import { withFeatures } from "../features";
import { DESCRIPTOR, MAGIC, LOCATION_FIELDS, RESERVED_INODES, SUPERBLOCK } from "../structs";
import { LARGEST_LOG_BLOCK_SIZE } from "./geometry";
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

const GROUPS_WITH_BACKUPS = [1, 3, 5, 7, 9, 25, 27, 49];
/** Other file systems put their first signature within this many bytes. */
const FOREIGN_MARKS_END = 68 * KIB;
/** How far to search for a backup at an unusual position. With blocks of 4 KiB, this covers eight groups. */
const SEARCHED_BYTES = GIB;
/** A descriptor starts with the low halves of its three locations. */
const PLACES_BYTES = 4 * LOCATION_FIELDS.length;
const MAX_GROUPS_COMPARED = 256;

interface Backup extends Copy {
  readonly block: number;
  readonly group: number;
}

/** The backup at a byte position, if it is valid and its own geometry puts a backup there. */
export function backupAt(device: Readable, position: number): Backup | undefined {
  const bytes = bytesAt(device, position, SUPERBLOCK.size);
  const copy = isIntact(bytes) ? asCopy(device, bytes) : undefined;
  if (!copy) return undefined;
  const { geometry } = copy;
  const block = position / geometry.blockSize;
  const group = (block - geometry.firstBlock) / geometry.blocksPerGroup;
  // Revision 0 does not number its copies. Otherwise the number rules out the primary superblock of a nested image.
  const isNumbered = geometry.stored.block_group_nr === Math.min(group, 0xffff) || geometry.stored.rev_level === 0;
  return Number.isInteger(group) && group > 0 && isNumbered ? { ...copy, block, group } : undefined;
}

/**
 * Yields the usual positions of backups: first for the primary's geometry, then for each block size and likely group
 * size.
 */
function* usualPositions(primary: Buffer): Generator<number> {
  const positionsFor = (log: number, perGroup: number): number[] =>
    GROUPS_WITH_BACKUPS.map((group) => (group * perGroup + Number(log === 0)) * (KIB << log));
  yield* positionsFor(fields.log_block_size.get(primary) % 8, fields.blocks_per_group.get(primary) || 1);
  for (let shrink = 0; shrink <= 5; shrink++) {
    for (let log = 0; log <= LARGEST_LOG_BLOCK_SIZE; log++)
      yield* positionsFor(log, Math.min(65_528, (8 * KIB) << log) >> shrink);
  }
}

/** Every position near the start that holds the magic number, for programs that choose their own size of group. */
function* searchedPositions(device: Readable): Generator<number> {
  for (const span of dataOf(device).within(0, SEARCHED_BYTES)) {
    const whole = alignedSpan(span, KIB);
    for (const { bytes, position } of chunksOf(
      device,
      whole.start,
      Math.min(endOf(whole), device.size) - whole.start,
    )) {
      for (let at = 0; at + KIB <= bytes.length; at += KIB)
        if (fields.magic.get(bytes, at) === MAGIC) yield position + at;
    }
  }
}

/** Yields the locations in the descriptors after a backup, each with the position of the primary descriptor. */
function* placesAfter(device: Readable, { geometry, group }: Backup): Generator<Change> {
  const { blockSize, descriptorSize, descriptorsPerBlock, groupCount } = geometry;
  for (const { kind, start, count, firstIndex } of geometry.groupHeaderOf(group)) {
    const first = firstIndex * descriptorsPerBlock;
    const end = kind === "descriptors" ? Math.min(groupCount, first + count * descriptorsPerBlock) : first;
    for (let described = first; described < end; described++) {
      const bytes = bytesAt(device, start * blockSize + (described - first) * descriptorSize, PLACES_BYTES);
      yield { position: geometry.descriptorPosition(described), bytes };
    }
  }
}

/**
 * Counts the groups, among the first few hundred, whose primary descriptors have the same locations as the backup's.
 */
function confirmedGroups(device: Readable, backup: Backup): number {
  let [compared, confirmed] = [0, 0];
  for (const { position, bytes } of placesAfter(device, backup)) {
    confirmed += Number(!isZero(bytes) && bytes.equals(bytesAt(device, position, PLACES_BYTES)));
    if (++compared === MAX_GROUPS_COMPARED) break;
  }
  return confirmed;
}

/**
 * The valid backups at these positions, the likeliest first. A backup outlives its file system when another, with a
 * different geometry, is made over it, and an interrupted resize can leave one out of date. So one that the primary
 * descriptors confirm is preferred, then one of the newest file system, and then the one that was written last.
 */
function backupsAt(device: Readable, positions: Iterable<number>): Backup[] {
  const ranked = [...new Set(positions)]
    .flatMap((position) => backupAt(device, position) ?? [])
    .map((backup) => {
      const { mkfs_time, wtime } = backup.geometry.stored;
      const confirmed = confirmedGroups(device, backup);
      return { backup, ranks: [Number(confirmed > 0), mkfs_time, wtime, confirmed] };
    });
  const compare = (first: number[], second: number[]): number =>
    second.map((rank, index) => rank - first[index]!).find((difference) => difference !== 0) ?? 0;
  return ranked.toSorted((a, b) => compare(a.ranks, b.ranks)).map(({ backup }) => backup);
}

export function sharesIdentity(primary: Buffer, backup: Buffer | undefined): boolean {
  return [fields.uuid, fields.hash_seed].some(
    (field) => backup && field.slice(primary).equals(field.slice(backup)) && !isZero(field.slice(backup)),
  );
}

/** Whether the start of the image shows that a backup belongs to the file system that is there now. */
function isOfThisImage(device: Readable, primary: Buffer, { bytes, geometry, block }: Backup): boolean {
  const { blockSize } = geometry;
  if (sharesIdentity(primary, bytes)) return true;
  const descriptor = bytesAt(device, (block + 1) * blockSize, PLACES_BYTES);
  const hasSamePlaces = descriptor.equals(bytesAt(device, geometry.descriptorPosition(0), PLACES_BYTES));
  if (isIntact(primary) && asCopy(device, primary)) return hasSamePlaces && !isSealed(primary);
  const hasBootSector = bytesAt(device, 510, 2).readUInt16LE() === 0xaa55;
  if (hasBootSector && !hasMagic(primary)) return false;
  return (
    hasSamePlaces ||
    isDirectoryAt(device, geometry, descriptor, RESERVED_INODES.root) ||
    isZero(bytesAt(device, 0, FOREIGN_MARKS_END))
  );
}

/** Every backup that can be found. This reads the first gigabyte of the image. */
function allBackups(device: Readable, primary: Buffer): Backup[] {
  return backupsAt(device, [...usualPositions(primary), ...searchedPositions(device)]);
}

/** The backup that can be used without asking the user, because the start of the image confirms it. */
export function backupOfThisImage(device: Readable, primary: Buffer): Backup | undefined {
  const backup = backupsAt(device, usualPositions(primary)).find((each) => isOfThisImage(device, primary, each));
  if (!backup || sharesIdentity(primary, backup.bytes)) return backup;
  // The other signs can be left over from an older file system, so they count only for the likeliest backup of all.
  const likeliest = allBackups(device, primary)[0]!;
  return isOfThisImage(device, primary, likeliest) ? likeliest : undefined;
}

export function restoredFrom(primary: Buffer, backup: Backup, isChosen = false): BetterSuperblock {
  const { stored, features } = backup.geometry;
  // Only the primary records whether the journal needs recovery. Setting the feature makes recovery examine the
  // journal.
  const words = withFeatures(stored, ["needs_recovery"], () => features.has("has_journal"));
  const isReplacedOnRequest = isChosen && isIntact(primary);
  // The head of the orphan list is also recorded only in the primary.
  const last_orphan = isReplacedOnRequest ? fields.last_orphan.get(primary) : 0;
  const { block } = backup;
  const problem: BetterSuperblock["step"]["problem"] = isReplacedOnRequest
    ? {
        code: "superblock-invalid",
        message: superblockProblems.ignoredForBackup(block),
        warning: true,
      }
    : hasMagic(primary) && !isIntact(primary)
      ? {
          code: "checksum-wrong",
          message: superblockProblems.checksumWithBackup(block),
          site: { field: "checksum", expected: superblockChecksum(primary) },
        }
      : {
          code: "superblock-invalid",
          message: hasMagic(primary)
            ? superblockProblems.damagedWithBackup(block)
            : superblockProblems.missingWithBackup(block),
          site: hasMagic(primary) ? {} : { field: "magic", expected: MAGIC },
        };
  return {
    bytes: changed(backup.bytes, { ...words, block_group_nr: 0, last_orphan }),
    source: { block: backup.block, blockSize: backup.geometry.blockSize },
    step: {
      problem: { ...problem, isCorrectedInMemory: true },
      action: superblockRepairs.restored(block),
    },
  };
}

/**
 * Copies the locations of bitmaps and inode tables from the descriptors that follow a backup, where they differ from
 * the primary's. The backup's counts and flags are left out, because nothing keeps them up to date.
 */
function placesFrom(device: Readable, backup: Backup): Change[] {
  return [...placesAfter(device, backup)].filter(({ position, bytes }) => {
    const blocks = LOCATION_FIELDS.map((name) => DESCRIPTOR.fields[name].get(bytes));
    const isPossible = blocks.every((block) => block > 0 && block < backup.geometry.blockCount);
    return isPossible && position < device.size && !bytes.equals(bytesAt(device, position, PLACES_BYTES));
  });
}

function chosenBackup(device: Readable, block: number, blockSize: number | undefined): Backup | undefined {
  const sizes =
    blockSize !== undefined ? [blockSize] : Array.from({ length: LARGEST_LOG_BLOCK_SIZE + 1 }, (_, log) => KIB << log);
  return backupsAt(
    device,
    sizes.map((size) => block * size),
  ).find((backup) => backup.block === block);
}

export function backupSuperblock(
  device: Readable,
  { block, blockSize }: BackupChoice = {},
): BetterSuperblock | undefined {
  const primary = primaryOf(device);
  if (block !== undefined) {
    const backup = chosenBackup(device, block, blockSize);
    return backup && { ...restoredFrom(primary, backup, true), otherChanges: placesFrom(device, backup) };
  }
  const backup = allBackups(device, primary).find(
    ({ geometry }) => geometry.blockSize === (blockSize ?? geometry.blockSize),
  );
  return backup && restoredFrom(primary, backup);
}
