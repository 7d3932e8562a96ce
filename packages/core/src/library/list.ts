import { withSubject, namingSubject, DAMAGE_ADVICE, catchingDamage, refusal, tolerating } from "../base/errors";
import { bufferOf, byName, type Bytes, decode, DOT, DOT_DOT, joinPath, printable } from "../base/text";
import { isoTime } from "../base/time";
import { chunksOf, type Device } from "../device/device";
import { attributesView } from "../inspect/attributes";
import type { Inode, InodeType } from "../seam/inode";
import { describeProblem, type Report, stopAtDamage } from "../seam/problem";
import { readData, readSymlink } from "../volume/file-data";
import { find, type Found, type ImagePath, qualified } from "../volume/paths";
import { enforce, rulesOf, sizeFault } from "../volume/rules";
import type { Volume } from "../volume/volume";
import { listDirectory, reportingDamage, type Visited, walk, type WalkOptions } from "../volume/walk";
import { expandWildcards } from "../volume/wildcards";
import type { ImageLike } from "./arguments";
import type { Image } from "./image";
import { OpenVolumes, PATH_OPTIONS, pathOf, type PathOptions, requireAgreement } from "./open";
import { callback, FLAG, oneOf } from "./option-kinds";
import { accessOf, type AccessOptions, COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";
import { isSet, isSetOutsideBuild } from "./shared-options";
import { Stats } from "./stats";

export interface ListOptions extends PathOptions, AccessOptions {
  recursive?: boolean;
  /** List a directory itself, not its contents. */
  directory?: boolean;
  /** Adds to each file a key of this name, with its checksum in hexadecimal. */
  checksum?: "md5" | "sha256";
  /** If this is given, damage is reported to it and the listing continues. Otherwise damage throws an error. */
  onDamage?: (message: string) => void;
}

const readOptions = optionsReader<ListOptions & CommonOptions>(
  "listFiles",
  {
    ...PATH_OPTIONS,
    recursive: FLAG,
    directory: FLAG,
    checksum: oneOf("md5", "sha256"),
    onDamage: callback(),
    ...COMMON_OPTIONS,
  },
  { exclude: isSetOutsideBuild, filesOnly: isSet, dereference: isSet, followSymlinks: isSet, salvage: isSet },
);

/** One entry of `fsls --json`. Fields that the format does not store are left out. */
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
  /**
   * The extended attributes, if there are any. A value that is text is given without a final NUL. Any other value is
   * "0x" followed by its bytes in hexadecimal.
   */
  attributes?: Record<string, string>;
  md5?: string;
  sha256?: string;
  image: string;
}

/** One line of a listing. Further details are read from the image only on request. */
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

  /** In units of 512 bytes. */
  get blocks(): number {
    return new Stats(this.volume, this.found.inode).blocks;
  }

  /** The path as the bytes that the image stores. */
  get rawPath(): Buffer {
    return bufferOf(this.found.path);
  }

  checksum(algorithm: "md5" | "sha256"): string {
    const { volume, found } = this;
    const hash = (require("node:crypto") as typeof import("node:crypto")).createHash(algorithm);
    namingSubject(qualified(volume, found.path), () => {
      enforce(sizeFault(rulesOf(volume), found.inode.size));
      const read: Device["read"] = (target, position) => void readData(volume, found.inode, target, position);
      for (const { bytes } of chunksOf({ read }, 0, found.inode.size)) hash.update(bytes);
    });
    return hash.digest("hex");
  }

  describe(checksum?: ListOptions["checksum"]): FileEntry {
    const { volume } = this;
    const { path, inode } = this.found;
    const { type, number, size, links, mode, uid, gid, atime, mtime, ctime, device } = inode;
    const { owners, times } = volume.limits;
    const attributes = catchingDamage(() => attributesView(volume, inode));
    return {
      path: decode(path),
      type,
      inode: number,
      size,
      links,
      ...(owners && { mode, uid, gid }),
      ...(times && { atime: isoTime(atime), mtime: isoTime(mtime), ctime: isoTime(ctime) }),
      ...(type === "symlink" && {
        target: decode(namingSubject(qualified(volume, path), () => readSymlink(volume, inode))),
      }),
      ...device,
      ...(attributes && { attributes }),
      ...(checksum && type === "file" && { [checksum]: this.checksum(checksum) }),
      image: volume.label,
    };
  }
}

export interface Listing {
  /**
   * The directory that is listed, with its path as its name. It is undefined for the first listing, which contains the
   * named files themselves.
   */
  readonly directory: Listed | undefined;
  /** Whether the path matched several files. */
  readonly isOneOfMany: boolean;
  readonly entries: Iterable<Listed>;
}

