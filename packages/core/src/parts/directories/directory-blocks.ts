import { single } from "../../base/run-set";
import type { Disk } from "../../device/disk";
import type { Content } from "../../seam/file-system";
import type { Context } from "../context";

/** A wrong pointer gives a block a second owner, and each must still be read. More would make a small image seem endless. */
const MOST_LISTERS = 3;

/** The directories that have listed each block since the disk last changed. */
const listings = new WeakMap<Disk, { readonly changeCount: number; readonly listers: Map<number, number[]> }>();

function listersOn(disk: Disk): Map<number, number[]> {
  const { changeCount } = disk;
  if (listings.get(disk)?.changeCount !== changeCount) listings.set(disk, { changeCount, listers: new Map() });
  return listings.get(disk)!.listers;
}

function admits(listers: Map<number, number[]>, block: number, directory: number): boolean {
  const known = listers.get(block);
  if (!known) listers.set(block, [directory]);
  else if (known.length < MOST_LISTERS && !known.includes(directory)) known.push(directory);
  return known?.includes(directory) ?? true;
}

/** The block behind each of a directory's first `count` logical blocks. A hole is undefined, and so is a repeat. */
export function blockList(
  { disk, report }: Context,
  directory: number,
  content: Content,
  count: number,
): (number | undefined)[] {
  const blocks: (number | undefined)[] = [];
  const runs = content.runs(0, count);
  const seen = runs.length > 1 ? new Set<number>() : undefined;
  const listers = listersOn(disk);
  let repeated: number | undefined;
  for (const { logical, start, count: length } of runs) {
    for (let block = start; block < start + length; block++) {
      if (seen?.has(block) || !admits(listers, block, directory)) repeated ??= block;
      else blocks[logical + block - start] = block;
      seen?.add(block);
    }
  }
  if (repeated !== undefined) {
    const message = `is a directory whose block ${repeated} has been listed already`;
    report({
      code: "block-double-allocated",
      message,
      inode: directory,
      blocks: [single(repeated)],
      remedy: "mapping",
    });
  }
  return blocks;
}
