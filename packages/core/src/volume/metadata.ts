import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import { clamp } from "../base/quantities";
import { type Time, timeFromSeconds } from "../base/time";
import { defaultMode, type FileType, type Inode, PERMISSION_BITS } from "../seam/inode";
import type { Limits } from "../seam/limits";

const MAX_ID = 2 ** 32 - 1;

/** Where an inode is saved: in a `Volume`, or in memory for a file that was unlinked while it was open. */
export interface InodeStorage {
  readonly limits: Limits;
  now(): Time;
  save(inode: Inode): void;
  attributesOf(inode: Inode): readonly Attribute[];
  /** The caller saves the inode. A format without attributes drops them. */
  setAttributes(inode: Inode, attributes: readonly Attribute[]): void;
}

/** The nearest time that the format can store. */
function storable(storage: InodeStorage, time: Time): Time {
  const range = storage.limits.times;
  if (!range || (time.seconds >= range.earliest && time.seconds <= range.latest)) return time;
  return timeFromSeconds(clamp(time.seconds, range.earliest, range.latest));
}

export function requireId(id: number): number {
  if (Number.isInteger(id) && id >= 0 && id <= MAX_ID) return id;
  throw refusal("EINVAL", `${id} is not a valid user or group number; use a number from 0 to ${MAX_ID}`);
}

/**
 * Applies exactly these changes, updates ctime and saves the inode. `changeMetadata` also applies Linux's side effects.
 * A format drops the fields that it cannot store.
 */
export function setMetadata(storage: InodeStorage, inode: Inode, changes: Partial<Metadata>): void {
  if (changes.mode !== undefined) inode.mode = changes.mode & PERMISSION_BITS;
  if (changes.uid !== undefined) inode.uid = requireId(changes.uid);
  if (changes.gid !== undefined) inode.gid = requireId(changes.gid);
  if (changes.atime) inode.atime = storable(storage, changes.atime);
  if (changes.mtime) inode.mtime = storable(storage, changes.mtime);
  inode.ctime = storable(storage, storage.now());
  storage.save(inode);
}

/** Saves an inode whose content changed. */
export function saveModified(storage: InodeStorage, inode: Inode): void {
  inode.mtime = inode.ctime = storable(storage, storage.now());
  storage.save(inode);
}

/** The default metadata of a new file: it is owned by this process's user, and has the current time. */
export function defaultMetadata(storage: InodeStorage, type: FileType, mode = defaultMode(type)): Metadata {
  const now = storage.now();
  return { mode, uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, atime: now, mtime: now };
}
