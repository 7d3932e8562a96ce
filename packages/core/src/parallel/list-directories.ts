import fs = require("node:fs");
import { about } from "../base/errors";
import type { Attribute } from "../base/metadata";
import type { Span } from "../base/run-set";
import { type Bytes, bytesOf, decode, joinPath } from "../base/text";
import { timeFromNanoseconds } from "../base/time";
import { readHostAttributes } from "../host/attributes";
import { allocatedSpans, identityOf } from "../host/files";
import { forNode, type HostPath, IS_WINDOWS } from "../host/path";
import { hostStat } from "../host/stat";
import { type DeviceNumber, isDevice, typeOfMode, unpackDevice } from "../seam/inode";

/** Numbers for each file, in this order. They cross between threads far faster than objects would. */
export const FACTS = {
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

/** What only a few files have. */
export interface Rarities {
  identity?: string;
  spans?: Span[] | undefined;
  target?: Bytes;
  device?: DeviceNumber;
  attributes?: Attribute[];
}

export interface Listing {
  readonly names: Bytes[];
  readonly facts: Float64Array;
  /** By index into `names`. */
  readonly rarities: Map<number, Rarities>;
  /** The paths of the file to avoid, which are not among the names. */
  readonly avoided: HostPath[];
  readonly warnings: string[];
}

export interface ListOptions {
  readonly attributes?: boolean | undefined;
  readonly avoid?: string | undefined;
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
  return { names: [], facts: new Float64Array(capacity * FACTS.count), rarities: new Map(), avoided: [], warnings: [] };
}

export function addToListing(
  listing: Listing,
  name: Bytes,
  path: HostPath,
  stats: fs.BigIntStats,
  readsAttributes: boolean | undefined,
): void {
  const index = listing.names.push(name) - 1;
  const mode = Number(stats.mode);
  const type = typeOfMode(mode);
  const size = type === "file" ? Number(stats.size) : 0;
  const [atime, mtime] = [timeFromNanoseconds(stats.atimeNs), timeFromNanoseconds(stats.mtimeNs)];
  listing.facts.set(
    [
      mode,
      Number(stats.uid),
      Number(stats.gid),
      size,
      atime.seconds,
      atime.nanoseconds,
      mtime.seconds,
      mtime.nanoseconds,
    ],
    index * FACTS.count,
  );

  let rare: Rarities | undefined;
  const attributes = readsAttributes
    ? readHostAttributes(path, (message) => listing.warnings.push(message))
    : undefined;
  if (attributes) (rare ??= {}).attributes = attributes;
  if (stats.nlink > 1n && type !== "directory") (rare ??= {}).identity = identityOf(stats);
  if (Number(stats.blocks) * 512 < size) (rare ??= {}).spans = spansOfSparse(path, size);
  if (type === "symlink") (rare ??= {}).target = targetOfSymlink(path);
  if (isDevice(type)) (rare ??= {}).device = deviceOf(stats.rdev);
  if (rare) listing.rarities.set(index, rare);
}

function listDirectory(directory: HostPath, { attributes, avoid }: ListOptions): Listing {
  let path = directory;
  try {
    const names = (fs.readdirSync(forNode(directory), "latin1") as Bytes[]).toSorted();
    const listing = emptyListing(names.length);
    for (const name of names) {
      path = joinPath(directory, name);
      const stats = hostStat(path, false);
      if (avoid !== undefined && avoid === identityOf(stats)) listing.avoided.push(path);
      else addToListing(listing, name, path, stats, attributes);
    }
    return listing;
  } catch (error) {
    throw about(decode(path), error);
  }
}

export function listDirectories({ paths, options }: { paths: HostPath[]; options: ListOptions }): Listing[] {
  return paths.map((path) => listDirectory(path, options));
}
