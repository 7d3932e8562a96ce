import { byStart, RunSet } from "../base/run-set";
import { clipped, type Run } from "./file-system";

/** Splits runs so that each piece is either completely inside a set of blocks or completely outside it. */
export function cutAt(runs: readonly Run[], set: RunSet): Run[] {
  return runs.flatMap((run) =>
    [...set.within(run.start, run.count), ...set.gapsWithin(run.start, run.count)]
      .toSorted(byStart)
      .map(({ start, count }) => ({ ...run, logical: run.logical + start - run.start, start, count })),
  );
}

/** Returns the parts of the runs that are within file blocks `from..to`. */
export function runsWithin(runs: readonly Run[], from: number, to: number): Run[] {
  return runs
    .filter(({ logical, count }) => logical < to && logical + count > from)
    .map((run) => clipped(run, from, to));
}

/**
 * Returns the leading runs that continue from file block `logical` without a hole, up to the first for which `passes`
 * is false.
 */
export function unbroken(runs: readonly Run[], logical: number, passes: (run: Run) => boolean): Run[] {
  const end = runs.findIndex((run, index) => {
    const before = runs[index - 1];
    return run.logical !== (before ? before.logical + before.count : logical) || !passes(run);
  });
  return end < 0 ? [...runs] : runs.slice(0, end);
}
