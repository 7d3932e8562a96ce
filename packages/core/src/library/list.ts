import { about, concerning, tolerating } from "../base/errors";
import { type Bytes, decode, DOT, DOT_DOT, joinPath } from "../base/text";
import { isoTime } from "../base/time";
import type { Inode, InodeType } from "../seam/inode";
import { readSymlink } from "../volume/file-data";
import { find, type Found, type ImagePath, qualified } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { listDirectory, walk } from "../volume/walk";
import { expandWildcards } from "../volume/wildcards";
import type { ImageLike } from "./arguments";
import type { Image } from "./image";
import { OpenVolumes, pathOf, type PathOptions } from "./open";
import { accessOf, type AccessOptions } from "./options";

export interface ListOptions extends PathOptions, AccessOptions {
  recursive?: boolean;
  /** List a directory itself, not what it holds. */
  directory?: boolean;
}

/** As in `fsls --json`. What a format does not store is left out. */
export interface FileEntry {
  path: string;
  type: InodeType;
  inode: number;
  size: number;
  links: number;
  /** Permission bits only. */
  mode?: number;
  uid?: number;
  gid?: number;
  /** ISO 8601, to the nanosecond. */
  atime?: string;
  mtime?: string;
  ctime?: string;
  target?: string;
  major?: number;
  minor?: number;
  image: string;
}

/** One line of a listing. The rest is read only if it is asked for. */
export class Listed {
  readonly name: string;
  /** 1 for the entries of the directory listed. */
  readonly depth: number;
  /** The inode number of its directory. */
  readonly parent: number | undefined;
  readonly inode: Pick<Inode, "number" | "type" | "mode">;

  constructor(
    private readonly volume: Volume,
    private readonly found: { name: Bytes; path: ImagePath; inode: Inode; depth?: number; parent?: number },
  ) {
    [this.name, this.depth, this.parent, this.inode] = [
      decode(found.name),
      found.depth ?? 0,
      found.parent,
      found.inode,
    ];
  }

  describe(): FileEntry {
    const { volume } = this;
    const { path, inode } = this.found;
    const { type, number, size, links, mode, uid, gid, atime, mtime, ctime, device } = inode;
    const { owners, times } = volume.limits;
    return {
      path: decode(path),
      type,
      inode: number,
      size,
      links,
      ...(owners && { mode, uid, gid }),
      ...(times && { atime: isoTime(atime), mtime: isoTime(mtime), ctime: isoTime(ctime) }),
      ...(type === "symlink" && {
        target: decode(concerning(qualified(volume, path), () => readSymlink(volume, inode))),
      }),
      ...device,
      image: volume.label,
    };
  }
}

export interface Listing {
  /** Named by its path. Undefined for the first listing, which is of what was named and is not looked into. */
  readonly directory: Listed | undefined;
  /** The path matched several things. */
  readonly isOneOfMany: boolean;
  readonly entries: Iterable<Listed>;
}

/** How `ls` differs from a plain list. */
export interface ListingOptions extends ListOptions {
  readonly hidesDotFiles?: boolean;
  /** A listing for each directory, with "." and ".." unless those are hidden, in place of one for all below. */
  readonly inSections?: boolean;
  /** A symlink to a directory is listed as that directory. */
  readonly followsLinks?: boolean;
}

function resolve(volume: Volume, path: ImagePath, followsLinks: boolean | undefined): Found {
  const found = find(volume, path, false);
  if (found.inode.type !== "symlink" || !followsLinks) return found;
  const followed = tolerating(["ENOENT", "ENOTDIR", "ELOOP"], () => find(volume, path, true));
  return followed?.inode.type === "directory" ? followed : found;
}

function* listingsIn(volume: Volume, options: ListingOptions): Generator<Listing> {
  const { recursive, hidesDotFiles, inSections } = options;
  const paths = options.wildcards ? expandWildcards(volume, pathOf(options)) : [pathOf(options)];
  const found = paths.map((path) => resolve(volume, path, options.followsLinks));
  const isShown = (name: Bytes): boolean => !hidesDotFiles || !name.startsWith(".");
  const isOpened = ({ inode }: Found): boolean => inode.type === "directory" && !options.directory;
  const byPath = ({ path, inode }: Pick<Found, "path" | "inode">): Listed =>
    new Listed(volume, { name: path, path, inode });
  const entriesOf = function* ({ path, inode }: Pick<Found, "path" | "inode">): Generator<Listed> {
    if (inSections && !hidesDotFiles)
      for (const name of [DOT, DOT_DOT])
        yield new Listed(volume, { ...find(volume, joinPath(path, name), false), name });
    const entries =
      recursive && !inSections ? walk(volume, inode.number, path, isShown) : listDirectory(volume, inode.number, path);
    for (const entry of entries) if (isShown(entry.name)) yield new Listed(volume, entry);
  };
  const isOneOfMany = found.length > 1;
  yield { directory: undefined, isOneOfMany, entries: found.filter((each) => !isOpened(each)).map(byPath) };
  for (const top of found.filter(isOpened)) {
    yield { directory: byPath(top), isOneOfMany, entries: entriesOf(top) };
    if (!recursive || !inSections) continue;
    for (const below of walk(volume, top.inode.number, top.path, isShown))
      if (below.inode.type === "directory") yield { directory: byPath(below), isOneOfMany, entries: entriesOf(below) };
  }
}

/** `listFiles` piece by piece, for printing as it is read. Each listing is valid until the next. */
export function* listingsOf(image: ImageLike | Image, options: ListingOptions): Generator<Listing> {
  const volumes = new OpenVolumes(accessOf(options));
  const volume = volumes.open(image, false);
  try {
    yield* listingsIn(volume, options);
  } catch (error) {
    throw about(qualified(volume, pathOf(options)), error);
  } finally {
    volumes.close();
  }
}

/** Lists files in byte order, as `fsls --json` does. */
export function listFiles(image: ImageLike | Image, options: ListOptions = {}): FileEntry[] {
  const files: FileEntry[] = [];
  for (const { entries } of listingsOf(image, options)) for (const entry of entries) files.push(entry.describe());
  return files;
}
