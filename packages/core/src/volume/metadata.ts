import { refusal } from "../base/errors";
import { clamp } from "../base/quantities";
import { type Time, timeFromSeconds } from "../base/time";
import { defaultMode, type FileType, type Inode, type Metadata, PERMISSION_BITS } from "../seam/inode";
import type { Volume } from "./volume";

const MAX_ID = 2 ** 32 - 1;

/** The nearest time that the format can store. */
function storable(volume: Volume, time: Time): Time {
  const range = volume.limits.times;
  if (!range || (time.seconds >= range.earliest && time.seconds <= range.latest)) return time;
  return timeFromSeconds(clamp(time.seconds, range.earliest, range.latest));
}

export function requireId(id: number): number {
  if (Number.isInteger(id) && id >= 0 && id <= MAX_ID) return id;
  throw refusal("EINVAL", `${id} is no user or group number; these run from 0 to ${MAX_ID}`);
}

/** Saves an inode with these changes. A format drops what it cannot keep. */
export function setMetadata(volume: Volume, inode: Inode, changes: Partial<Metadata>): void {
  if (changes.mode !== undefined) inode.mode = changes.mode & PERMISSION_BITS;
  if (changes.uid !== undefined) inode.uid = requireId(changes.uid);
  if (changes.gid !== undefined) inode.gid = requireId(changes.gid);
  if (changes.atime) inode.atime = storable(volume, changes.atime);
  if (changes.mtime) inode.mtime = storable(volume, changes.mtime);
  inode.ctime = storable(volume, volume.now());
  volume.save(inode);
}

/** Saves an inode whose content changed. */
export function saveModified(volume: Volume, inode: Inode): void {
  inode.mtime = inode.ctime = storable(volume, volume.now());
  volume.save(inode);
}

/** What a new file gets when nothing else is asked: this process as its owner, and the present time. */
export function freshMetadata(volume: Volume, type: FileType, mode = defaultMode(type)): Metadata {
  const now = volume.now();
  return { mode, uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, atime: now, mtime: now };
}
