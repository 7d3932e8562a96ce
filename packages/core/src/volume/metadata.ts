import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import { clamp } from "../base/quantities";
import { type Time, timeFromSeconds } from "../base/time";
import { defaultMode, type FileType, type Inode, PERMISSION_BITS } from "../seam/inode";
import type { Limits } from "../seam/limits";

const MAX_ID = 2 ** 32 - 1;

/** Where an inode is kept: in an image, or in memory once it has left one. */
export interface InodeHome {
  readonly limits: Limits;
  now(): Time;
  save(inode: Inode): void;
  attributesOf(inode: Inode): readonly Attribute[];
  /** The caller saves the inode. A format without attributes drops them. */
  setAttributes(inode: Inode, attributes: readonly Attribute[]): void;
}

/** The nearest time that the format can store. */
function storable(home: InodeHome, time: Time): Time {
  const range = home.limits.times;
  if (!range || (time.seconds >= range.earliest && time.seconds <= range.latest)) return time;
  return timeFromSeconds(clamp(time.seconds, range.earliest, range.latest));
}

export function requireId(id: number): number {
  if (Number.isInteger(id) && id >= 0 && id <= MAX_ID) return id;
  throw refusal("EINVAL", `${id} is no user or group number; these run from 0 to ${MAX_ID}`);
}

/** Saves an inode with just these changes; `changeMetadata` also does what follows from them. A format drops what it cannot keep. */
export function setMetadata(home: InodeHome, inode: Inode, changes: Partial<Metadata>): void {
  if (changes.mode !== undefined) inode.mode = changes.mode & PERMISSION_BITS;
  if (changes.uid !== undefined) inode.uid = requireId(changes.uid);
  if (changes.gid !== undefined) inode.gid = requireId(changes.gid);
  if (changes.atime) inode.atime = storable(home, changes.atime);
  if (changes.mtime) inode.mtime = storable(home, changes.mtime);
  inode.ctime = storable(home, home.now());
  home.save(inode);
}

/** Saves an inode whose content changed. */
export function saveModified(home: InodeHome, inode: Inode): void {
  inode.mtime = inode.ctime = storable(home, home.now());
  home.save(inode);
}

/** What a new file gets when nothing else is asked: this process as its owner, and the present time. */
export function freshMetadata(home: InodeHome, type: FileType, mode = defaultMode(type)): Metadata {
  const now = home.now();
  return { mode, uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, atime: now, mtime: now };
}
