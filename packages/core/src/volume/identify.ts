// Opening an image: finding the file system in a file, and detecting its format.
//
// Nothing outside an image says what it holds, and the image may be damaged. Reading it as the wrong format would
// report false errors, and writing to it would destroy it. So detection works from the strongest evidence to the
// weakest, and refuses an image instead of guessing.
//
// 1. Find the byte range (placement.ts). It is the partition or offset that the user gave; otherwise the only partition
//    of a known format; otherwise, if there is no partition table, the whole file.
// 2. Look for a magic number (`probe` in detect.ts). The formats that a magic number alone identifies are tried in a
//    fixed order. A match is rejected if the file is certainly something else, such as a tar archive or a qcow2 disk
//    (foreign-formats.ts), because the superblock then belongs to something inside that file, or is there by chance.
// 3. Try the remaining formats, which are built from descriptions. Some have a short magic number or none, and several
//    share one, so each also examines the geometry and the root directory, and returns a number of doubts. The format
//    with the fewest doubts wins. A tie goes to the format under which the image has the fewest inconsistencies.
// 4. If there is no match, or only a doubtful one, ask the formats that are written as code whether they can
//    reconstruct a damaged superblock from the rest of the image (`probeDeeply`).
// 5. If the user named a format, it is tried before step 2, and an image that clearly has another format is refused. If
//    the image shows no format at all, it is read as the named one, through a backup superblock (backups.ts) or with
//    its magic number corrected in memory (forced-format.ts).
// 6. Otherwise, fail with the most helpful message that applies: the image has a backup superblock, is another kind of
//    file, is blank, or nearly has the magic number of a known format.
import { namingSubject, damage, tolerating, unsupported } from "../base/errors";
import type { ProgressCallback } from "../base/steps";
import { decode } from "../base/text";
import type { Device, Readable } from "../device/device";
import { Disk } from "../device/disk";
import { openImageFile, type StoreOptions } from "../device/locked-file";
import { readPartitionTable } from "../device/partitions";
import { readingFile } from "../device/regular-file";
import { memoryStore, plainStore, type Store } from "../device/store";
import { statIfPresent } from "../host/files";
import type { HostPath } from "../host/path";
import type { BackupChoice, BetterSuperblock, Format } from "../seam/format";
import { VOLUME_FINDINGS } from "../wording/findings/volume";
import { backupAdvice, withAnyBackup, withChosenBackup } from "./backups";
import { bestShippedFormat, chooseAmong, notAnImage, probeDeeply, superblockOf } from "./detect";
import { bestFitting, forcedFormat, lacksOnlyMagic, type ErrorCounter, describeNearMatch } from "./forced-format";
import { certainForeignFormat, likelyForeignFormat } from "./foreign-formats";
import { type DiskLayout, locateFileSystem, type LocationOptions } from "./placement";
import { Volume } from "./volume";

/** A file on the host, bytes in memory, or a store that the caller made. */
export type ImageSource = HostPath | Uint8Array | Store;

export interface OpeningOptions extends StoreOptions, LocationOptions {
  /**
   * Read the image as whichever of these editions fits best, whatever its magic number. An image that clearly has
   * another format is refused.
   */
  readonly formats?: readonly [Format, ...Format[]] | undefined;
  /**
   * The format comes from the tool, such as e2fsck, and not from the user. It is forced only on an image in which
   * nothing but the magic number is wrong.
   */
  readonly isImplied?: boolean | undefined;
  /** An image that clearly has another format is read as that format, instead of being refused. */
  readonly mayBeOther?: boolean | undefined;
  /** `formats` names the format that the image is converted to, so it is no evidence for the image's own edition. */
  readonly isConverted?: boolean | undefined;
  /** Read the image through this backup of its superblock. */
  readonly backup?: BackupChoice | undefined;
  readonly tick?: ProgressCallback | undefined;
}

/** The options for opening an image that apply to both reading and writing. */
export type Access = Omit<OpeningOptions, "writable">;

/** An image whose format is known, although its superblock may be unusable. */
export interface Identified {
  readonly label: string;
  readonly format: Format;
  /** The image lacks this format's magic number, and is read as this format only because the user named it. */
  readonly lacksMagic?: boolean | undefined;
  readonly store: Store;
  /** The partitions of the disk that contains the file system, if it is partitioned. */
  readonly layout?: DiskLayout | undefined;
  readonly tick?: ProgressCallback | undefined;
}

export function labelOf(source: ImageSource): string {
  return typeof source === "string" ? decode(source) : "the image";
}

export function storeOf(source: ImageSource, options: StoreOptions): Store {
  if (typeof source === "string") return openImageFile(source, options);
  return source instanceof Uint8Array ? memoryStore(source, options.writable) : source;
}

