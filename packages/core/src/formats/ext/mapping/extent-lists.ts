// Changes to the sorted list of extents in one leaf. Nothing here reads or writes the disk.
import { endOf } from "../../../base/run-set";
import { clipped, type Run } from "../../../seam/file-system";
import { MAX_EXTENT_BLOCKS } from "./extent-nodes";

export const LOGICAL_END = 2 ** 32;

function joined(a: Run, b: Run): Run | undefined {
  const isSameKind = Boolean(a.unwritten) === Boolean(b.unwritten);
  const fits = a.count + b.count <= MAX_EXTENT_BLOCKS - Number(a.unwritten === true);
  return isSameKind && fits && a.logical + a.count === b.logical && endOf(a) === b.start
    ? { ...a, count: a.count + b.count }
    : undefined;
}

/** Returns the parts of a leaf's extents that are before a run's file blocks, and the parts that are after them. */
export function around(items: readonly Run[], { logical, count }: Run): [before: Run[], after: Run[]] {
  const end = logical + count;
  return [
    items.filter((item) => item.logical < logical).map((item) => clipped(item, 0, logical)),
    items.filter((item) => item.logical + item.count > end).map((item) => clipped(item, end, LOGICAL_END)),
  ];
}

/** Returns a leaf's extents with `run` added. It replaces whatever it overlaps, and is merged with adjacent extents. */
export function withRun(items: readonly Run[], run: Run): Run[] {
  if (items.length === 0) return [run];
  const [before, after] = around(items, run);
  let middle = run;
  const left = before.length > 0 ? joined(before.at(-1)!, middle) : undefined;
  if (left) [middle, before.length] = [left, before.length - 1];
  const right = after[0] && joined(middle, after[0]);
  return right ? [...before, right, ...after.slice(1)] : [...before, middle, ...after];
}
