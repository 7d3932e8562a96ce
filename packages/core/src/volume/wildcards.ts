import { catchingDamage, refusal, tolerating } from "../base/errors";
import { ANY_DEPTH, componentsOf, globMatcher, requireSupportedPattern } from "../base/glob";
import { byName, type Bytes, decode, isDots, joinPath } from "../base/text";
import { children } from "./namespace";
import { find, type Found, type ImagePath, ROOT_PATH } from "./paths";
import type { Volume } from "./volume";
import { walk } from "./walk";

const WILDCARD = /[*?[]/;
/**
 * Limits the entries that are read more than once. Symlinks and ".." can reach one directory by exponentially many
 * paths.
 */
const MAX_REREAD_ENTRIES = 65_536;

function tryFind(volume: Volume, path: ImagePath, follow: boolean): Found | undefined {
  return tolerating(["ENOENT", "ENOTDIR", "ELOOP"], () => find(volume, path, follow));
}

/** Whether a path exists. A path that leads to damage counts as existing, so that the caller reports the damage. */
function exists(volume: Volume, path: ImagePath): boolean {
  return catchingDamage(() => tryFind(volume, path, false) !== undefined) ?? true;
}

/** A path that matches the components so far. */
interface Match {
  readonly path: ImagePath;
  /** The inode that the path's last entry names, if that entry has been read. It saves resolving the path again. */
  readonly inode?: number;
}

/** Sorts paths in byte order, name by name, so that a directory comes directly before its contents. */
function inTreeOrder(matches: readonly Match[]): Match[] {
  const keyed = matches.map((match) => ({ name: match.path.replaceAll("/", "\0"), match }));
  return keyed.toSorted(byName).map(({ match }) => match);
}

/**
 * Matches a pattern one component at a time. After each component there is a list of distinct paths, and the next
 * component extends each of them once. A pattern with many `**` therefore costs one pass over the tree for each, and
 * not one for each way to divide a path among them. Only symlinks and ".." can make a list longer than the tree has
 * names, and `MAX_REREAD_ENTRIES` limits that.
 */
class Expansion {
  /** The directories that the current component has read. */
  private readonly listed = new Set<number>();
  private rereadEntries = 0;

  constructor(private readonly volume: Volume) {}

  extend(matches: readonly Match[], component: Bytes): Match[] {
    this.listed.clear();
    if (component === ANY_DEPTH) return this.withSubdirectories(matches);
    if (!WILDCARD.test(component)) return matches.flatMap((match) => this.withName(match, component));
    const test = globMatcher(decode(component));
    return matches.flatMap((match) => {
      const directory = this.directoryAt(match);
      if (directory === undefined) return [];
      const entries = children(this.volume, directory);
      this.count(directory, () => entries.length);
      return entries
        .filter(({ name }) => !name.includes("/") && (name === component || test(decode(name))))
        .map(({ name, inode }) => ({ path: joinPath(match.path, name), inode }));
    });
  }

  /** As in a shell, `**` enters no symlink and no directory whose name starts with a dot. A directory cycle is damage. */
  private withSubdirectories(matches: readonly Match[]): Match[] {
    const found = new Map<ImagePath, Match>();
    const add = (path: ImagePath, directory: number): void => {
      this.count(directory, () => children(this.volume, directory).length);
      found.set(path, { path, inode: directory });
    };
    const wanted = (name: Bytes): boolean => !name.startsWith(".") && !name.includes("/");
    for (const match of inTreeOrder(matches)) {
      // A path that was found below an earlier match has been walked already.
      const top = found.has(match.path) ? undefined : this.directoryAt(match);
      if (top === undefined) continue;
      add(match.path, top);
      for (const { path, inode } of walk(this.volume, top, match.path, { wanted }))
        if (inode.type === "directory") add(path, inode.number);
    }
    return [...found.values()];
  }

  /**
   * Appends a name that has no wildcard. If the name cannot be looked up directly, the path is kept and resolved later.
   */
  private withName({ path: above, inode }: Match, name: Bytes): Match[] {
    const path = joinPath(above, name);
    if (inode === undefined || isDots(name)) return [{ path }];
    const lookUp = (): Match[] => {
      if (this.volume.inode(inode).type !== "directory") return [{ path }];
      const entry = this.volume.directory(inode).directory.find(name);
      return entry ? [{ path, inode: entry.inode }] : [];
    };
    return catchingDamage(lookUp) ?? [{ path }];
  }

  private directoryAt({ path, inode: number }: Match): number | undefined {
    const type = number === undefined ? undefined : this.volume.inode(number).type;
    if (type !== undefined && type !== "symlink") return type === "directory" ? number : undefined;
    const inode = tryFind(this.volume, path, true)?.inode;
    return inode?.type === "directory" ? inode.number : undefined;
  }

  private count(directory: number, entryCount: () => number): void {
    if (this.listed.has(directory) && (this.rereadEntries += entryCount()) > MAX_REREAD_ENTRIES) {
      const cause = `the wildcard reaches over ${MAX_REREAD_ENTRIES} names more than once, through symlinks or "..", which is the limit`;
      throw refusal("E2BIG", `${cause}; use a more specific pattern`);
    }
    this.listed.add(directory);
  }
}

/**
 * Returns the paths that a pattern matches, in byte order. If a file has the pattern itself as its path, only that file
 * matches. With `base`, the pattern is relative to that directory, and wildcard characters in `base` are literal.
 */
export function matchWildcards(volume: Volume, pattern: ImagePath, base?: ImagePath): ImagePath[] {
  const literal = base === undefined ? pattern : joinPath(base, pattern);
  if (tryFind(volume, literal, false)) return [literal];
  const expansion = new Expansion(volume);
  let matches: Match[] = [{ path: base ?? ROOT_PATH }];
  for (const component of componentsOf(pattern)) matches = expansion.extend(matches, component as Bytes);
  const ending = pattern.endsWith("/") ? "/" : "";
  return inTreeOrder(matches)
    .filter(({ path, inode }) => (inode !== undefined && !ending) || exists(volume, (path + ending) as ImagePath))
    .map(({ path }) => (path + ending) as ImagePath);
}

/** Like `matchWildcards`, but refuses unsupported syntax such as braces, unless a name really has those characters. */
export function matchSupportedPattern(volume: Volume, pattern: ImagePath, base?: ImagePath): ImagePath[] {
  const matches = matchWildcards(volume, pattern, base);
  if (matches.length === 0) requireSupportedPattern(decode(pattern));
  return matches;
}

/** Expands a pattern as a shell does: a pattern that matches nothing is returned unchanged. */
export function expandWildcards(volume: Volume, pattern: ImagePath): ImagePath[] {
  const found = WILDCARD.test(pattern) ? matchSupportedPattern(volume, pattern) : [];
  return found.length > 0 ? found : [pattern];
}

/**
 * Drops each match that is below a directory that also matches, for operations that process whole directories. Only
 * `**` produces such matches. `paths` must be in the order of `matchWildcards`, where a directory comes directly before
 * its contents.
 */
export function outermostOf(volume: Volume, paths: readonly ImagePath[]): ImagePath[] {
  let last: ImagePath | undefined;
  return paths.filter((path) => {
    const isBelow = last !== undefined && path.startsWith(joinPath(last, ""));
    if (isBelow && find(volume, last!, false).inode.type === "directory") return false;
    last = path;
    return true;
  });
}
