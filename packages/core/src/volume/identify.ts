import { namingSubject, damage, tolerating, unsupported } from "../base/errors";
import type { Tick } from "../base/steps";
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
import { chooseAmong, notAnImage, probeDeeply, superblockOf } from "./detect";
import { bestFitting, insistedOn, lacksOnlyMagic, type Misfit, nearMiss } from "./forced-format";
import { certainLookalike, likelyLookalike } from "./lookalikes";
import { type DiskLayout, locateFileSystem, type Whereabouts } from "./placement";
import { Volume } from "./volume";

/** A file on the host, bytes in memory, or a store that the caller made. */
export type ImageSource = HostPath | Uint8Array | Store;

export interface OpeningOptions extends StoreOptions, Whereabouts {
  /** Read it as the one of these editions that fits best, whatever its magic number; but refuse what is plainly another. */
  readonly formats?: readonly [Format, ...Format[]] | undefined;
  /** The format is only the tool's habit, and binds nothing that is wrong in more than its magic number. */
  readonly isImplied?: boolean | undefined;
  /** An image that is plainly of another format is read as that. */
  readonly mayBeOther?: boolean | undefined;
  /** Read it through this backup of its superblock. */
  readonly backup?: BackupChoice | undefined;
  readonly tick?: Tick | undefined;
}

/** How to reach an image, whether to read or to write. */
export type Access = Omit<OpeningOptions, "writable">;

/** An image whose format is known, though its superblock may be beyond use. */
export interface Identified {
  readonly label: string;
  readonly format: Format;
  /** The image does not have the magic number of this format, which it is read as only because the user named it. */
  readonly lacksMagic?: boolean | undefined;
  readonly store: Store;
  /** The partitions of the disk that it lies on, if any. */
  readonly layout?: DiskLayout | undefined;
  readonly tick?: Tick | undefined;
}

export function labelOf(source: ImageSource): string {
  return typeof source === "string" ? decode(source) : "the image";
}

export function storeOf(source: ImageSource, options: StoreOptions): Store {
  if (typeof source === "string") return openImageFile(source, options);
  return source instanceof Uint8Array ? memoryStore(source, options.writable) : source;
}

/** Runs `work`, which takes over the store, and closes the store if it fails. */
export function closingOnFailure<Result>(store: Store, label: string, work: () => Result): Result {
  try {
    return namingSubject(label, work);
  } catch (error) {
    store.close();
    throw error;
  }
}

/** The format that the device itself shows, in its superblock or in a backup of it. */
function evidentFormat(
  device: Readable,
  { formats, isImplied, isShared, mayBeOther, backup }: OpeningOptions,
): Format | undefined {
  const named = formats?.[0];
  if (backup) return withChosenBackup(mayBeOther ? undefined : named, device, backup);
  const found = (formats && !certainLookalike(device) && chooseAmong(formats, device)) || probeDeeply(device);
  if (found && formats?.includes(found)) return found;
  if (found && (!named || isShared || mayBeOther || named.superblock.struct === found.superblock.struct)) return found;
  if (found) {
    const advice = isImplied ? "use fsck, which takes every format" : "leave out --format";
    throw unsupported(`holds ${found.name}, not ${named?.name}; ${advice}`);
  }
  return withAnyBackup(named, device);
}

/** For a device that shows no format: the one that the user named, in the edition that fits best. */
function assumedFormat(device: Readable, { formats, isImplied }: OpeningOptions, misfit: Misfit): Format {
  const named = formats?.[0];
  const mayInsist =
    named && device.size > 0 && !likelyLookalike(device) && (!isImplied || lacksOnlyMagic(device, named));
  if (!mayInsist)
    throw (named ? undefined : backupAdvice(device)) ?? notAnImage(device, () => nearMiss(device, misfit));
  const editions = formats.map((format) => insistedOn(format, device));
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
    const evident = evidentFormat(device, options);
    if (evident) return readAs(evident);
    const format = assumedFormat(device, options, (each) => misfitOf(readAs(each)));
    return { ...readAs(format), lacksMagic: !format.probe(superblockOf(device, format)) };
  });
}

/** The same image, for a second view that can neither change nor close it. */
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

/** Asks something of a host file's first bytes. It takes no lock, and a path that cannot be read gives false. */
export function fileLooks(path: HostPath, test: (device: Device) => boolean): boolean {
  const passes = tolerating(
    ["EACCES", "ENAMETOOLONG", "ELOOP", "EIO", "EINVAL"],
    () => statIfPresent(path)?.isFile() && readingFile(path, test),
  );
  return passes === true;
}

export function isImageFile(path: HostPath, formats: readonly Format[] = []): boolean {
  return fileLooks(
    path,
    (device) => (probeDeeply(device) ?? chooseAmong(formats, device) ?? readPartitionTable(device)) !== undefined,
  );
}
