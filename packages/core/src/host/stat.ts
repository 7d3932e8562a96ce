import fs = require("node:fs");
import { unsupported } from "../base/errors";
import { IntegerField, Struct, u32, u64 } from "../base/struct";
import { type Time, timeFromNanoseconds } from "../base/time";
import { cPath, systemCall } from "./libc";
import { forNode, type HostPath, IS_WINDOWS } from "./path";

const MACHINES = {
  x64: { version: 1, size: 144, nlink: u32(16), mode: u32(24), uid: u32(28), gid: u32(32), rdev: u64(40) },
  arm64: { version: 0, size: 128, mode: u32(16), nlink: u32(20), uid: u32(24), gid: u32(28), rdev: u64(32) },
};
const { version: STAT_VERSION, size, ...machineFields } = MACHINES[process.arch === "arm64" ? "arm64" : "x64"];

/** The layout of `struct stat` on 64-bit Linux. */
export const STAT = new Struct("stat", size, {
  ...machineFields,
  ino: u64(8),
  size: u64(48),
  blksize: u32(56),
  blocks: u64(64),
  atime: u64(72),
  atime_nsec: u64(80),
  mtime: u64(88),
  mtime_nsec: u64(96),
  ctime: u64(104),
  ctime_nsec: u64(112),
});

const preloaded = process.env["LD_PRELOAD"] ?? process.env["DYLD_INSERT_LIBRARIES"] ?? "";

/**
 * A preloaded library, such as fakeroot's, may change the results of stat. Node's own `stat` bypasses such a library.
 */
const HAS_PRELOAD = preloaded.trim() !== "";

/** The name of the program that fakes owners and devices for this process, if there is one. */
export const FAKEROOT_PROGRAM = /fakeroot|pseudo/.exec(preloaded)?.[0];

/** The result of the latest call to the C library's stat or lstat. */
const statBytes = Buffer.allocUnsafeSlow(STAT.size);

/** Before version 2.33, glibc exports only `__xstat` and `__lxstat`. */
function statCall(name: "stat" | "lstat"): (path: HostPath) => Buffer | undefined {
  const plain = systemCall(name, "int", ["void *", "void *"]);
  const versioned = systemCall(name === "stat" ? "__xstat" : "__lxstat", "int", ["int", "void *", "void *"]);
  return (path) => {
    const result = plain()?.(cPath(path), statBytes) ?? versioned()?.(STAT_VERSION, cPath(path), statBytes);
    return result === undefined ? undefined : statBytes;
  };
}

const [libcStat, libcLstat] = [statCall("stat"), statCall("lstat")];

/** Throws if owners and devices are being faked, but we cannot call the C library to see the faked values. */
export function requireTrueOwners(path: HostPath): void {
  if (!FAKEROOT_PROGRAM || libcLstat(path)) return;
  throw unsupported(
    `the owners and devices that ${FAKEROOT_PROGRAM} fakes can be read only on Linux with the package koffi; install it, or make a tar under ${FAKEROOT_PROGRAM} and use that`,
  );
}

/**
 * Returns a file's status as other programs see it, including faked values. Windows has no modes, so defaults are used
 * there.
 */
export function hostStat(path: HostPath, follow: boolean): fs.BigIntStats {
  const stats = (follow ? fs.statSync : fs.lstatSync)(forNode(path), { bigint: true });
  if (IS_WINDOWS)
    stats.mode = (stats.mode & ~0o7777n) | (stats.isFile() ? 0o644n : stats.isDirectory() ? 0o755n : 0o777n);
  const seen = HAS_PRELOAD ? (follow ? libcStat : libcLstat)(path) : undefined;
  if (seen)
    for (const name of ["mode", "uid", "gid", "rdev"] as const) stats[name] = BigInt(STAT.fields[name].get(seen));
  return stats;
}

/** The part of a file's status that a copy needs. */
export interface Status {
  readonly lowInode: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly links: number;
  readonly size: number;
  readonly sectors: number;
  readonly atime: Time;
  readonly mtime: Time;
}

/** Like `hostStat`, but twice as fast if the C library is available. It is meant for scanning many files. */
export function hostStatus(path: HostPath, follow: boolean): Status {
  const bytes = (follow ? libcStat : libcLstat)(path);
  if (!bytes) {
    const stats = hostStat(path, follow);
    return {
      lowInode: Number(stats.ino & 0xffff_ffffn),
      mode: Number(stats.mode),
      uid: Number(stats.uid),
      gid: Number(stats.gid),
      links: Number(stats.nlink),
      size: Number(stats.size),
      sectors: Number(stats.blocks),
      atime: timeFromNanoseconds(stats.atimeNs),
      mtime: timeFromNanoseconds(stats.mtimeNs),
    };
  }
  return {
    lowInode: wordAt(fields.ino),
    mode: wordAt(fields.mode),
    uid: wordAt(fields.uid),
    gid: wordAt(fields.gid),
    links: wordAt(fields.nlink),
    size: longAt(fields.size),
    sectors: longAt(fields.blocks),
    atime: { seconds: longAt(fields.atime), nanoseconds: wordAt(fields.atime_nsec) },
    mtime: { seconds: longAt(fields.mtime), nanoseconds: wordAt(fields.mtime_nsec) },
  };
}

const { fields } = STAT;
const statWords = new Int32Array(statBytes.buffer);

function wordAt({ offset }: IntegerField): number {
  return statWords[offset / 4]! >>> 0;
}

/** Reads a 64-bit field as a signed number, because a time may be before 1970. */
function longAt({ offset }: IntegerField): number {
  const low = statWords[offset / 4]! >>> 0;
  const high = statWords[offset / 4 + 1]!;
  return high === 0 ? low : low + high * 2 ** 32;
}
