// The rules for following symlinks, for images, archives and the host alike. Nothing here reads a directory or throws:
// the caller looks up each name, and chooses the error when the limit on symlinks is reached.
import { type Bytes, DOT, DOT_DOT, isDots } from "./text";

/** Linux follows at most this many symlinks in one path. */
export const MAX_SYMLINKS = 40;

export function splitPath(path: Bytes): Bytes[] {
  return path.split("/").filter((name) => name !== "") as Bytes[];
}

/**
 * Resolves a path one name at a time, as the kernel does. The caller looks up each name from `nextName` in `directory`,
 * and then calls `enter` for a directory or `followSymlink` for a symlink.
 *
 * ".." returns to the directory that was entered before, and is never looked up, because not every format stores it.
 * Neither ".." nor an absolute symlink can lead above the root, which is what keeps a path inside its tree.
 */
export class PathResolver<Directory> {
  /** The name that was taken last, which may be "." or "..". It is "." at the start of a path or a symlink's target. */
  lastName: Bytes = DOT;
  /** The names that remain to be resolved, with the next name at the end. */
  private readonly pending: Bytes[];
  private symlinksFollowed = 0;

  constructor(
    path: readonly Bytes[],
    /** The directories from the top of the tree down to the current directory. The resolver changes this array. */
    readonly directories: Directory[],
    /** The name of each of `directories` except the top. The resolver changes this array too. */
    readonly names: Bytes[] = [],
    /** The index in `directories` of the root. As with chroot, it may be below the top of the tree. */
    public rootDepth: number = names.length,
  ) {
    this.pending = path.toReversed();
  }

  get directory(): Directory {
    return this.directories.at(-1)!;
  }

  /** Whether no name follows the name that `nextName` last returned. */
  get isAtLastName(): boolean {
    return this.pending.length === 0;
  }

  /** Applies any "." and "..", and returns the next name to look up, or undefined at the end of the path. */
  nextName(): Bytes | undefined {
    for (let name = this.pending.pop(); name !== undefined; name = this.pending.pop()) {
      this.lastName = name;
      if (!isDots(name)) return name;
      if (name === DOT_DOT) this.returnTo(Math.max(this.rootDepth, this.names.length - 1));
    }
    return undefined;
  }

  /** Makes the directory that was found under `lastName` the current directory. */
  enter(directory: Directory): void {
    this.directories.push(directory);
    this.names.push(this.lastName);
  }

  /** Counts a symlink, and returns false if it is one too many. Call this before `followSymlink`. */
  countSymlink(): boolean {
    return ++this.symlinksFollowed <= MAX_SYMLINKS;
  }

  /** Continues with the names in a symlink's target, and after them with the rest of the path. */
  followSymlink(target: Bytes): void {
    if (target.startsWith("/")) this.returnTo(this.rootDepth);
    this.pending.push(...splitPath(target).toReversed());
    this.lastName = DOT;
  }

  private returnTo(depth: number): void {
    this.directories.length = depth + 1;
    this.names.length = depth;
  }
}

/**
 * Follows symlinks in the last name of a path, for a caller that can already look up a whole path. `lookUp` returns
 * either the path that a symlink points to, or the result. Returns undefined if there are more than `limit` symlinks.
 */
export function followLastName<Path, Result>(
  path: Path,
  limit: number,
  lookUp: (path: Path) => { readonly target: Path } | { readonly result: Result },
): Result | undefined {
  for (let followed = 0; followed <= limit; followed++) {
    const found = lookUp(path);
    if ("result" in found) return found.result;
    path = found.target;
  }
  return undefined;
}
