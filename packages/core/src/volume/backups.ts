// Opens an image through a backup of its superblock, where the user has chosen the backup or named the format.
import { catchingDamage, type InodekitError, refusal, unsupported } from "../base/errors";
import type { Readable } from "../device/device";
import { CODED_FORMATS } from "../formats";
import type { BackupChoice, Format } from "../seam/format";
import { notAnImage, probe, probeDeeply, superblockOf } from "./detect";
import { lacksOnlyMagic } from "./forced-format";
import { anyForeignFormat, isArchive, likelyForeignFormat } from "./foreign-formats";

function firstWithBackups(): Format {
  return CODED_FORMATS.find((format) => format.backupSuperblock !== undefined)!;
}

/** Finds a backup superblock, and returns its format, adapted to read the image through that backup. */
function readThroughBackup(candidate: Format, device: Readable, choice?: BackupChoice): Format | undefined {
  const backup = candidate.backupSuperblock?.(device, choice);
  const format = backup && CODED_FORMATS.find((each) => each.backupSuperblock && each.probe(backup.bytes));
  return format && { ...format, betterSuperblock: () => backup };
}

/**
 * For a device of no known format, when the user has named one. The device must not start like another kind of disk.
 */
export function withAnyBackup(named: Format | undefined, device: Readable): Format | undefined {
  const foreign = likelyForeignFormat(device);
  if (!named?.backupSuperblock || (foreign ? !isArchive(foreign) : lacksOnlyMagic(device, named))) return undefined;
  const restored = readThroughBackup(named, device);
  // If the start of an archive was written over the image, the primary superblock after it may have survived.
  const intact = CODED_FORMATS.find((each) => each.backupSuperblock && each.probe(superblockOf(device, each)));
  return restored && (intact ?? restored);
}

/**
 * For a device of no known format. A backup may be left over from an earlier file system, so this only tells the user
 * about it.
 */
export function backupAdvice(device: Readable): InodekitError | undefined {
  const format = anyForeignFormat(device) ? undefined : readThroughBackup(firstWithBackups(), device);
  const block = format?.betterSuperblock?.(device)?.source?.block;
  return (
    format &&
    unsupported(
      `is not an image of a known format at its start, but block ${block} holds a backup superblock of ${format.name}; if that was the image's most recent format, give --format ${format.name}`,
    )
  );
}

function requireBlockSize(format: Format, device: Readable, { blockSize }: BackupChoice): Format {
  if (!format.backupSuperblock) throw unsupported(`holds ${format.name}, which keeps no backup of its superblock`);
  const actual = format.blockSizeOf(format.betterSuperblock?.(device)?.bytes ?? superblockOf(device, format));
  if (actual === blockSize) return format;
  throw refusal("EINVAL", `has blocks of ${actual} bytes, not ${blockSize}; leave out the block size`);
}

function namesPrimary(format: Format, device: Readable, { block, blockSize }: BackupChoice): boolean {
  const superblock = superblockOf(device, format);
  if (!block || probe(device)?.superblock.struct !== format.superblock.struct) return false;
  const actual = catchingDamage(() => format.blockSizeOf(superblock));
  return actual !== undefined && actual === (blockSize ?? actual) && block * actual === format.superblock.position;
}

/**
 * Reads an image through the backup that the user chose. An image that is clearly another kind of file is refused,
 * unless the user has also named the format.
 */
export function withChosenBackup(named: Format | undefined, device: Readable, choice: BackupChoice): Format {
  const found = named ?? probe(device);
  if (!found && likelyForeignFormat(device)) throw notAnImage(device);
  const candidate = found ?? firstWithBackups();
  if (!candidate.backupSuperblock)
    throw refusal("EINVAL", `${candidate.name} keeps no backup of its superblock; leave out --superblock`);
  // If only a block size was given, a backup is used only when the primary superblock is lost.
  const present = choice.block === undefined ? probeDeeply(device) : undefined;
  if (present) return requireBlockSize(present, device, choice);
  if (found && namesPrimary(found, device, choice)) return probe(device)!;
  const format = readThroughBackup(candidate, device, choice);
  if (format) return format;
  const size = choice.blockSize === undefined ? "" : `, with blocks of ${choice.blockSize} bytes`;
  const other = candidate.backupSuperblock(device)?.source;
  const advice = other
    ? `there is one in block ${other.block}, with blocks of ${other.blockSize} bytes`
    : "no other backup was found either";
  const place = choice.block === undefined ? "the image" : `block ${choice.block}`;
  throw refusal("EINVAL", `${place} holds no valid backup superblock${size}; ${advice}`);
}
