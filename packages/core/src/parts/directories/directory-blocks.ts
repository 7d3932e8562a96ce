import { single } from "../../base/run-set";
import type { Disk } from "../../device/disk";
import type { Content } from "../../seam/file-system";
import { directoryProblems } from "../../wording/findings/directories";
import type { Context } from "../context";

/**
 * How many directories may list the same block. A wrong pointer can give a block a second owner, and both must still be
 * readable. Without a limit, a small damaged image could appear to have an endless tree.
 */
const MAX_LISTERS = 3;

/** The directories that have listed each block since the disk last changed. */
const listings = new WeakMap<Disk, { readonly changeCount: number; readonly listers: Map<number, number[]> }>();

function listersOn(disk: Disk): Map<number, number[]> {
  const { changeCount } = disk;
  if (listings.get(disk)?.changeCount !== changeCount) listings.set(disk, { changeCount, listers: new Map() });
  return listings.get(disk)!.listers;
}

/** Records that a directory lists a block, and returns false if too many other directories have already listed it. */
function addLister(listers: Map<number, number[]>, block: number, directory: number): boolean {
  const known = listers.get(block);
  if (!known) listers.set(block, [directory]);
  else if (known.length < MAX_LISTERS && !known.includes(directory)) known.push(directory);
  return known?.includes(directory) ?? true;
}

/** Returns the block number of each of a directory's first `count` blocks. A hole or a repeated block is undefined. */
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
      if (seen?.has(block) || !addLister(listers, block, directory)) repeated ??= block;
      else blocks[logical + block - start] = block;
      seen?.add(block);
    }
  }
  if (repeated !== undefined) {
    const message = directoryProblems.repeatedBlock(repeated);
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
