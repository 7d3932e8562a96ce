// Decides where the stored block bitmap is still evidence.
import { countOf, spansOnlyIn } from "../../base/bitset";
import { sum } from "../../base/quantities";
import { RunSet, type Span } from "../../base/run-set";
import type { Round } from "../round";
import { lacksRoot } from "./signs-of-loss";

/**
 * A driver's bug or a wrong pointer leaves a few blocks unmarked. If one bitmap block has this number of
 * unmarked blocks, it was overwritten.
 */
const UNMARKED_IF_OVERWRITTEN = 16;

/**
 * The blocks whose part of the bitmap was overwritten, so that "free" means nothing for them. The usual sign is that
 * many blocks in use are not marked. If the inodes were lost too, the sign is a missing root and an empty bitmap.
 */
export function blocksWithLostBitmap(round: Round): RunSet {
  const { survey, regions } = round;
  const { fs, disk } = round.volume;
  const { recorded } = fs.blocks;
  const lost = new RunSet();
  if (!recorded) return lost;
  const window = 8 * disk.blockSize;
  const unmarked = RunSet.of(spansOnlyIn(survey.usage.blocks, recorded, 0, fs.blockCount));
  for (let start = unmarked.nextPresent(0); start < fs.blockCount; start = unmarked.nextPresent(start + window)) {
    start -= start % window;
    const end = Math.min(start + window, fs.blockCount);
    const missing = sum(unmarked.within(start, window), (span) => span.count);
    const used = countOf(survey.usage.blocks, true, start, end);
    if (missing >= Math.min(UNMARKED_IF_OVERWRITTEN, used / 2)) lost.add(start, end - start);
  }
  const isMarkedAnywhere = (): boolean =>
    regions
      .gapsWithin(0, fs.blockCount)
      .some(({ start, count }) => recorded.find(true, start, start + count) < start + count);
  if (lacksRoot(round) && !isMarkedAnywhere()) lost.add(0, Math.min(window, fs.blockCount));
  return lost;
}

/** Whether a span may be in use: the bitmap marks it as used, or there is no valid bitmap for it. */
export function isAllocated(round: Round, span: Span): boolean {
  return round.isMarked(span) !== false || round.history.lostBitmap.covers(span);
}
