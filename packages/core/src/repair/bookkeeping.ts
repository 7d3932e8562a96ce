import { Bitset, spansOf } from "../base/bitset";
import { describeSpans, endOf, RunSet, single, type Span } from "../base/run-set";
import type { Examination } from "../check/check";
import { findingsOf } from "../check/describe";
import { BITMAP_FAULTS } from "../check/locate";
import type { Survey } from "../check/survey";
import type { Round } from "./round";

/** Rewrites the bitmaps and counters from what the check found in use. The blocks of `kept` stay marked besides. */
export function adopt({ volume, survey: { usage } }: Round, kept: readonly Span[]): void {
  const blocks = new Bitset(usage.blocks.bytes.slice());
  for (const { start, count } of kept) blocks.fill(start, count, true);
  const { fs } = volume;
  fs.blocks.adopt(blocks);
  fs.inodes.adopt(usage.inodes);
  fs.recount?.({ ...usage, blocks });
}

/** Says what adopting did about the first check's findings, given what the last found in use and still leaked. */
export function describeBookkeeping(first: Examination, { usage }: Survey, kept: RunSet): string[] {
  return first.faults
    .filter(({ remedy }) => remedy === "allocation")
    .flatMap((fault) => {
      const { of: noun, isUsed } = BITMAP_FAULTS[fault.code] ?? {};
      const items = noun === "block" ? fault.blocks : fault.others?.map(single);
      if (!noun || !items) return [`put right: ${findingsOf([fault], first.survey)[0]!.message}`];
      const truth = noun === "block" ? usage.blocks : usage.inodes;
      const changed = RunSet.of(items.flatMap((span) => spansOf(truth, isUsed!, span.start, endOf(span))));
      const spans = (noun === "block" ? changed.without(kept) : changed).spans();
      return spans.length > 0 ? [`${isUsed ? "mark as used" : "free"} ${describeSpans(noun, spans)}`] : [];
    });
}
