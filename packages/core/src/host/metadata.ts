import fs = require("node:fs");
import { refusal, tolerating } from "../base/errors";
import { bufferOf, joinPath } from "../base/text";
import { millisecondsOf, type Time } from "../base/time";
import type { Metadata } from "../seam/inode";
import { u64 } from "../seam/struct";
import { systemCall } from "./libc";
import { forNode, type HostPath } from "./path";

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const SET_ID_BITS = 0o6000;

const utimensat = systemCall("utimensat", "int", ["int", "void *", "void *", "int"]);
const futimens = systemCall("futimens", "int", ["int", "void *"]);
const mknod = systemCall("mknod", "int", ["void *", "uint", "uint64_t"]);

export function cString(bytes: string): Buffer {
  return bufferOf(`${bytes}\0` as HostPath);
}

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

/** Sets owner, then mode. An ordinary user keeps the file without complaint, but not its set-ID bits, as with cp. */
export function setHostOwnership(
  target: Target,
  { uid, gid, mode }: { uid?: number; gid?: number; mode?: number },
  between?: () => void,
): void {
  const isOpen = typeof target === "number";
  const isOwned =
    (uid ?? gid) === undefined ||
    tolerating(["EPERM", "EINVAL", "ENOTSUP", "ENOSYS"], () => {
      if (isOpen) fs.fchownSync(target, uid ?? -1, gid ?? -1);
      else fs.lchownSync(forNode(target), uid ?? -1, gid ?? -1);
      return true;
    });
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
  const probe = forNode(joinPath(emptyDirectory, "probe"));
  fs.closeSync(fs.openSync(probe, "wx", 0o777));
  const { uid, gid, mode } = fs.statSync(probe);
  fs.unlinkSync(probe);
  return { uid, gid, allowed: mode & 0o777 };
}

/** Gives a file that was just made with `initialMode` its metadata, leaving out each call that would change nothing. */
export function stampNewFile(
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
  const make = mknod();
  if (!make) throw refusal("EPERM", "this host gives no way to make one");
  make(cString(path), mode, device);
}

let knownUmask: number | undefined;

export function hostUmask(): number {
  if (knownUmask === undefined) {
    // It can be read only by setting it, and not at all in a worker thread.
    knownUmask = tolerating(["ERR_WORKER_UNSUPPORTED_OPERATION"], () => process.umask(0o022));
    if (knownUmask !== undefined) process.umask(knownUmask);
  }
  return knownUmask ?? 0o022;
}
