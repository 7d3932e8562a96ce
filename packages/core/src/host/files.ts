// host/: the host's files, file names and C library calls. The differences between operating systems are handled here.
import fs = require("node:fs");
import { isAbsolute } from "node:path";
import { codeOf, namingSubject, refusal, tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import type { Span } from "../base/run-set";
import { followLastName, MAX_SYMLINKS } from "../base/symlinks";
import { bytesOf, decode, joinPath } from "../base/text";
import { sleep } from "../base/time";
import { walkTree } from "../base/tree-walk";
import { expectToBlock } from "./leftovers";
import { systemCall } from "./libc";
import { forNode, hostDirectoryOf, hostNameOf, hostPath, type HostPath, temporaryPathIn } from "./path";
import { hostStat } from "./stat";

/**
 * Retries a read or a write that would block. Such a call fails if another process made the pipe non-blocking.
 */
function retryingWhileBusy(transfer: () => number): number {
  for (;;) {
    try {
      return transfer();
    } catch (error) {
      if (codeOf(error) === "EOF") return 0;
      if (codeOf(error) !== "EAGAIN") throw error;
      sleep(1);
    }
  }
}

/**
 * Fills `target` unless the file ends first, and returns the number of bytes read. A null position reads from a stream.
 */
export function readFully(fd: number, target: Uint8Array, position: number | null): number {
  if (position === null) expectToBlock();
  let done = 0;
  while (done < target.length) {
    const count = retryingWhileBusy(() =>
      fs.readSync(fd, target, done, target.length - done, position === null ? null : position + done),
    );
    if (count === 0) break;
    done += count;
  }
  return done;
}

export function writeFully(fd: number, source: Uint8Array, position: number | null): void {
  if (position === null) expectToBlock();
  for (let done = 0; done < source.length;) {
    done += retryingWhileBusy(() =>
      fs.writeSync(fd, source, done, source.length - done, position === null ? null : position + done),
    );
  }
}

/** Writes to standard output or standard error, and names the stream in any error. */
export function writeToStream(fd: number, source: Uint8Array): void {
  namingSubject(fd === 1 ? "standard output" : "the output", () => writeFully(fd, source, null));
}

/** Flushes a directory to disk, so that a creation, rename or removal survives a crash, if the host supports that. */
export function syncDirectory(directory: HostPath): void {
  tolerating(["EACCES", "EPERM", "EISDIR", "EINVAL", "ENOTSUP"], () => {
    const fd = fs.openSync(forNode(directory), "r");
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  });
}

export function removeIfPresent(path: HostPath): void {
  tolerating(["ENOENT"], () => fs.unlinkSync(forNode(path)));
}

export function realPath(path: HostPath): HostPath {
  return bytesOf(fs.realpathSync.native(forNode(path), "buffer")) as HostPath;
}

export function statIfPresent(path: HostPath, follow = true): fs.BigIntStats | undefined {
  return namingSubject(decode(path), () => tolerating(["ENOENT", "ENOTDIR"], () => hostStat(path, follow)));
}

/** Returns the real path of the file that writing to `path` would create or change. That file need not exist. */
export function fileWrittenThrough(path: HostPath): HostPath {
  const file = followLastName(path, MAX_SYMLINKS, (at) => {
    if (statIfPresent(at)) return { result: realPath(at) };
    const directory = realPath(hostDirectoryOf(at));
    if (!statIfPresent(at, false)) return { result: joinPath(directory, hostNameOf(at)) };
    const link = bytesOf(fs.readlinkSync(forNode(at), "buffer")) as HostPath;
    return { target: isAbsolute(link) ? link : joinPath(directory, link) };
  });
  if (file === undefined) throw refusal("ELOOP", "too many levels of symlinks");
  return file;
}

/** Removes a file or a whole tree. Node's own function recurses, and overflows the stack on a deep tree. */
export function removeTreeIfPresent(top: HostPath): void {
  const found = statIfPresent(top, false);
  if (!found?.isDirectory()) return removeIfPresent(top);
  const directories: HostPath[] = [];
  walkTree({ directory: top }, "breadth-first", ({ directory }) => {
    directories.push(directory);
    const subdirectories: { directory: HostPath }[] = [];
    for (const name of fs.readdirSync(forNode(directory), "latin1")) {
      const path = joinPath(directory, name);
      if (fs.lstatSync(forNode(path)).isDirectory()) subdirectories.push({ directory: path });
      else fs.unlinkSync(forNode(path));
    }
    return subdirectories;
  });
  for (const directory of directories.toReversed()) fs.rmdirSync(forNode(directory));
}

/** Returns a key that is the same for all names of one host file. */
export function identityOf(stats: fs.BigIntStats): string {
  return `${stats.dev}:${stats.ino}`;
}

export function lowInodeIn(identity: string): number {
  return Number(BigInt(identity.split(":")[1]!) & 0xffff_ffffn);
}

export function temporaryDirectory(): HostPath {
  return hostPath((require("node:os") as typeof import("node:os")).tmpdir());
}

/** Opens a temporary file that has no name, so that it disappears however the process ends. */
export function openScratchFile(directory: HostPath): number {
  return namingSubject(`a temporary file in ${decode(directory)}`, () => {
    const path = forNode(temporaryPathIn(directory));
    const fd = fs.openSync(path, "wx+", 0o600);
    fs.unlinkSync(path);
    return fd;
  });
}

const lseek = systemCall("lseek", "int64_t", ["int", "int64_t", "int"]);
const SEEK_DATA = 3;
const SEEK_HOLE = 4;

/** Returns the byte ranges of a file that are not holes, or undefined if the host cannot report them. */
export function allocatedSpans(fd: number, size: number): Span[] | undefined {
  const seek = lseek();
  if (!seek) return undefined;
  return tolerating(["EINVAL"], () => {
    const spans: Span[] = [];
    for (let at = 0; at < size;) {
      const start = tolerating(["ENXIO"], () => seek(fd, at, SEEK_DATA)) ?? size;
      if (start >= size) break;
      at = Math.min(size, seek(fd, start, SEEK_HOLE));
      spans.push({ start, count: at - start });
    }
    return spans;
  });
}

const syncFileRange = systemCall("sync_file_range", "int", ["int", "int64_t", "int64_t", "uint"]);
const SYNC_FILE_RANGE_WRITE = 2;

/** Starts writing a range to the host's disk without waiting, so that a later sync has less to do. */
export function startWriteback(fd: number, span: Span): void {
  tolerating(["EINVAL", "ENOSYS", "ENOTSUP", "ESPIPE"], () =>
    syncFileRange()?.(fd, span.start, span.count, SYNC_FILE_RANGE_WRITE),
  );
}

const fallocate = systemCall("fallocate", "int", ["int", "int", "int64_t", "int64_t"]);
const FALLOC_FL = { keepSize: 0x01, punchHole: 0x02, zeroRange: 0x10 };

function tryFallocate(fd: number, mode: number, { start, count }: Span): boolean {
  const unable = ["ENOTSUP", "EOPNOTSUPP", "ENOSYS", "EINVAL"];
  return tolerating(unable, () => fallocate()?.(fd, mode | FALLOC_FL.keepSize, start, count)) === 0;
}

/** Turns a range into a hole. Returns false if the host does not support that. */
export function punchHostHole(fd: number, span: Span): boolean {
  return tryFallocate(fd, FALLOC_FL.punchHole, span);
}

/** The user can turn zero ranges off, because some flashing tools mistake them for holes and skip them. */
function isZeroRangeWanted(): boolean {
  return !process.env["INODEKIT_NO_ZERO_RANGE"];
}

/** Allocates a range that reads as zeros, without writing it. Returns false if the host does not support that. */
export function zeroHostRange(fd: number, span: Span): boolean {
  return isZeroRangeWanted() && tryFallocate(fd, FALLOC_FL.zeroRange, span);
}

/** The `statfs` types of ext4, XFS, Btrfs, F2FS and overlayfs, which have zero ranges and report true block counts. */
const DISK_TYPES = new Set([0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x794c_7630]);

function isOnKnownDisk(fd: number): boolean {
  if (process.platform !== "linux") return false;
  const stats = tolerating(["ENOENT", "EACCES", "ENOSYS"], () => fs.statfsSync(`/proc/self/fd/${fd}`));
  return stats !== undefined && DISK_TYPES.has(stats.type);
}

/**
 * Whether `zeroHostRange` is expected to work. This uses the file system's type, because a trial would change the file.
 */
export function hostHasZeroRange(fd: number): boolean {
  return isZeroRangeWanted() && fallocate() !== undefined && isOnKnownDisk(fd);
}

/** A smaller file may be stored in its inode, and then has data but no blocks. */
const MAX_INLINE_BYTES = 64 * KIB;

/** Whether a file certainly consists of a single hole. This works without the C library. */
export function isOneHole(fd: number): boolean {
  const { blocks, size } = fs.fstatSync(fd);
  return blocks === 0 && size > MAX_INLINE_BYTES && isOnKnownDisk(fd);
}
