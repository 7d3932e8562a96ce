import fs = require("node:fs");
import { unsupported } from "../base/errors";
import { Struct, u32, u64 } from "../base/struct";
import { cString, systemCall } from "./libc";
import { forNode, type HostPath, IS_WINDOWS } from "./path";

const MACHINES = {
  x64: { version: 1, size: 144, nlink: u32(16), mode: u32(24), uid: u32(28), gid: u32(32), rdev: u64(40) },
  arm64: { version: 0, size: 128, mode: u32(16), nlink: u32(20), uid: u32(24), gid: u32(28), rdev: u64(32) },
};
const { version: STAT_VERSION, size, ...machineFields } = MACHINES[process.arch === "arm64" ? "arm64" : "x64"];

/** As 64-bit Linux lays it out. */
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

/** A preloaded library may stand between the program and the kernel. Node's own `stat` goes around it. */
const HAS_PRELOAD = preloaded.trim() !== "";

/** The program that fakes owners and devices here, if one does. */
export const FAKER = /fakeroot|pseudo/.exec(preloaded)?.[0];

/** Before 2.33, glibc has only the versioned spelling. */
function statCall(name: "stat" | "lstat"): (path: HostPath) => Buffer | undefined {
  const plain = systemCall(name, "int", ["void *", "void *"]);
  const versioned = systemCall(name === "stat" ? "__xstat" : "__lxstat", "int", ["int", "void *", "void *"]);
  return (path) => {
    const bytes = Buffer.alloc(STAT.size);
    const result = plain()?.(cString(path), bytes) ?? versioned()?.(STAT_VERSION, cString(path), bytes);
    return result === undefined ? undefined : bytes;
  };
}

const [libcStat, libcLstat] = [statCall("stat"), statCall("lstat")];

/** Refuses to read a tree whose owners and devices are faked where that cannot be seen. */
export function requireTrueOwners(path: HostPath): void {
  if (!FAKER || libcLstat(path)) return;
  throw unsupported(
    `the owners and devices that ${FAKER} fakes can be read only on Linux with the package koffi; install it, or make a tar under ${FAKER} and use that`,
  );
}

/** A file's status as other programs here see it. Windows has no modes, so there the usual ones stand in. */
export function hostStat(path: HostPath, follow: boolean): fs.BigIntStats {
  const stats = (follow ? fs.statSync : fs.lstatSync)(forNode(path), { bigint: true });
  if (IS_WINDOWS)
    stats.mode = (stats.mode & ~0o7777n) | (stats.isFile() ? 0o644n : stats.isDirectory() ? 0o755n : 0o777n);
  const seen = HAS_PRELOAD ? (follow ? libcStat : libcLstat)(path) : undefined;
  if (seen)
    for (const name of ["mode", "uid", "gid", "rdev"] as const) stats[name] = BigInt(STAT.fields[name].get(seen));
  return stats;
}
