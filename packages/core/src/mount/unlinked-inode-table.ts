// Files that are unlinked while they are open.
//
// A process may keep using a file after its last name is removed. A kernel driver leaves such an inode allocated until
// it is closed. If a mount did that, killing the mount would leave an inode without a name, which most of our formats
// have no way to record. So the mount frees the inode and its blocks at once, and keeps a copy of the inode in memory
// until the kernel forgets the file. Two things must then be protected.
//
// The first is the data. Most unlinked files are forgotten at once, so copying their data would be wasted work. The
// data stays in the freed blocks until the file is next read or written, or until one of those blocks is allocated
// again, which `Disk.onAllocated` reports before the block is overwritten. Only then is the data copied to an unnamed
// host file.
//
// The second is the inode number, which stat(2) still shows for the open file. `freeNumber` avoids giving that number
// to a new file, because programs treat two files with the same number as one file.
import { RunSet } from "../base/run-set";
import { noInodesLeft } from "../parts/inodes/inode-table";
import type { Inode } from "../seam/inode";
import type { Volume } from "../volume/volume";
import { UnlinkedInode } from "./unlinked-inode";
import type { MountNode } from "./nodes";

/** The unlinked inodes of one mount that the kernel has not yet forgotten. */
export class UnlinkedInodeTable {
  private readonly byNumber = new Map<number, MountNode>();
  private readonly inFreedBlocks = new Set<UnlinkedInode>();
  /** Contains every block of the inodes in `inFreedBlocks`, and possibly others. It makes the usual check fast. */
  private readonly blocks = new RunSet();

  constructor(private readonly volume: Volume) {
    volume.disk.onAllocated = (start, count) => this.saveDataIn(start, count);
  }

  /** The number of unlinked inodes that are open. They are free in the image, but cannot be used for new files. */
  get openCount(): number {
    return [...this.byNumber.values()].filter((node) => node.opens > 0).length;
  }

  /** Runs `change`, which frees the node's inode. If it succeeds, the node keeps a copy of the inode. */
  keepAfter(node: MountNode, inode: Inode, change: () => void): void {
    const unlinked = new UnlinkedInode(this.volume, inode);
    this.inFreedBlocks.add(unlinked);
    for (const { start, count } of unlinked.runs) this.blocks.add(start, count);
    try {
      change();
    } catch (error) {
      this.drop(unlinked);
      throw error;
    }
    node.unlinked = unlinked;
    this.byNumber.set(inode.number, node);
  }

  release(node: MountNode): void {
    if (!node.unlinked) return;
    const { number } = node.unlinked.inode;
    if (this.byNumber.get(number) === node) this.byNumber.delete(number);
    this.drop(node.unlinked);
  }

  /**
   * Chooses the number for a new file, or returns undefined if any free number will do. It prefers a number that no
   * unlinked inode has. Otherwise it takes that of an unlinked inode that is not open, because the kernel may be slow
   * to report that it has forgotten a file.
   */
  freeNumber(): number | undefined {
    if (this.byNumber.size === 0) return undefined;
    const { inodes } = this.volume.fs;
    let closed: number | undefined;
    for (let number = inodes.nextFree(0); number !== undefined; number = inodes.nextFree(number + 1)) {
      const holder = this.byNumber.get(number);
      if (!holder) return number;
      if (holder.opens === 0) closed ??= number;
    }
    if (closed === undefined) throw noInodesLeft(inodes.total);
    return closed;
  }

  private saveDataIn(start: number, count: number): void {
    if (!this.blocks.overlaps(start, count)) return;
    for (const unlinked of this.inFreedBlocks) {
      if (unlinked.runs.some((run) => run.start < start + count && start < run.start + run.count))
        unlinked.moveToScratchFile();
      if (unlinked.runs.length === 0) this.inFreedBlocks.delete(unlinked);
    }
    if (this.inFreedBlocks.size === 0) this.blocks.clear();
  }

  private drop(unlinked: UnlinkedInode): void {
    unlinked.close();
    this.inFreedBlocks.delete(unlinked);
    if (this.inFreedBlocks.size === 0) this.blocks.clear();
  }
}
