import { refusal } from "../base/errors";
import { MAX_SYMLINKS, PathResolver, splitPath } from "../base/symlinks";
import { type Bytes, decode, encode, isDots } from "../base/text";
import type { Inode } from "../seam/inode";
import { readSymlink } from "./file-data";
import { lookup, notFound, type NameInDirectory } from "./namespace";
import { enforce, pathFault, rulesOf } from "./rules";
import type { Volume } from "./volume";

/** A path inside an image, as bytes. It starts at the root, with or without a slash. */
export type ImagePath = Bytes & { readonly side: "image" };

export function imagePath(text: string): ImagePath {
  return encode(text) as ImagePath;
}

export const ROOT_PATH = imagePath("/");

/** Returns a path in the form that messages show, such as "disk.img:/docs/a.txt". */
export function qualified(volume: { readonly label: string }, path: Bytes): string {
  return `${volume.label}:${path.startsWith("/") ? "" : "/"}${decode(path)}`;
}

/** The result of resolving a path. If the last name does not exist, `inode` is undefined. */
export interface Location extends NameInDirectory {
  readonly inode: Inode | undefined;
  /** The canonical path, which has no symlinks, no "." or "..", and no repeated slashes. */
  readonly path: ImagePath;
  /** The directories from the root down to `parent`. */
  readonly ancestors: readonly number[];
  /** Whether the path ends in a slash, and so must name a directory. */
  readonly wantsDirectory: boolean;
}

export interface Found extends Location {
  readonly inode: Inode;
}

/** Resolves a path as POSIX does. `follow` says whether a symlink in the last name is followed. */
export function locate(volume: Volume, path: ImagePath, follow: boolean): Location {
  enforce(pathFault(rulesOf(volume), path.length));
  const resolver = new PathResolver(splitPath(path), [volume.fs.root]);
  let wantsDirectory = path.endsWith("/");
  const at = (inode: Inode | undefined, last: Bytes[]): Location => {
    const { directory: parent, lastName: name, directories: ancestors, names } = resolver;
    const canonical = `/${[...names, ...last].join("/")}` as ImagePath;
    return { parent, name, inode, path: canonical, ancestors, wantsDirectory };
  };

  for (let name = resolver.nextName(); name !== undefined; name = resolver.nextName()) {
    const isLast = resolver.isAtLastName;
    const inode = lookup(volume, { parent: resolver.directory, name });
    if (inode?.type === "symlink" && (!isLast || follow)) {
      if (!resolver.countSymlink()) throw refusal("ELOOP", `too many levels of symlinks; the limit is ${MAX_SYMLINKS}`);
      const target = readSymlink(volume, inode);
      wantsDirectory ||= isLast && target.endsWith("/");
      resolver.followSymlink(target);
      continue;
    }
    if (inode && inode.type !== "directory" && (!isLast || wantsDirectory)) throw refusal("ENOTDIR", "not a directory");
    if (isLast) return at(inode, [name]);
    if (!inode) throw notFound();
    resolver.enter(inode.number);
  }
  return at(volume.directory(resolver.directory).inode, []);
}

/**
 * Like `locate`, but the file must exist. If the path ends in a slash, a symlink in its last name is always followed.
 */
export function find(volume: Volume, path: ImagePath, follow: boolean): Found {
  const location = locate(volume, path, follow || path.endsWith("/"));
  if (!location.inode) throw notFound();
  return location as Found;
}

/** Checks that a location's entry can be removed or replaced. The root, "." and ".." cannot be. */
export function requireRemovableEntry<Where extends Location>(location: Where): Where {
  if (!isDots(location.name)) return location;
  if (location.path === ROOT_PATH) throw refusal("EBUSY", "the root cannot be removed, moved or replaced");
  throw refusal("EINVAL", 'a path that ends in "." or ".." cannot be removed, moved or replaced');
}

/** Resolves the path of a file that is about to be created. The path must not exist yet. */
export function locateNewName(volume: Volume, path: ImagePath, forDirectory: boolean): Location {
  const location = locate(volume, path.replace(/(?<=[^/])\/+$/, "") as ImagePath, false);
  if (location.inode) throw refusal("EEXIST", "already exists");
  if (path.endsWith("/") && !forDirectory) throw notFound();
  return location;
}
