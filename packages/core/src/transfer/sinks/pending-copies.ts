import { appendTo } from "../../base/collections";
import { dirname, resolve } from "node:path";
import { type Bytes, encode } from "../../base/text";
import { comparablePath } from "../../host/names";
import type { HostPath } from "../../host/path";
import type { HostSink } from "./host-sink";

/** Returns the absolute form of a path, followed by each directory above it. */
function withAncestors(path: HostPath): string[] {
  const paths: string[] = [comparablePath(resolve(encode(process.cwd()), path) as Bytes)];
  while (dirname(paths.at(-1)!) !== paths.at(-1)) paths.push(dirname(paths.at(-1)!));
  return paths;
}

/**
 * The copies to the host that a script has made. They keep their temporary names until the image commits, or until a
 * later command of the script needs one of their paths.
 */
export class PendingCopies {
  private readonly copies: HostSink[] = [];
  /** How many of the copies, counted from the first, have been entered in the two maps. */
  private indexed = 0;
  /**
   * These map a path to indexes in `copies`: `at` for the copies that create the path, `below` for those that create
   * something under it.
   */
  private readonly at = new Map<string, number[]>();
  private readonly below = new Map<string, number[]>();

  /** Whether anything has appeared on the host since the last `discard`. */
  hasPublished = false;

  readonly hold = (copy: HostSink): void => void this.copies.push(copy);

  get count(): number {
    return this.copies.length;
  }

  /**
   * Publishes the copies that create `path` or a directory above it. With `andBelow`, also those that create something
   * under it.
   */
  publishFor(path: HostPath, andBelow: boolean): void {
    this.updateMaps();
    const paths = withAncestors(path);
    const lists = [...paths.map((each) => this.at.get(each)), andBelow ? this.below.get(paths[0]!) : undefined];
    const needed = lists.flatMap((list) => list?.splice(0) ?? []);
    for (const index of needed.toSorted((a, b) => a - b)) this.publishOne(this.copies[index]!);
  }

  publish(): void {
    for (const copy of this.copies) this.publishOne(copy);
  }

  /** Abandons the copies that began after `count` was read. They stay in the list, which the maps index, but are empty. */
  discardAfter(count: number): void {
    for (const copy of this.copies.slice(count)) copy.discard();
  }

  discard(): void {
    this.hasPublished = false;
    for (const copy of this.copies.splice(0)) copy.discard();
    this.indexed = 0;
    this.at.clear();
    this.below.clear();
  }

  private publishOne(copy: HostSink): void {
    this.hasPublished ||= copy.destinations.length > 0;
    copy.publish();
  }

  private updateMaps(): void {
    for (; this.indexed < this.copies.length; this.indexed++) {
      for (const paths of this.copies[this.indexed]!.destinations.map(withAncestors)) {
        paths.forEach((path, height) => {
          const map = height === 0 ? this.at : this.below;
          appendTo(map, path, this.indexed);
        });
      }
    }
  }
}
