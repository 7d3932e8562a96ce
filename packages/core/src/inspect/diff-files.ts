import { crc32 } from "../base/checksums";
import { sum } from "../base/quantities";
import type { ProgressCallback } from "../base/steps";
import { byName, type Bytes, decode, joinPath, LOST_AND_FOUND, quoted } from "../base/text";
import { isoTime } from "../base/time";
import type { Inode, InodeType } from "../seam/inode";
import { fileBytes, readSymlink } from "../volume/file-data";
import { ROOT_PATH } from "../volume/paths";
import { Volume } from "../volume/volume";
import {
  type ComparedFile,
  differingProperties,
  firstDifferingByte,
  METADATA_PROPERTIES,
  type Property,
} from "./file-comparison";
import { Inspector } from "./inspector";

export interface FileChange {
  change: "added" | "removed" | "renamed" | "changed";
  path: string;
  type: InodeType;
  /** The old path of a renamed file. */
  from?: string;
  /** One description for each property that differs in a changed file. */
  details?: string[];
}

/** One of the two images being compared. */
export interface Side {
  readonly inspector: Inspector;
  readonly volume: Volume;
}

interface File {
  readonly side: Side;
  readonly inode: Inode;
}

/** With `filesOnly`, an empty /lost+found is ignored, because only some formats create that directory. */
function filesOf(side: Side, filesOnly: boolean): Map<Bytes, File> {
  const files = new Map<Bytes, File>();
  for (const [number, paths] of side.inspector.paths) {
    const inode = side.inspector.attempt(() => side.volume.fs.inodes.read(number));
    if (inode) for (const path of paths) files.set(path, { side, inode });
  }
  const lost = joinPath(ROOT_PATH, LOST_AND_FOUND);
  const isEmpty =
    files.get(lost)?.inode.type === "directory" && ![...files.keys()].some((path) => path.startsWith(`${lost}/`));
  if (filesOnly && isEmpty) files.delete(lost);
  return files;
}

const ALL_PROPERTIES: readonly Property[] = ["type", "size", "target", "device", ...METADATA_PROPERTIES];
const PROPERTIES_EXCEPT_TIME = ALL_PROPERTIES.filter((property) => property !== "mtime");

function comparedFile({ side: { inspector, volume }, inode }: File, metadata?: ComparedFile["metadata"]): ComparedFile {
  return {
    type: inode.type,
    size: inode.size,
    device: inode.device,
    metadata,
    readTarget: () => inspector.attempt(() => quoted(readSymlink(volume, inode))),
    withContent: (use) => use(fileBytes(volume, inode, inspector.note)),
  };
}

/** Returns the metadata that both the file's own format and the format of `other` can store. */
function sharedMetadataOf({ side: { inspector, volume }, inode }: File, other: Volume): ComparedFile["metadata"] {
  const both = (limit: "owners" | "times" | "maxAttributeBytes"): boolean =>
    Boolean(volume.limits[limit] && other.limits[limit]);
  const attributes = both("maxAttributeBytes") ? inspector.attempt(() => volume.fs.attributes?.read(inode)) : undefined;
  return {
    links:
      inode.type === "directory" || Math.min(volume.limits.maxLinks, other.limits.maxLinks) === 1
        ? undefined
        : inode.links,
    mode: both("owners") ? inode.mode.toString(8) : undefined,
    owner: both("owners") ? `${inode.uid}:${inode.gid}` : undefined,
    mtime: both("times") ? isoTime(inode.mtime) : undefined,
    attributes:
      attributes?.map(({ name, value }) => `${decode(name)}#${crc32(value).toString(16)}`).join() || undefined,
  };
}

function detailsOf(before: File, after: File, properties: readonly Property[]): string[] {
  const old = comparedFile(before, sharedMetadataOf(before, after.side.volume));
  const now = comparedFile(after, sharedMetadataOf(after, before.side.volume));
  const details = [...differingProperties(old, now, properties)].map(
    ({ property, values: [was, is] }) => `${property} ${was ?? "none"} -> ${is ?? "none"}`,
  );
  const byte = old.type === "file" && now.type === "file" ? firstDifferingByte(old, now) : undefined;
  return byte ? [`content from byte ${byte.at}`, ...details] : details;
}

