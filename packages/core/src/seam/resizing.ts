// How a format changes the size of a file system in place.
import type { Steps } from "../base/steps";
import type { Disk } from "../device/disk";

export interface ResizePlan {
  /** The new number of blocks. It may be slightly less than was requested, if the last few blocks would be unusable. */
  readonly blocks: number;
  /** Messages that tell the user about the result. */
  readonly notes: readonly string[];
  /** Whether any inode changes. It is false if only the format's own structures change. */
  readonly changesInodes: boolean;
  readonly bytesToCopy: number;
  /** The immutable inodes that have to move. A boot loader may depend on their block numbers. */
  readonly movedImmutables: readonly number[];
  /**
   * Carries out the plan. It is called once, in a transaction on `target`, which is a second disk over the same image
   * with room for both sizes. The engine then clears the inode tables that are past the old end.
   */
  apply(target: Disk, onCopied: (bytes: number) => void): Steps;
}

export interface ResizeObstacle {
  /** The reason that the file system cannot be given this size in place. */
  readonly obstacle: string;
}

/** Plans resizes of one file system, which has passed a check. */
export interface Resizer {
  /** Returns the smallest number of blocks to which the file system can shrink. */
  smallest(): number;
  plan(blocks: number): ResizePlan | ResizeObstacle;
}
