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
/** All that glibc has before 2.33. */
const versionedMknod = systemCall("__xmknod", "int", ["int", "void *", "uint", "void *"]);

/** A path, of which a last symlink is never followed, or an open file. */
type Target = HostPath | number;

const times = Buffer.alloc(32);
const TIME_FIELD = u64(0);

/** Node's own calls stop at microseconds, so C's are used where they can be. */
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
  // Node takes a negative number for "now".
  const argument = (time: Time): number | Date =>
    time.seconds < 0 ? new Date(millisecondsOf(time)) : millisecondsOf(time) / 1000;
  if (isOpen) fs.futimesSync(target, argument(atime), argument(mtime));
  else fs.lutimesSync(forNode(target), argument(atime), argument(mtime));
}

/** Tells whether this user could. */
export function trySetOwner(target: Target, uid = -1, gid = -1): boolean {
  const change = (): boolean => {
    if (typeof target === "number") fs.fchownSync(target, uid, gid);
    else fs.lchownSync(forNode(target), uid, gid);
    return true;
  };
  return tolerating(["EPERM", "EINVAL", "ENOTSUP", "ENOSYS"], change) ?? false;
}

/** Sets owner, then mode. An ordinary user keeps the file without complaint, but not its set-ID bits, as with cp. */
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

/** What a file gets by being made in some directory. */
export interface CreationDefaults {
  readonly uid: number;
  readonly gid: number;
  /** The permissions that it can be given at birth. */
  readonly allowed: number;
}

/** Found by making one, as a set-group-ID bit or a default ACL may overrule the process's own. */
export function creationDefaultsIn(emptyDirectory: HostPath): CreationDefaults {
  const probe = joinPath(emptyDirectory, "probe");
  fs.closeSync(fs.openSync(forNode(probe), "wx", 0o777));
  const { uid, gid, mode } = hostStat(probe, false);
  fs.unlinkSync(forNode(probe));
  return { uid: Number(uid), gid: Number(gid), allowed: Number(mode) & 0o777 };
}

/** Gives a file that was just made with `initialMode` its metadata, leaving out each call that would change nothing. */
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
  if (made === undefined) throw refusal("EPERM", "this host gives no way to make one");
}

/** Windows lets few users make one, and Wine only pretends to. */
export function makeHostSymlink(path: HostPath, target: Bytes): void {
  fs.symlinkSync(forNode(target), forNode(path));
  if (IS_WINDOWS && !statIfPresent(path, false)?.isSymbolicLink()) throw refusal("EPERM", "this host made no symlink");
}

let knownUmask: number | undefined;

export function hostUmask(): number {
  if (knownUmask === undefined && !IS_WINDOWS) {
    // It can be read only by setting it, and not at all in a worker thread.
    knownUmask = tolerating(["ERR_WORKER_UNSUPPORTED_OPERATION"], () => process.umask(0o022));
    if (knownUmask !== undefined) process.umask(knownUmask);
  }
  return knownUmask ?? 0o022;
}
