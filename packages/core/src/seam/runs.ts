import { RunSet } from "../base/run-set";
import { clipped, type Run } from "./file-system";

/** Cuts runs wherever they enter or leave a set of blocks. */
export function cutAt(runs: readonly Run[], set: RunSet): Run[] {
  return runs.flatMap((run) =>
    [...set.within(run.start, run.count), ...set.gapsWithin(run.start, run.count)]
      .toSorted((a, b) => a.start - b.start)
      .map(({ start, count }) => ({ ...run, logical: run.logical + start - run.start, start, count })),
  );
}

/** The parts of runs that lie in file blocks `from..to`. */
export function runsWithin(runs: readonly Run[], from: number, to: number): Run[] {
  return runs
    .filter(({ logical, count }) => logical < to && logical + count > from)
    .map((run) => clipped(run, from, to));
}

/** Those at the start that follow on from `logical` with no hole, and pass. */
export function unbroken(runs: readonly Run[], logical: number, passes: (run: Run) => boolean): Run[] {
  const end = runs.findIndex((run, index) => {
    const before = runs[index - 1];
    return run.logical !== (before ? before.logical + before.count : logical) || !passes(run);
  });
  return end < 0 ? [...runs] : runs.slice(0, end);
}
