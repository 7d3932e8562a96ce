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

/** The block behind each of the first `count` logical blocks; a hole is undefined. */
export function blockList(content: Content, count: number): (number | undefined)[] {
  const blocks: (number | undefined)[] = [];
  for (const run of content.runs(0, count)) {
    for (let index = 0; index < run.count; index++) blocks[run.logical + index] = run.start + index;
  }
  return blocks;
}
