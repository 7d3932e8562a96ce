import { RunSet } from "../base/run-set";
import { noInodesLeft } from "../parts/inodes/inode-table";
import type { Inode } from "../seam/inode";
import type { Volume } from "../volume/volume";
import { HeldInode } from "./held-inode";
import type { MountNode } from "./nodes";

/** All that a mount holds for the kernel. It keeps their numbers from new files, and their bytes from being written over. */
export class Holdings {
  private readonly byNumber = new Map<number, MountNode>();
  private readonly inPlace = new Set<HeldInode>();
  /** At least the blocks of those in place. */
  private readonly blocks = new RunSet();

  constructor(private readonly volume: Volume) {
    volume.disk.onAllocated = (start, count) => this.makeWay(start, count);
  }

  /** How many free inodes are kept back. */
  get openCount(): number {
    return [...this.byNumber.values()].filter((node) => node.opens > 0).length;
  }

  /** Runs a change that frees a node's inode, and holds on to it if that succeeds. */
  holdThrough(node: MountNode, inode: Inode, change: () => void): void {
    const held = new HeldInode(this.volume, inode);
    this.inPlace.add(held);
    for (const { start, count } of held.runs) this.blocks.add(start, count);
    try {
      change();
    } catch (error) {
      this.drop(held);
      throw error;
    }
    node.held = held;
    this.byNumber.set(inode.number, node);
  }

  release(node: MountNode): void {
    if (!node.held) return;
    const { number } = node.held.inode;
    if (this.byNumber.get(number) === node) this.byNumber.delete(number);
    this.drop(node.held);
  }

  /**
   * A free inode whose number nothing held still shows. Failing that, one that is not open: the kernel may be late in
   * saying that it has forgotten it.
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

  private makeWay(start: number, count: number): void {
    if (!this.blocks.overlaps(start, count)) return;
    for (const held of this.inPlace) {
      if (held.runs.some((run) => run.start < start + count && start < run.start + run.count)) held.move();
      if (held.runs.length === 0) this.inPlace.delete(held);
    }
    if (this.inPlace.size === 0) this.blocks.clear();
  }

  private drop(held: HeldInode): void {
    held.close();
    this.inPlace.delete(held);
    if (this.inPlace.size === 0) this.blocks.clear();
  }
}
