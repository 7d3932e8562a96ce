import { withSubject, namingSubject, damage, catchingDamage, refusal } from "../base/errors";
import { byName, type Bytes, joinPath } from "../base/text";
import { TreeWalk } from "../base/tree-walk";
import type { Inode } from "../seam/inode";
import { VOLUME_FINDINGS } from "../wording/findings/volume";
import { children, type NameInDirectory, removeDirectory, unlink } from "./namespace";
import { type ImagePath, qualified } from "./paths";
import { enforce } from "./rules";
import type { Volume } from "./volume";

/** A path of 4,096 bytes, which is the limit on Linux, cannot be deeper than this. */
export const MAX_DEPTH = 2048;

/**
 * Keeps a walk of a damaged image finite. It refuses a directory that was entered before, or that is nested too deeply.
 */
export class Descent {
  private readonly entered = new Set<number>();

  hasEntered(directory: number): boolean {
    return this.entered.has(directory);
  }

  enter(directory: number, depth: number): void {
    if (this.entered.has(directory)) throw damage(VOLUME_FINDINGS.directoryEnteredTwice(directory));
    requireDepth(depth);
    this.entered.add(directory);
  }
}

export function requireDepth(depth: number): void {
  if (depth > MAX_DEPTH)
    throw refusal("ELOOP", `directories are nested more than ${MAX_DEPTH} deep, which is the limit`);
}

export interface Visited extends NameInDirectory {
  readonly path: ImagePath;
  readonly inode: Inode;
  /** The depth is 1 for the entries of the directory where the walk began. */
  readonly depth: number;
}

export interface WalkOptions {
  /** If this returns false for a name, the walk skips that entry and everything below it. */
  readonly wanted?: (name: Bytes) => boolean;
  /** Sorts a directory's entries, which it receives in their stored order. The default is byte order. */
  readonly arrange?: ((entries: Visited[]) => Visited[]) | undefined;
  /** If this is set, damage is reported to it, and the walk skips the damaged part instead of throwing. */
  readonly onDamage?: ((error: Error) => void) | undefined;
}

/**
 * Runs `work`, and names `path` in any error. If `onDamage` is set, damage is reported to it and the result is
 * undefined.
 */
export function reportingDamage<Result>(
  volume: Volume,
  path: ImagePath,
  { onDamage }: WalkOptions,
  work: () => Result,
): Result | undefined {
  const named = (): Result => namingSubject(qualified(volume, path), work);
  return onDamage ? catchingDamage(named, (_, error) => onDamage(error)) : named();
}

/** A directory's entries in byte order, each with its inode. */
export function listDirectory(
  volume: Volume,
  parent: number,
  path: ImagePath,
  options: WalkOptions = {},
  depth = 1,
): Visited[] {
  const { wanted = () => true, arrange } = options;
  const entries = (reportingDamage(volume, path, options, () => children(volume, parent)) ?? []).filter(({ name }) =>
    wanted(name),
  );
  const visited = (arrange ? entries : entries.toSorted(byName)).flatMap(({ name, inode: number }) => {
    const childPath = joinPath(path, name);
    const inode = reportingDamage(volume, childPath, options, () => volume.inode(number));
    return inode ? { parent, name, path: childPath, depth, inode } : [];
  });
  return arrange?.(visited) ?? visited;
}

/** Yields everything under a directory, parents before children. */
export function* walk(volume: Volume, top: number, path: ImagePath, options: WalkOptions = {}): Generator<Visited> {
  const descent = new Descent();
  const enter = (directory: number, at: ImagePath, depth: number): Visited[] => {
    const isEntered = reportingDamage(volume, at, options, () => (descent.enter(directory, depth), true));
    return isEntered ? listDirectory(volume, directory, at, options, depth + 1) : [];
  };
  const entries = new TreeWalk<Visited>().enter(enter(top, path, 0));
  for (let next = entries.next(); next; next = entries.next()) {
    yield next;
    if (next.inode.type === "directory") entries.enter(enter(next.inode.number, next.path, next.depth));
  }
}

export function removeTree(
  volume: Volume,
  top: NameInDirectory & { readonly inode: Inode; readonly path: ImagePath },
): void {
  const toRemove = [{ place: top as NameInDirectory, type: top.inode.type }];
  if (top.inode.type === "directory") {
    enforce(volume.changeFault(top.inode));
    for (const { parent, name, inode, path } of walk(volume, top.inode.number, top.path)) {
      const fault = volume.changeFault(inode);
      if (fault) throw withSubject(qualified(volume, path), fault);
      toRemove.push({ place: { parent, name }, type: inode.type });
    }
  }
  for (const { place, type } of toRemove.toReversed()) (type === "directory" ? removeDirectory : unlink)(volume, place);
}
