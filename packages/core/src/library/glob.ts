// Image.globSync, with the options of fs.globSync.
import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import { namingSubject } from "../base/errors";
import { requireSupportedPattern } from "../base/glob";
import { type Bytes, decode, DOT, joinPath } from "../base/text";
import { excluding } from "../transfer/sources/exclusion";
import { find, type ImagePath, qualified } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { matchSupportedPattern } from "../volume/wildcards";
import { bytesArgument, type PathLike } from "./arguments";
import { methodReader } from "./method-options";
import { callback, FLAG, IMAGE_PATH, listOf, TEXT } from "./option-kinds";
import { isOff, isOtherPath, isSet } from "./shared-options";
import { Dirent } from "./stats";

export interface GlobOptions<Entry> {
  /** The directory in which relative patterns start. Their matches are then relative to it too. */
  cwd?: PathLike | URL | undefined;
  /**
   * Patterns to exclude, or a function that returns true for a path to exclude. Nothing below an excluded directory
   * matches.
   */
  exclude?: readonly string[] | ((entry: Entry) => boolean) | undefined;
  withFileTypes?: boolean | undefined;
}

type Options = GlobOptions<string | Dirent>;

export const readGlobOptions = methodReader<Options>(
  "globSync",
  {
    cwd: { read: (value, name) => (value instanceof URL ? value : IMAGE_PATH.read(value, name)) },
    exclude: {
      read: (value, name) =>
        (typeof value === "function" ? callback<(entry: string | Dirent) => boolean>() : listOf(TEXT)).read(
          value,
          name,
        ),
    },
    withFileTypes: FLAG,
  },
  {
    path: isOtherPath,
    wildcards: isOff,
    filesOnly: isSet,
    followSymlinks: isSet,
    dereference: isSet,
    salvage: isSet,
    encoding: (value) => !/^utf-?8$/i.test(value as string),
  },
);

function namesOf(path: string): Bytes[] {
  return path.split("/").filter((name) => name !== "" && name !== DOT) as Bytes[];
}

/** One call of `globSync`. It works with absolute paths, and `present` converts them for the caller. */
class Glob {
  /** The path of `cwd`, with a slash at both ends. */
  private readonly base: ImagePath;
  private readonly excluded = new Map<string, boolean>();
  private readonly excludes: (path: ImagePath, isRelative: boolean) => boolean;

  constructor(
    private readonly volume: Volume,
    private readonly options: Options,
  ) {
    const { cwd = "/", exclude } = options;
    const names = namesOf(bytesArgument(cwd instanceof URL ? fileURLToPath(cwd) : cwd));
    this.base = joinPath(`/${names.join("/")}` as ImagePath, "");
    if (options.cwd !== undefined) namingSubject(qualified(volume, this.base), () => find(volume, this.base, true));
    this.excludes =
      typeof exclude === "function"
        ? (path, isRelative) => exclude(this.present(path, isRelative))
        : this.excludedByPatterns(exclude ?? []);
  }

  /** Adds the matches of a pattern to `found`, where each path keeps the form in which it was first matched. */
  match(pattern: ImagePath, found: Map<string, string | Dirent>): void {
    const { volume, options } = this;
    const isRelative = options.cwd !== undefined && !pattern.startsWith("/");
    const paths = namingSubject(qualified(volume, isRelative ? joinPath(this.base, pattern) : pattern), () =>
      matchSupportedPattern(volume, pattern, isRelative ? this.base : undefined),
    );
    for (const path of paths) {
      const key = namesOf(path).join("/");
      if (!found.has(key) && !this.isExcluded(path, isRelative)) found.set(key, this.present(path, isRelative));
    }
  }

  private excludedByPatterns(patterns: readonly string[]): (path: ImagePath) => boolean {
    for (const pattern of patterns) requireSupportedPattern(pattern);
    // As in node:fs, and unlike in `--exclude`, a relative pattern starts at `cwd` and not at any depth.
    const escapedBase = decode(this.base).replace(/[*?[\\{(]/g, "\\$&");
    const exclusion = excluding(patterns.map((each) => (each.startsWith("/") ? each : escapedBase + each)));
    return (path) => exclusion?.(namesOf(path), find(this.volume, path, false).inode.type === "directory") === true;
  }

  /** Tests each directory on the way to a path, and then the path itself. */
  private isExcluded(path: ImagePath, isRelative: boolean): boolean {
    if (this.options.exclude === undefined) return false;
    let prefix = isRelative ? this.base : ("/" as ImagePath);
    return namesOf(isRelative ? path.slice(prefix.length) : path).some((name) => {
      prefix = joinPath(prefix, name);
      if (!this.excluded.has(prefix)) this.excluded.set(prefix, this.excludes(prefix, isRelative));
      return this.excluded.get(prefix);
    });
  }

  private present(path: ImagePath, isRelative: boolean): string | Dirent {
    const { volume } = this;
    if (!this.options.withFileTypes) return decode(isRelative ? (path.slice(this.base.length) as Bytes) : path);
    const own = `/${namesOf(path).join("/")}` as ImagePath;
    const { inode } = namingSubject(qualified(volume, own), () => find(volume, own, false));
    return new Dirent(posix.basename(own) as Bytes, inode, posix.dirname(own) as Bytes);
  }
}

export function glob(volume: Volume, patterns: PathLike | readonly PathLike[], options: Options): (string | Dirent)[] {
  const found = new Map<string, string | Dirent>();
  const search = new Glob(volume, options);
  for (const pattern of [patterns].flat()) search.match(bytesArgument(pattern) as ImagePath, found);
  return [...found.values()];
}
