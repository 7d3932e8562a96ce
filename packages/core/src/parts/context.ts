// parts/: stock pieces that formats are put together from: bitmaps, inode tables, pointer trees and directories.
import type { Disk } from "../device/disk";
import type { Allocator, Content, Purpose } from "../seam/file-system";
import type { Report } from "../seam/problem";

/** What the stock parts need of the file system that they serve. */
export interface Context {
  readonly disk: Disk;
  readonly report: Report;
  readonly blockCount: number;
  readonly blocks: Allocator;
}

/** Maps a new block of zeros at `logical` and gives its number. */
export function addBlankBlock(context: Context, content: Content, logical: number, purpose: Purpose): number {
  content.prepare(logical);
  const { start } = context.blocks.allocate(1, purpose);
  content.map({ logical, start, count: 1 });
  context.disk.blank(start);
  return start;
}

/** One walk visits no more blocks than this. The slack lets it get past a few blocks of rubbish in a small image. */
export function mostMapped({ blockCount }: Pick<Context, "blockCount">): number {
  return blockCount + 65_536;
}

export const MAPS_TOO_MUCH = "maps more blocks than the image has";
