// Operations that take paths. Each resolves its paths, and then calls namespace.ts or file-data.ts.
import { refusal, tolerating } from "../base/errors";
import { type Bytes, isDots, joinPath } from "../base/text";
import type { FileType, Inode } from "../seam/inode";
import { requireFile, resize } from "./file-data";
import { defaultMetadata } from "./metadata";
import { createInheriting, lookup, notFound, type NameInDirectory, rename } from "./namespace";
import { find, type ImagePath, imagePath, locate, requireRemovableEntry, ROOT_PATH, locateNewName } from "./paths";
import { saveNewContent } from "./permissions";
import { enforce, pathFault, rulesOf } from "./rules";
import type { Volume } from "./volume";

const USUAL_UMASK = 0o022;

/** No umask is applied to an explicit mode. A directory's set-ID bits are dropped from that mode, as Linux does. */
function make(volume: Volume, place: NameInDirectory, type: FileType, mode?: number, target?: Bytes): Inode {
  const wanted = mode ?? (type === "file" ? 0o666 : 0o777);
  const metadata = defaultMetadata(volume, type, type === "directory" ? wanted & 0o1777 : wanted);
  return createInheriting(volume, place, { type, metadata, target }, mode === undefined ? USUAL_UMASK : 0);
}

/** Returns the regular file at a path, and creates an empty one if there is none. */
export function openOrCreate(volume: Volume, path: ImagePath, mode?: number): Inode {
  const location = locate(volume, path, true);
  if (location.inode) return requireFile(location.inode);
  if (location.wantsDirectory) throw refusal("EISDIR", "a path that ends in a slash cannot name a file");
  return make(volume, location, "file", mode);
}

export function setSize(volume: Volume, inode: Inode, size: number): void {
  resize(volume, requireFile(inode), size);
  saveNewContent(volume, inode);
}

export function makeDirectory(volume: Volume, path: ImagePath, mode?: number): Inode {
  return make(volume, locateNewName(volume, path, true), "directory", mode);
}

export interface MadeDirectory {
  readonly path: ImagePath;
  readonly inode: number;
}

/** Creates each missing directory along a path, and returns the directories that it created. */
export function makeDirectories(volume: Volume, path: ImagePath, mode?: number): MadeDirectory[] {
  const made: MadeDirectory[] = [];
  let reached: MadeDirectory = { path: ROOT_PATH, inode: volume.fs.root };
  const names = path.split("/").filter((name) => name !== "") as Bytes[];
  names.forEach((name, index) => {
    const next = joinPath(reached.path, name);
    const place = { parent: reached.inode, name };
    enforce(pathFault(rulesOf(volume), next.length));
    // Resolving the whole path at each level would be slow, and only ".", ".." and symlinks need it.
    const plain = isDots(name) ? undefined : lookup(volume, place);
    const found = isDots(name) || plain?.type === "symlink" ? locate(volume, next, true) : { path: next, inode: plain };
    if (found.inode?.type === "directory") reached = { path: found.path, inode: found.inode.number };
    else if (found.inode && index < names.length - 1) throw refusal("ENOTDIR", "not a directory");
    else if (plain) throw refusal("EEXIST", "already exists");
    else made.push((reached = { path: next, inode: make(volume, place, "directory", mode).number }));
  });
  return made;
}

export function makeSymlink(volume: Volume, target: Bytes, path: ImagePath): void {
  make(volume, locateNewName(volume, path, false), "symlink", undefined, target);
}

export function move(volume: Volume, from: ImagePath, to: ImagePath): void {
  const source = requireRemovableEntry(locate(volume, from, false));
  if (!source.inode) throw notFound();
  const destination = requireRemovableEntry(locate(volume, to, false));
  if (destination.wantsDirectory && source.inode.type !== "directory") throw refusal("ENOTDIR", "not a directory");
  rename(volume, source, destination, destination.ancestors);
}

/** Sets the size of one file, like truncate(1). */
export function truncatePath(
  volume: Volume,
  path: ImagePath,
  newSize: (size: number) => number,
  mayCreate: boolean,
): void {
  const inode = mayCreate ? openOrCreate(volume, path) : tolerating(["ENOENT"], () => find(volume, path, true).inode);
  if (inode) setSize(volume, inode, newSize(inode.size));
}

export function makeFile(volume: Volume, path: ImagePath, mode?: number): Inode {
  return make(volume, locateNewName(volume, path, false), "file", mode);
}

/** The path that a new file would get, on a format whose files have only numbers. */
export function lowestFreeNumber(volume: Volume): ImagePath {
  const { numbering } = volume.conventions;
  if (!numbering) throw refusal("EINVAL", `a file in ${volume.format.name} needs a name`);
  return imagePath(`/${numbering.lowestFreeName((number) => volume.fs.inodes.read(number) !== undefined)}`);
}
