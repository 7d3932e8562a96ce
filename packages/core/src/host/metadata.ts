import fs = require("node:fs");
import { refusal, tolerating } from "../base/errors";
import { bufferOf } from "../base/text";
import { millisecondsOf, type Time } from "../base/time";
import { systemCall } from "./libc";
import { forNode, type HostPath } from "./path";

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const SET_ID_BITS = 0o6000;

const utimensat = systemCall("utimensat", "int", ["int", "void *", "void *", "int"]);
const mknod = systemCall("mknod", "int", ["void *", "uint", "uint64_t"]);

export function cString(bytes: string): Buffer {
  return bufferOf(`${bytes}\0` as HostPath);
}

/** Never follows a symlink. Node's own call stops at microseconds, so C's is used where it can be. */
export function setHostTimes(path: HostPath, atime: Time, mtime: Time): void {
  const exact = utimensat();
  if (exact) {
    const times = BigInt64Array.from([atime.seconds, atime.nanoseconds, mtime.seconds, mtime.nanoseconds], BigInt);
    exact(AT_FDCWD, cString(path), times, AT_SYMLINK_NOFOLLOW);
    return;
  }
  // Node takes a negative number for "now".
  const argument = (time: Time): number | Date =>
    time.seconds < 0 ? new Date(millisecondsOf(time)) : millisecondsOf(time) / 1000;
  fs.lutimesSync(forNode(path), argument(atime), argument(mtime));
}

/** Sets owner, then mode. An ordinary user keeps the file without complaint, but not its set-ID bits, as with cp. */
export function setHostOwnership(
  path: HostPath,
  { uid, gid, mode }: { uid?: number; gid?: number; mode?: number }, between?: () => void): void {
  const owned =
    uid === undefined ||
    gid === undefined ||
    tolerating(["EPERM", "EINVAL", "ENOTSUP", "ENOSYS"], () => {
      fs.lchownSync(forNode(path), uid, gid);
      return true;
    });
  between?.();
if (mode !== undefined)
    tolerating(["EPERM", "ENOTSUP"], () => fs.chmodSync(forNode(path), owned ? mode : mode & ~SET_ID_BITS));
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
