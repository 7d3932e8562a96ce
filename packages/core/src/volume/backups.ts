// Opens an image through a backup of its superblock, where the user has chosen the backup or named the format.
import { catchingDamage, type InodekitError, refusal, unsupported } from "../base/errors";
import type { Readable } from "../device/device";
import { CODED_FORMATS } from "../formats";
import type { BackupChoice, Format } from "../seam/format";
import { notAnImage, probe, probeDeeply, superblockOf } from "./detect";
import { lacksOnlyMagic } from "./forced-format";
import { anyLookalike, likelyLookalike } from "./lookalikes";

function firstWithBackups(): Format {
  return CODED_FORMATS.find((format) => format.backupSuperblock !== undefined)!;
}

/** The format that a backup superblock belongs to, changed so that it reads the image with that backup. */
function readThroughBackup(keeper: Format, device: Readable, choice?: BackupChoice): Format | undefined {
  const backup = keeper.backupSuperblock?.(device, choice);
  const format = backup && CODED_FORMATS.find((each) => each.backupSuperblock && each.probe(backup.bytes));
  return format && { ...format, betterSuperblock: () => backup };
}

/** For a device of no known format, when the user says what it holds. The start must not be another kind of disk. */
export function withAnyBackup(named: Format | undefined, device: Readable): Format | undefined {
  const lookalike = likelyLookalike(device);
  if (!named?.backupSuperblock || (lookalike ? !lookalike.isArchive : lacksOnlyMagic(device, named))) return undefined;
  const restored = readThroughBackup(named, device);
  // The primary may have survived behind the first bytes of an archive.
  const intact = CODED_FORMATS.find((each) => each.backupSuperblock && each.probe(superblockOf(device, each)));
  return restored && (intact ?? restored);
}

/** For a device of no known format. A backup may have outlived its file system, so only the user can say to use it. */
export function backupAdvice(device: Readable): InodekitError | undefined {
  const format = anyLookalike(device) ? undefined : readThroughBackup(firstWithBackups(), device);
  const block = format?.betterSuperblock?.(device)?.source?.block;
  return (
    format &&
    unsupported(
      `is not an image of a known format at its start, but block ${block} holds a backup superblock of ${format.name}; if that is what it held last, give --format ${format.name}`,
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

/** Unless the user names the format too, an image that is plainly something else is refused. */
export function withChosenBackup(named: Format | undefined, device: Readable, choice: BackupChoice): Format {
  const found = named ?? probe(device);
  if (!found && likelyLookalike(device)) throw notAnImage(device);
  const keeper = found ?? firstWithBackups();
  if (!keeper.backupSuperblock)
    throw refusal("EINVAL", `${keeper.name} keeps no backup of its superblock; leave out --superblock`);
  // A block size alone chooses among the backups only if the primary is gone.
  const present = choice.block === undefined ? probeDeeply(device) : undefined;
  if (present) return requireBlockSize(present, device, choice);
  if (found && namesPrimary(found, device, choice)) return probe(device)!;
  const format = readThroughBackup(keeper, device, choice);
  if (format) return format;
  const size = choice.blockSize === undefined ? "" : `, with blocks of ${choice.blockSize} bytes`;
  const other = keeper.backupSuperblock(device)?.source;
  const advice = other
    ? `there is one in block ${other.block}, with blocks of ${other.blockSize} bytes`
    : "no other backup was found either";
  const place = choice.block === undefined ? "the image" : `block ${choice.block}`;
  throw refusal("EINVAL", `${place} holds no valid backup superblock${size}; ${advice}`);
}
