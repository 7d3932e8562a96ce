// parts/: the standard parts from which formats are built: bitmaps, inode tables, pointer trees and directories.
import type { Disk } from "../device/disk";
import type { Allocator, Content, Purpose } from "../seam/file-system";
import type { Report } from "../seam/problem";

/** What the standard parts need from the file system that uses them. */
export interface Context {
  readonly disk: Disk;
  readonly report: Report;
  readonly blockCount: number;
  readonly blocks: Allocator;
}

/** Allocates a block of zeros, maps it at file block `logical`, and returns its block number. */
export function addBlankBlock(context: Context, content: Content, logical: number, purpose: Purpose): number {
  content.prepare(logical);
  const { start } = context.blocks.allocate(1, purpose);
  content.map({ logical, start, count: 1 });
  context.disk.blank(start);
  return start;
}

/**
 * The largest number of blocks that one walk may visit. The margin lets a walk get past a few mapping blocks full of
 * garbage in a small image.
 */
export function maxBlocksPerWalk({ blockCount }: Pick<Context, "blockCount">): number {
  return blockCount + 65_536;
}
