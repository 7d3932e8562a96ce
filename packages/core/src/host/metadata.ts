import fs = require("node:fs");
import { refusal, tolerating } from "../base/errors";
import type { Metadata } from "../base/metadata";
import { u64 } from "../base/struct";
import { type Bytes, joinPath } from "../base/text";
import { millisecondsOf, type Time } from "../base/time";
import { statIfPresent } from "./files";
import { cString, systemCall } from "./libc";
import { forNode, type HostPath, IS_WINDOWS } from "./path";
import { hostStat } from "./stat";

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const SET_ID_BITS = 0o6000;

const utimensat = systemCall("utimensat", "int", ["int", "void *", "void *", "int"]);
const futimens = systemCall("futimens", "int", ["int", "void *"]);
const mknod = systemCall("mknod", "int", ["void *", "uint", "uint64_t"]);
/** Before version 2.33, glibc exports only this form of mknod. */
const versionedMknod = systemCall("__xmknod", "int", ["int", "void *", "uint", "void *"]);

/**
 * A path or an open file descriptor. Changing the owner or the times does not follow a symlink in the path's last name.
 */
type Target = HostPath | number;

const times = Buffer.alloc(32);
const TIME_FIELD = u64(0);

/**
 * Sets a file's times. Node's functions are precise only to microseconds, so the C library is used if it is available.
 */
export function setHostTimes(target: Target, atime: Time, mtime: Time): void {
  const isOpen = typeof target === "number";
  const exact = (isOpen ? futimens : utimensat)();
  if (exact) {
    [atime.seconds, atime.nanoseconds, mtime.seconds, mtime.nanoseconds].forEach((value, index) =>
      TIME_FIELD.set(times, value, 8 * index),
    );
    if (isOpen) exact(target, times);
    else exact(AT_FDCWD, cString(target), times, AT_SYMLINK_NOFOLLOW);
    return;
  }
  // Node treats a negative number as the current time, so a time before 1970 is passed as a Date.
  const argument = (time: Time): number | Date =>
    time.seconds < 0 ? new Date(millisecondsOf(time)) : millisecondsOf(time) / 1000;
  if (isOpen) fs.futimesSync(target, argument(atime), argument(mtime));
  else fs.lutimesSync(forNode(target), argument(atime), argument(mtime));
}

/** Returns false if this user or this host cannot set the owner. */
export function trySetOwner(target: Target, uid = -1, gid = -1): boolean {
  const change = (): boolean => {
    if (typeof target === "number") fs.fchownSync(target, uid, gid);
    else fs.lchownSync(forNode(target), uid, gid);
    return true;
  };
  return tolerating(["EPERM", "EINVAL", "ENOTSUP", "ENOSYS"], change) ?? false;
}

/**
 * Sets the owner, calls `between`, and sets the mode. As with cp, it is not an error if the owner cannot be set, but
 * the set-user-ID and set-group-ID bits are then dropped.
 */
export function setHostOwnership(
  target: Target,
  { uid, gid, mode }: { uid?: number; gid?: number; mode?: number },
  between?: () => void,
): void {
  const isOpen = typeof target === "number";
  const isOwned = (uid ?? gid) === undefined || trySetOwner(target, uid, gid);
  between?.();
  if (mode === undefined) return;
  const bits = isOwned ? mode : mode & ~SET_ID_BITS;
  tolerating(["EPERM", "ENOTSUP"], () => (isOpen ? fs.fchmodSync(target, bits) : fs.chmodSync(forNode(target), bits)));
}

/** The owner, group and permissions that a new file gets in a particular directory. */
export interface CreationDefaults {
  readonly uid: number;
  readonly gid: number;
  /** The permission bits that the umask or the default ACL allows at creation. */
  readonly allowed: number;
}

/**
 * Finds the defaults by creating a file, because a set-group-ID bit or a default ACL may override those of the process.
 */
export function creationDefaultsIn(emptyDirectory: HostPath): CreationDefaults {
  const probe = joinPath(emptyDirectory, "probe");
  fs.closeSync(fs.openSync(forNode(probe), "wx", 0o777));
  const { uid, gid, mode } = hostStat(probe, false);
  fs.unlinkSync(forNode(probe));
  return { uid: Number(uid), gid: Number(gid), allowed: Number(mode) & 0o777 };
}

/**
 * Sets the metadata of a file that was just created with `initialMode`. It skips each call that would change nothing.
 */
export function setNewFileMetadata(
  fd: number,
  initialMode: number,
  { uid, gid, mode, atime, mtime }: Partial<Metadata>,
  defaults: CreationDefaults,
): void {
  const isOwned = (uid ?? defaults.uid) === defaults.uid && (gid ?? defaults.gid) === defaults.gid;
  const wanted = mode === (initialMode & defaults.allowed) ? undefined : mode;
  if (!isOwned || wanted !== undefined) setHostOwnership(fd, isOwned ? { mode: wanted } : { uid, gid, mode: wanted });
  if (mtime) setHostTimes(fd, atime ?? mtime, mtime);
}

export function makeHostNode(path: HostPath, mode: number, device: number): void {
  const made =
    mknod()?.(cString(path), mode, device) ??
    versionedMknod()?.(0, cString(path), mode, BigInt64Array.of(BigInt(device)));
  if (made === undefined) throw refusal("EPERM", "this host cannot create special files");
}

/**
 * On Windows, few users may create a symlink, and Wine reports success without creating one, so the result is checked.
 */
export function makeHostSymlink(path: HostPath, target: Bytes): void {
  fs.symlinkSync(forNode(target), forNode(path));
  if (IS_WINDOWS && !statIfPresent(path, false)?.isSymbolicLink())
    throw refusal("EPERM", "this host did not create the symlink");
}

let knownUmask: number | undefined;

export function hostUmask(): number {
  if (knownUmask === undefined && !IS_WINDOWS) {
    // The umask can be read only by setting it, which a worker thread may not do.
    knownUmask = tolerating(["ERR_WORKER_UNSUPPORTED_OPERATION"], () => process.umask(0o022));
    if (knownUmask !== undefined) process.umask(knownUmask);
  }
  return knownUmask ?? 0o022;
}
