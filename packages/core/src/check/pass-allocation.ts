// Pass 5 compares the stored bitmaps with what is really in use.
//
// It needs the sets of used blocks and used inodes from pass 1, and collects nothing. A format that stores no bitmap
// has nothing to compare.
//
// A bit can be wrong in two ways. An item that is marked used but is not in use is "leaked", which only wastes space.
// An item that is in use but marked free is "unmarked", which is dangerous, because the allocator would give it to a
// second owner. Each run of wrong bits is one fault, unless there are very many runs.
//
// Pass 1 records that a block is in use, but not who uses it. To name the owners of unmarked blocks, this pass walks
// all the inodes again, which happens only on a damaged image.
import { type Bits, spansOnlyIn } from "../base/bitset";
import { endOf, RunSet, type Span } from "../base/run-set";
import { ClaimWalker } from "../parts/mapping/claims";
import { bitmapProblems } from "../wording/findings/blocks";
import { MAX_LISTED } from "./fault-log";
import { foldedGroups } from "./folding";
import type { Survey } from "./survey";

/** Returns the runs of items that are in `first` but not in `second`, in one group for each fault. */
function differences(first: Bits, second: Bits, from: number, to: number): Span[][] {
  return foldedGroups("bitmapRuns", spansOnlyIn(first, second, from, to));
}

function reportUnmarkedBlocks({ fs, log }: Survey, spanGroups: Span[][]): void {
  const unmarked = RunSet.of(spanGroups.flat());
  const groups = spanGroups.map((blocks) => ({ blocks, inodes: new Set<number>(), regions: new Set<string>() }));
  const groupsTouching = (start: number, count: number): typeof groups =>
    unmarked.overlaps(start, count)
      ? groups.filter(({ blocks }) => blocks[0]!.start < start + count && start < endOf(blocks.at(-1)!))
      : [];
  for (const { name, start, count } of fs.regions())
    for (const group of groupsTouching(start, count)) group.regions.add(name);
  new ClaimWalker(fs).scan((inode, start, count) => {
    for (const group of groupsTouching(start, count)) group.inodes.add(inode.number);
  });
  for (const { blocks, inodes, regions } of groups) {
    const message = bitmapProblems.unmarkedBlocks(blocks, [...regions], inodes.size);
    log.report({ code: "block-unmarked", message, blocks, others: [...inodes], remedy: "allocation" });
  }
}

function compareBlocks(survey: Survey, recorded: Bits): void {
  const { fs, usage, log } = survey;
  const unmarked = differences(usage.blocks, recorded, 0, fs.blockCount);
  if (unmarked.length > 0) reportUnmarkedBlocks(survey, unmarked);
  for (const blocks of differences(recorded, usage.blocks, 0, fs.blockCount)) {
    const message = bitmapProblems.leakedBlocks(blocks);
    log.report({ code: "block-leaked", message, blocks, remedy: "allocation" });
  }
}

function compareInodes({ fs, usage, log }: Survey, recorded: Bits): void {
  const { numbers } = fs.inodes;
  const members = (spans: Span[]): number[] =>
    spans.flatMap(({ start, count }) =>
      Array.from({ length: Math.min(count, MAX_LISTED) }, (_, index) => start + index),
    );
  for (const spans of differences(usage.inodes, recorded, numbers.start, endOf(numbers))) {
    const message = bitmapProblems.unmarkedInodes(spans);
    log.report({ code: "inode-unmarked", message, others: members(spans), remedy: "allocation" });
  }
  for (const spans of differences(recorded, usage.inodes, numbers.start, endOf(numbers))) {
    const message = bitmapProblems.leakedInodes(spans);
    log.report({ code: "inode-leaked", message, others: members(spans), remedy: "allocation" });
  }
}

export function surveyAllocation(survey: Survey): void {
  const { blocks, inodes } = survey.fs;
  if (blocks.recorded) compareBlocks(survey, blocks.recorded);
  if (inodes.recorded) compareInodes(survey, inodes.recorded);
}
