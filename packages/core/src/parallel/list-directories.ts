import fs = require("node:fs");
import { withSubject } from "../base/errors";
import type { Attribute } from "../base/metadata";
import type { Span } from "../base/run-set";
import { type Bytes, bytesOf, decode, joinPath } from "../base/text";
import { readHostAttributes } from "../host/attributes";
import { allocatedSpans, identityOf, realPath } from "../host/files";
import { forNode, type HostPath, IS_WINDOWS } from "../host/path";
import { hostStat, hostStatus } from "../host/stat";
import { type DeviceNumber, isDevice, typeOfMode, unpackDevice } from "../seam/inode";

/**
 * The index of each number that is stored for a file. An array of numbers passes between threads far faster than
 * objects.
 */
export const STAT_FIELDS = {
  mode: 0,
  uid: 1,
  gid: 2,
  size: 3,
  atime: 4,
  atimeNanoseconds: 5,
  mtime: 6,
  mtimeNanoseconds: 7,
  count: 8,
} as const;

/** The properties that only a few files have. */
export interface ExtraProperties {
  identity?: string;
  spans?: Span[] | undefined;
  target?: Bytes;
  device?: DeviceNumber;
  attributes?: Attribute[];
}

export interface Listing {
  readonly names: Bytes[];
  readonly stats: Float64Array;
  /** The keys are indexes into `names`. */
  readonly extras: Map<number, ExtraProperties>;
  /** The paths at which the file in `ListOptions.avoid` was found. They are left out of `names`. */
  readonly avoided: HostPath[];
  readonly warnings: string[];
}

export interface ListOptions {
  readonly attributes?: boolean | undefined;
  /** A file to leave out. `lowInode` is the low word of its inode number, which rules out most other files cheaply. */
  readonly avoid?: { readonly identity: string; readonly lowInode: number } | undefined;
}

/** A file that is swapped for a FIFO after the scan must not hang the copy. */
export const READ_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;

function deviceOf(rdev: bigint): DeviceNumber {
  return process.platform === "darwin"
    ? { major: Number(rdev >> 24n), minor: Number(rdev & 0xffffffn) }
    : unpackDevice(Number(rdev));
}

function spansOfSparse(path: HostPath, size: number): Span[] | undefined {
  const fd = fs.openSync(forNode(path), READ_FLAGS);
  try {
    return allocatedSpans(fd, size);
  } finally {
    fs.closeSync(fd);
  }
}

function targetOfSymlink(path: HostPath): Bytes {
  const target = bytesOf(fs.readlinkSync(forNode(path), "buffer"));
  return IS_WINDOWS ? (target.replaceAll("\\", "/") as Bytes) : target;
}

export function emptyListing(capacity: number): Listing {
  return {
    names: [],
    stats: new Float64Array(capacity * STAT_FIELDS.count),
    extras: new Map(),
    avoided: [],
    warnings: [],
  };
}

export function addToListing(
  listing: Listing,
  name: Bytes,
  path: HostPath,
  { follow = false, attributes: readsAttributes, avoid }: ListOptions & { readonly follow?: boolean },
): void {
  const { mode, uid, gid, links, size: reportedSize, sectors, atime, mtime, lowInode } = hostStatus(path, follow);
  const type = typeOfMode(mode);
  const size = type === "file" ? reportedSize : 0;
  const isLinked = links > 1 && type !== "directory";
  const identity = isLinked || lowInode === avoid?.lowInode ? identityOf(hostStat(path, follow)) : undefined;
  if (avoid && avoid.identity === identity) return void listing.avoided.push(path);
  const index = listing.names.push(name) - 1;
  const { stats } = listing;
  const base = index * STAT_FIELDS.count;
  stats[base + STAT_FIELDS.mode] = mode;
  stats[base + STAT_FIELDS.uid] = uid;
  stats[base + STAT_FIELDS.gid] = gid;
  stats[base + STAT_FIELDS.size] = size;
  stats[base + STAT_FIELDS.atime] = atime.seconds;
  stats[base + STAT_FIELDS.atimeNanoseconds] = atime.nanoseconds;
  stats[base + STAT_FIELDS.mtime] = mtime.seconds;
  stats[base + STAT_FIELDS.mtimeNanoseconds] = mtime.nanoseconds;
  let extra: ExtraProperties | undefined;
  const attributes = readsAttributes
    ? readHostAttributes(follow ? realPath(path) : path, (message) => listing.warnings.push(message))
    : undefined;
  if (attributes) (extra ??= {}).attributes = attributes;
  if (isLinked) (extra ??= {}).identity = identity!;
  if (sectors * 512 < size) (extra ??= {}).spans = spansOfSparse(path, size);
  if (type === "symlink") (extra ??= {}).target = targetOfSymlink(path);
  if (isDevice(type)) (extra ??= {}).device = deviceOf(hostStat(path, follow).rdev);
  if (extra) listing.extras.set(index, extra);
}

function listDirectory(directory: HostPath, options: ListOptions): Listing {
  let path = directory;
  try {
    const names = (fs.readdirSync(forNode(directory), "latin1") as Bytes[]).toSorted();
    const listing = emptyListing(names.length);
    for (const name of names) {
      path = joinPath(directory, name);
      addToListing(listing, name, path, options);
    }
    return listing;
  } catch (error) {
    throw withSubject(decode(path), error);
  }
}

export function listDirectories({ paths, options }: { paths: HostPath[]; options: ListOptions }): Listing[] {
  return paths.map((path) => listDirectory(path, options));
}