/** The options that `ls` has in addition to those of `listFiles`. */
export interface ListingOptions extends ListOptions {
  readonly hidesDotFiles?: boolean;
  /** Leaves out "." and "..", though not other names that start with a dot. */
  readonly hidesDots?: boolean;
  readonly order?: "name" | "time" | "size" | "stored";
  readonly isReversed?: boolean;
  /**
   * Produce a separate listing for each directory, as `ls -R` does. Each includes "." and ".." unless they are hidden.
   */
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

type Sortable = Pick<Visited, "name" | "inode">;

/** Sorts the newest or the largest first, and breaks ties by name. */
function arranged<Item extends Sortable>(items: Item[], { order = "name", isReversed }: ListingOptions): Item[] {
  if (order === "stored") return items;
  const lead = ({ inode: a }: Item, { inode: b }: Item): number =>
    order === "size" ? b.size - a.size : b.mtime.seconds - a.mtime.seconds || b.mtime.nanoseconds - a.mtime.nanoseconds;
  const sorted = items.toSorted((a, b) => (order === "name" ? 0 : lead(a, b)) || byName(a, b));
  return isReversed ? sorted.toReversed() : sorted;
}

function* listingsIn(volume: Volume, options: ListingOptions, onDamage: WalkOptions["onDamage"]): Generator<Listing> {
  const { recursive, hidesDotFiles, inSections } = options;
  const isPlainOrder = (options.order ?? "name") === "name" && !options.isReversed;
  const wanted = (name: Bytes): boolean => !hidesDotFiles || !name.startsWith(".");
  const walking: WalkOptions = {
    wanted,
    onDamage,
    arrange: isPlainOrder ? undefined : (entries) => arranged(entries, options),
  };
  const paths = options.wildcards ? expandWildcards(volume, pathOf(options)) : [pathOf(options)];
  const matches = paths.flatMap((path) => {
    const each =
      paths.length > 1
        ? reportingDamage(volume, path, walking, () => resolve(volume, path, options.followsLinks))
        : resolve(volume, path, options.followsLinks);
    return each ? { ...each, name: each.path } : [];
  });
  const found = isPlainOrder ? matches : arranged(matches, options);
  const isOpened = ({ inode }: Found): boolean => inode.type === "directory" && !options.directory;
  const byPath = ({ path, inode }: Pick<Found, "path" | "inode">): Listed =>
    new Listed(volume, { name: path, path, inode });
  const entriesOf = function* ({ path, inode }: Pick<Found, "path" | "inode">): Generator<Listed> {
    if (recursive && !inSections) {
      for (const entry of walk(volume, inode.number, path, walking)) yield new Listed(volume, entry);
      return;
    }
    const dots = (inSections && !hidesDotFiles && !options.hidesDots ? [DOT, DOT_DOT] : []).flatMap((name) => {
      const dot = reportingDamage(volume, path, walking, () => find(volume, joinPath(path, name), false));
      return dot ? { ...dot, name } : [];
    });
    const entries = [...dots, ...listDirectory(volume, inode.number, path, walking)];
    for (const entry of isPlainOrder ? entries : arranged(entries, options)) yield new Listed(volume, entry);
  };
  const isOneOfMany = paths.length > 1;
  yield { directory: undefined, isOneOfMany, entries: found.filter((each) => !isOpened(each)).map(byPath) };
  for (const top of found.filter(isOpened)) {
    yield { directory: byPath(top), isOneOfMany, entries: entriesOf(top) };
    if (!recursive || !inSections) continue;
    for (const below of walk(volume, top.inode.number, top.path, walking))
      if (below.inode.type === "directory") yield { directory: byPath(below), isOneOfMany, entries: entriesOf(below) };
  }
}

/**
 * Reopens the volume so that it reports each piece of damage once and continues. With checksums, damage to a file still
 * stops the read, because a checksum of part of a file would mislead.
 */
function lenient(volume: Volume, { onDamage, checksum }: ListOptions): [Volume, WalkOptions["onDamage"]] {
  if (!onDamage) return [volume, undefined];
  const reported = new Set<string>();
  const reportOnce = (message: string, key = message): void => {
    if (!reported.has(key)) onDamage(message);
    reported.add(key);
  };
  const report: Report = (problem) => {
    if (checksum && problem.remedy !== "directory") stopAtDamage(problem);
    if (!problem.warning && !problem.isCorrectedInMemory)
      reportOnce(printable(`${volume.label}: ${describeProblem(problem)}${DAMAGE_ADVICE}`), problem.inode?.toString());
  };
  return [volume.flushed().openedWith({ report }), ({ message }) => reportOnce(message)];
}

/**
 * Produces the result of `listFiles` in pieces, so that a tool can print while it reads. Each listing is valid until
 * the next is requested.
 */
export function* listingsOf(image: ImageLike | Image, options: ListingOptions): Generator<Listing> {
  if (options.checksum !== undefined && !["md5", "sha256"].includes(options.checksum))
    throw refusal("EINVAL", `there is no checksum ${JSON.stringify(options.checksum)}; choose md5 or sha256`);
  const volumes = new OpenVolumes(accessOf(options));
  const opened = volumes.open(image, false);
  try {
    const [volume, onDamage] = lenient(opened, options);
    yield* listingsIn(volume, options, onDamage);
  } catch (error) {
    throw withSubject(qualified(opened, pathOf(options)), error);
  } finally {
    volumes.close();
  }
}

/** Lists files in byte order, as `fsls --json` does. */
export function listFiles(image: ImageLike | Image, options: ListOptions = {}): FileEntry[] {
  options = readOptions(lastArgument(options, arguments, 2));
  requireAgreement([image], options);
  if (options.directory && options.recursive)
    throw refusal("EINVAL", "the options directory and recursive contradict each other; leave out one of the two");
  const files: FileEntry[] = [];
  for (const { entries } of listingsOf(image, options))
    for (const entry of entries) files.push(entry.describe(options.checksum));
  return files;
}
