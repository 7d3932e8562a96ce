// Rewrites the bitmaps and counters, which follow from the rest of the image, and reports what changed in them.
import { Bitset, spansOf } from "../../base/bitset";
import { catchingDamage } from "../../base/errors";
import { endOf, RunSet, single, type Span } from "../../base/run-set";
import { EPOCH } from "../../base/time";
import { findingsOf } from "../../check/describe";
import { type Fault, FaultLog } from "../../check/fault-log";
import { BITMAP_FAULTS, Locator } from "../../check/locate";
import type { Survey } from "../../check/survey";
import { readIfPresent } from "../../device/device";
import type { Disk } from "../../device/disk";
import type { CheckedUsage } from "../../seam/capabilities";
import { type Action, action } from "../actions";
import { changeOfInteger } from "../inodes/field-changes";
import type { Round } from "../round";
import type { Snapshot } from "../verification/snapshot";

function withKept(usage: CheckedUsage, kept: readonly Span[]): Bitset {
  const blocks = new Bitset(usage.blocks.bytes.slice());
  for (const { start, count } of kept) blocks.fill(start, count, true);
  return blocks;
}

/**
 * Rewrites the bitmaps and counters from what the check found in use. The blocks in `kept` also stay marked as used.
 */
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

/** Describes the correction of a fault by the old and the new value of its field, if the fault is about one number. */
function describeCorrection(fault: Fault, first: Snapshot, locator: Locator, repaired: Disk): Action {
  const { struct, field, integer, offset } = locator.locate(fault);
  const [before, after] = [first.disk, repaired].map((disk) => integer && readIfPresent(disk, offset, integer.size));
  const [change] =
    integer && field && before && after ? changeOfInteger(field, integer.movedBy(-integer.offset), before, after) : [];
  if (!change) return action("correctedFinding", findingsOf([fault], first.survey)[0]!.message);
  return action(fault.code === "count-wrong" ? "recomputedCounter" : "changedField", struct, change);
}

/**
 * Describes what `adopt` did about the faults of the first check. The survey is that of the last round, and `kept`
 * holds the leaked blocks that stayed marked as used.
 */
export function describeBookkeeping(first: Snapshot, { usage }: Survey, kept: RunSet, repaired: Disk): Action[] {
  const faults = first.faults.filter(({ remedy }) => remedy === "allocation");
  const others = faults.filter(({ code }) => code !== "count-wrong");
  const counters = others.length < faults.length ? changedCounters(first, usage, kept) : [];
  const locator = new Locator({ label: "", format: first.format, bytes: first.disk }, first.survey);
  return [...others, ...counters].flatMap((fault) => {
    const { of: noun, isUsed } = BITMAP_FAULTS[fault.code] ?? {};
    const items = noun === "block" ? fault.blocks : fault.others?.map(single);
    // A malformed free slot is not cleared if its inode is in use again.
    if (fault.inode !== undefined && usage.inodes.has(fault.inode)) return [];
    if (!noun || !items) return [describeCorrection(fault, first, locator, repaired)];
    const truth = noun === "block" ? usage.blocks : usage.inodes;
    const changed = RunSet.of(items.flatMap((span) => spansOf(truth, isUsed!, span.start, endOf(span))));
    const spans = (noun === "block" ? changed.without(kept) : changed).spans();
    return spans.length > 0 ? [action("changedBitmap", noun, spans, isUsed!)] : [];
  });
}