/** Inode numbers are reused, so an equal number does not prove that two files are the same file. */
function isSameFile(before: File, after: File): boolean {
  if (before.inode.type !== after.inode.type) return false;
  return (
    after.inode.type === "directory" ||
    (before.inode.size === after.inode.size && !firstDifferingByte(comparedFile(before), comparedFile(after)))
  );
}

/**
 * Maps each added path to a removed path that held the same file. Candidates are found by inode number, and then by
 * size.
 */
function findRenames(removed: Map<Bytes, File>, added: Map<Bytes, File>): Map<Bytes, Bytes> {
  const renames = new Map<Bytes, Bytes>();
  const keys: ((inode: Inode) => number | undefined)[] = [
    (inode) => inode.number,
    (inode) => (inode.type === "file" && inode.size > 0 ? inode.size : undefined),
  ];
  const MAX_CANDIDATES = 8;
  const taken = new Set<Bytes>();
  for (const keyOf of keys) {
    const candidates = new Map<number | undefined, Bytes[]>();
    for (const [path, { inode }] of removed) {
      const list = candidates.get(keyOf(inode)) ?? [];
      if (!taken.has(path) && keyOf(inode) !== undefined && list.length < MAX_CANDIDATES)
        candidates.set(keyOf(inode), [...list, path]);
    }
    for (const [path, file] of added) {
      const from = renames.has(path)
        ? undefined
        : candidates.get(keyOf(file.inode))?.find((old) => !taken.has(old) && isSameFile(removed.get(old)!, file));
      if (from === undefined) continue;
      renames.set(path, from);
      taken.add(from);
    }
  }
  return renames;
}

function split(path: Bytes): [parent: Bytes, name: string] {
  return [path.slice(0, path.lastIndexOf("/")) as Bytes, path.slice(path.lastIndexOf("/") + 1)];
}

export function diffFiles(old: Side, now: Side, tick: ProgressCallback | undefined, filesOnly = false): FileChange[] {
  const [before, after] = [filesOf(old, filesOnly), filesOf(now, filesOnly)];
  const removed = new Map([...before].filter(([path]) => !after.has(path)));
  const renames = findRenames(removed, new Map([...after].filter(([path]) => !before.has(path))));
  const changes: FileChange[] = [];
  const total = sum(after.values(), ({ inode }) => inode.size);
  let done = 0;
  // Parents come before children, so a file in a renamed directory can be looked up under the directory's old name.
  for (const [path, file] of [...after].toSorted(([a], [b]) => byName({ name: a }, { name: b }))) {
    tick?.({ task: "compare", done, total });
    done += file.inode.size;
    const [parent, name] = split(path);
    const pathInOldParent = renames.has(parent) ? joinPath(renames.get(parent)!, name) : undefined;
    if (pathInOldParent && removed.has(pathInOldParent) && !renames.has(path)) renames.set(path, pathInOldParent);
    const from = renames.get(path);
    const original = before.get(from ?? path);
    const common = { path: decode(path), type: file.inode.type };
    if (from) removed.delete(from);
    if (from && from !== pathInOldParent) changes.push({ change: "renamed", ...common, from: decode(from) });
    const details = original && detailsOf(original, file, filesOnly ? PROPERTIES_EXCEPT_TIME : ALL_PROPERTIES);
    if (!details) changes.push({ change: "added", ...common });
    else if (details.length > 0) changes.push({ change: "changed", ...common, details });
  }
  for (const [path, { inode }] of removed) changes.push({ change: "removed", path: decode(path), type: inode.type });
  const order = ["added", "removed", "renamed", "changed"];
  return changes.toSorted((a, b) => order.indexOf(a.change) - order.indexOf(b.change));
}
