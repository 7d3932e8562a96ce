import { dirname, resolve } from "node:path";
import { type Bytes, encode } from "../../base/text";
import { comparablePath } from "../../host/names";
import type { HostPath } from "../../host/path";
import type { HostSink } from "./host-sink";

/** A path made absolute, and each directory above it. */
function lineOf(path: HostPath): string[] {
  const line: string[] = [comparablePath(resolve(encode(process.cwd()), path) as Bytes)];
  while (dirname(line.at(-1)!) !== line.at(-1)) line.push(dirname(line.at(-1)!));
  return line;
}

/** Copies to the host, which appear there only when the image commits, or when a later line needs one of them. */
export class PendingCopies {
  private readonly copies: HostSink[] = [];
  /** So many of the copies, from the first, are in the two maps. */
  private noted = 0;
  /** By path, the places in `copies` of those that make it, and of those that make something below it. */
  private readonly at = new Map<string, number[]>();
  private readonly below = new Map<string, number[]>();

  /** Whether anything has appeared on the host since the last `discard`. */
  hasPublished = false;

  readonly hold = (copy: HostSink): void => void this.copies.push(copy);

  get count(): number {
    return this.copies.length;
  }

  /** Publishes what is pending at a path or above it, and with `andBelow` under it too. */
  publishFor(path: HostPath, andBelow: boolean): void {
    this.note();
    const line = lineOf(path);
    const lists = [...line.map((each) => this.at.get(each)), andBelow ? this.below.get(line[0]!) : undefined];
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
    this.noted = 0;
    this.at.clear();
    this.below.clear();
  }

  private publishOne(copy: HostSink): void {
    this.hasPublished ||= copy.destinations.length > 0;
    copy.publish();
  }

  private note(): void {
    for (; this.noted < this.copies.length; this.noted++) {
      for (const line of this.copies[this.noted]!.destinations.map(lineOf)) {
        line.forEach((path, height) => {
          const map = height === 0 ? this.at : this.below;
          if (!map.get(path)?.push(this.noted)) map.set(path, [this.noted]);
        });
      }
    }
  }
}
