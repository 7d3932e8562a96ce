import { roundUp, sum } from "../base/quantities";
import { bytesOf } from "../base/text";
import { ClaimWalker } from "../parts/claims";
import type { Run } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { extendMapping, readData, writeSymlink } from "../volume/file-data";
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
  const { blockSize } = volume.disk;
  const content = volume.fs.content(inode);
  const bytes = Buffer.alloc(volume.limits.maxSymlinkBytes + 1);
  const size = inode.size > 0 && inode.size < bytes.length ? inode.size : bytes.length;
  readData(volume, { ...inode, size }, bytes, 0);
  const length = bytes.indexOf(0);
  if (length > 0 && heldBytes <= roundUp(length, blockSize)) {
    content.truncate(0);
    inode.size = 0;
    writeSymlink(volume, inode, bytesOf(bytes, 0, length));
  } else {
    if (content.inline) content.reset();
    inode.type = "file";
  }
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
  if (inode.type === "symlink") return [`rewrite the target of ${label}`];
  if (inode.size !== before.size) return [`set the size of ${label} to ${inode.size}`];
  return [
    limits.holes ? `set the block count of ${label} to ${inode.blocks}` : `fill the holes of ${label} with zeros`,
  ];
});
