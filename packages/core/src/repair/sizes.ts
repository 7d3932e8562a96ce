import { roundUp, sum } from "../base/quantities";
import { ClaimWalker } from "../parts/claims";
import type { Run } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { extendMapping, readData } from "../volume/file-data";
import { Volume } from "../volume/volume";
import { claimsOf, forEachInode } from "./workshop";

/** Gives each hole a block of zeros, for a format that has no holes. */
function fillHoles(volume: Volume, inode: Inode, runs: readonly Run[]): void {
  const content = volume.fs.content(inode);
  let next = 0;
  for (const run of runs) {
    for (; next < run.logical; next++) volume.disk.blank(extendMapping(volume, content, next, 1).start);
    next = run.logical + run.count;
  }
}

/** A symlink ends at its first NUL. One with no target that could be real becomes a file, so that its bytes stay. */
function mendSymlink(volume: Volume, inode: Inode, heldBytes: number): void {
  const { maxSymlinkBytes } = volume.limits;
  const target = Buffer.alloc(maxSymlinkBytes + 1);
  readData(volume, { ...inode, size: Math.max(heldBytes, inode.size) }, target, 0);
  const length = target.indexOf(0);
  if (volume.fs.content(inode).inline) {
    inode.size = Math.min(inode.size, length);
    if (length > 0) return;
    volume.fs.content(inode).reset();
  }
  const isWhole = length > 0 && heldBytes === roundUp(length, volume.disk.blockSize);
  if (isWhole)
    inode.size =
      inode.size > 0 && roundUp(inode.size, volume.disk.blockSize) === heldBytes
        ? Math.min(inode.size, length)
        : length;
  else inode.type = "file";
}

/** The blocks are believed over the size, so nothing that is held is cut off. */
export const mendSizes = forEachInode("mend the size of", ({ volume }, inode, label) => {
  const { limits, disk } = volume;
  const before = { ...inode };
  const { runs, mapping } = claimsOf(new ClaimWalker(volume.fs), inode);
  const last = runs.findLast((run) => !run.unwritten);
  const heldBytes = last ? (last.logical + last.count) * disk.blockSize : 0;
  inode.blocks = sum(runs, (run) => run.count) + mapping.length;
  if (inode.type === "symlink") mendSymlink(volume, inode, heldBytes);
  if (inode.type === "file") {
    const needed = roundUp(inode.size, disk.blockSize);
    if (needed < heldBytes || inode.size > limits.maxFileSize || (needed > heldBytes && !limits.holes))
      inode.size = heldBytes;
    if (!limits.holes) fillHoles(volume, inode, runs);
  }
  volume.save(inode);
  if (inode.type !== before.type) return [`make ${label} a file, as it has no target that could be real`];
  if (inode.size !== before.size) return [`set the size of ${label} to ${inode.size}`];
  return [
    limits.holes ? `set the block count of ${label} to ${inode.blocks}` : `fill the holes of ${label} with zeros`,
  ];
});
