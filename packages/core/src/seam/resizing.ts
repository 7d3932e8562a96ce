// How a format changes the size of a file system in place.
import type { Steps } from "../base/steps";
import type { Disk } from "../device/disk";

export interface ResizePlan {
  /** A few less than were asked for, if the rest would be of no use. */
  readonly blocks: number;
  /** What the user should know about the result. */
  readonly notes: readonly string[];
  /** False if only the format's own structures change. */
  readonly changesInodes: boolean;
  readonly bytesToCopy: number;
  /** The inodes that move although they are marked as never changing. A boot loader may know their blocks by number. */
  readonly movedImmutables: readonly number[];
  /**
   * Runs once, in a transaction on `target`, which is a second disk over the same image with room for both sizes. The
   * engine then clears the inode tables that are past the old end.
   */
  apply(target: Disk, onCopied: (bytes: number) => void): Steps;
}

export interface ResizeObstacle {
  /** Why the size cannot be reached in place. */
  readonly obstacle: string;
}

/** Plans resizes of one file system, which has passed a check. */
export interface Resizer {
  /** The fewest blocks that it can have. */
  smallest(): number;
  plan(blocks: number): ResizePlan | ResizeObstacle;
}
