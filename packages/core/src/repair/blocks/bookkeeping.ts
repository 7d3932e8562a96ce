import { Bitset, spansOf } from "../../base/bitset";
import { catchingDamage } from "../../base/errors";
import { describeSpans, endOf, RunSet, single, type Span } from "../../base/run-set";
import { EPOCH } from "../../base/time";
import { findingsOf } from "../../check/describe";
import { type Fault, FaultLog } from "../../check/fault-log";
import { BITMAP_FAULTS } from "../../check/locate";
import type { Survey } from "../../check/survey";
import type { CheckedUsage } from "../../seam/capabilities";
import type { Round } from "../round";
import type { Snapshot } from "../verification/snapshot";

function withKept(usage: CheckedUsage, kept: readonly Span[]): Bitset {
  const blocks = new Bitset(usage.blocks.bytes.slice());
  for (const { start, count } of kept) blocks.fill(start, count, true);
  return blocks;
}

/** Rewrites the bitmaps and counters from what the check found in use. The blocks of `kept` stay marked besides. */
export function adopt({ volume, survey: { usage } }: Round, kept: readonly Span[]): void {
  const blocks = withKept(usage, kept);
  const { fs } = volume;
  fs.blocks.adopt(blocks);
  fs.inodes.adopt(usage.inodes);
  fs.repairing?.recount?.({ ...usage, blocks });
}

/**
 * The counters that the repair changed. A counter that was wrong at first may be right now because an inode was
 * corrected, so the original counters are compared with what is in use at the end.
 */
function changedCounters({ format, disk }: Snapshot, usage: CheckedUsage, kept: RunSet): Fault[] {
  const log = new FaultLog();
  const fs = format.open(disk, log.report);
  catchingDamage(() => {
    fs.inodes.scan((inode) => inode.type !== "unknown" && fs.checking?.checkInode?.(inode));
    fs.checking?.audit?.({ ...usage, blocks: withKept(usage, kept.spans()) }, EPOCH);
  });
  return log.faults.filter(({ code, remedy }) => code === "count-wrong" && remedy === "allocation");
}

/** Says what adopting did about the first check's findings, given what the last found in use and still leaked. */
export function describeBookkeeping(first: Snapshot, { usage }: Survey, kept: RunSet): string[] {
  const faults = first.faults.filter(({ remedy }) => remedy === "allocation");
  const others = faults.filter(({ code }) => code !== "count-wrong");
  const counters = others.length < faults.length ? changedCounters(first, usage, kept) : [];
  return [...others, ...counters].flatMap((fault) => {
    const { of: noun, isUsed } = BITMAP_FAULTS[fault.code] ?? {};
    const items = noun === "block" ? fault.blocks : fault.others?.map(single);
    // A malformed free slot is not cleared if its inode is in use again.
    if (fault.inode !== undefined && usage.inodes.has(fault.inode)) return [];
    if (!noun || !items) return [`correct this: ${findingsOf([fault], first.survey)[0]!.message}`];
    const truth = noun === "block" ? usage.blocks : usage.inodes;
    const changed = RunSet.of(items.flatMap((span) => spansOf(truth, isUsed!, span.start, endOf(span))));
    const spans = (noun === "block" ? changed.without(kept) : changed).spans();
    return spans.length > 0 ? [`${isUsed ? "mark as used" : "free"} ${describeSpans(noun, spans)}`] : [];
  });
}