/** Runs `work`, which becomes the owner of the store. If `work` fails, the store is closed. */
export function closingOnFailure<Result>(store: Store, label: string, work: () => Result): Result {
  try {
    return namingSubject(label, work);
  } catch (error) {
    store.close();
    throw error;
  }
}

/** The format that the device's superblock, or a backup of it, identifies. */
function detectedFormat(
  device: Readable,
  { formats, isImplied, isShared, mayBeOther, isConverted, backup }: OpeningOptions,
): Format | undefined {
  const named = formats?.[0];
  if (backup) return withChosenBackup(mayBeOther ? undefined : named, device, backup);
  const matching = formats && !certainForeignFormat(device) && chooseAmong(formats, device);
  const found = (matching && isConverted ? bestShippedFormat(matching, device) : matching) || probeDeeply(device);
  if (found && formats?.includes(found)) return found;
  if (found && (!named || isShared || mayBeOther || named.superblock.struct === found.superblock.struct)) return found;
  if (found) {
    const advice = isImplied ? "use fsck, which supports every format" : "leave out --format";
    throw unsupported(`holds ${found.name}, not ${named?.name}; ${advice}`);
  }
  return withAnyBackup(named, device);
}

/** For a device in which no format was detected: the format that the user named, in the edition that fits best. */
function assumedFormat(device: Readable, { formats, isImplied }: OpeningOptions, misfit: ErrorCounter): Format {
  const named = formats?.[0];
  const mayForce =
    named && device.size > 0 && !likelyForeignFormat(device) && (!isImplied || lacksOnlyMagic(device, named));
  if (!mayForce)
    throw (named ? undefined : backupAdvice(device)) ?? notAnImage(device, () => describeNearMatch(device, misfit));
  const editions = formats.map((format) => forcedFormat(format, device));
  return (editions.length > 1 ? bestFitting(editions, misfit) : undefined) ?? editions[0]!;
}

/** Finds the file system and its format. The checker is in a higher layer, so the caller supplies it as `misfitOf`. */
export function identifyWith(
  source: ImageSource,
  options: OpeningOptions,
  misfitOf: (image: Identified) => number,
): Identified {
  const label = labelOf(source);
  const whole = storeOf(source, options);
  return closingOnFailure(whole, label, () => {
    const hasBackups = options.backup !== undefined || options.formats?.[0].backupSuperblock !== undefined;
    const place = locateFileSystem(whole, label, { ...options, mayLackSuperblock: hasBackups });
    const readAs = (format: Format): Identified => ({ label, format, ...place, tick: options.tick });
    const { device } = place.store;
    const evident = detectedFormat(device, options);
    if (evident) return readAs(evident);
    const format = assumedFormat(device, options, (each) => misfitOf(readAs(each)));
    return { ...readAs(format), lacksMagic: !format.probe(superblockOf(device, format)) };
  });
}

/** A second view of the same image, through which it can be neither changed nor closed. */
export function readOnly(image: Identified): Identified {
  const { store } = image;
  const view = plainStore(store.device, "read");
  return { ...image, store: { ...view, isWindow: store.isWindow, scratch: () => store.scratch(), close() {} } };
}

/** Opens an image with its stored superblock or with `better`, and replays its journal, all in memory. */
export function openWithSuperblock(
  { label, format, store, tick }: Identified,
  better: BetterSuperblock | undefined,
): Volume {
  const { device } = store;
  const cutOff = (): Error => damage(VOLUME_FINDINGS.endsInSuperblock(device.size));
  const { position, struct } = format.superblock;
  if (device.size < position + struct.size) throw cutOff();
  const blockSize = format.blockSizeOf(better?.bytes ?? superblockOf(device, format));
  if (device.size < Math.ceil((position + struct.size) / blockSize) * blockSize) throw cutOff();
  const disk = new Disk(store, blockSize);
  disk.begin();
  if (better) disk.write(better.bytes, position);
  for (const change of better?.otherChanges ?? []) disk.write(change.bytes, change.position);
  const recovery = [...(better ? [better.step] : []), ...(format.recover?.(disk) ?? [])];
  if (recovery.length === 0) disk.rollback();
  return new Volume({ label, format, disk, recovery, tick });
}

/** Applies `test` to a host file, without taking its lock. Returns false if the path is not a readable regular file. */
export function testHostFile(path: HostPath, test: (device: Device) => boolean): boolean {
  const passes = tolerating(
    ["EACCES", "ENAMETOOLONG", "ELOOP", "EIO", "EINVAL"],
    () => statIfPresent(path)?.isFile() && readingFile(path, test),
  );
  return passes === true;
}

export function isImageFile(path: HostPath, formats: readonly Format[] = []): boolean {
  return testHostFile(
    path,
    (device) => (probeDeeply(device) ?? chooseAmong(formats, device) ?? readPartitionTable(device)) !== undefined,
  );
}
