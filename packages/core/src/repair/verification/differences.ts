// Compares one inode before a repair with the same inode after it.
import { isDeepStrictEqual } from "node:util";
import { isZero } from "../../base/buffers";
import { catchingDamage } from "../../base/errors";
import { smallestPassing } from "../../base/quantities";
import type { RunSet } from "../../base/run-set";
import type { Run } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import type { Property } from "../../wording/repairs/failures";
import type { Snapshot } from "./snapshot";

/** The two states of an image. Only the blocks in `written` can differ between them. */
export interface Comparison {
  readonly before: Snapshot;
  readonly after: Snapshot;
  readonly written: RunSet;
}

/** The runs that hold a file's bytes: in order, written, and within its size. */
export function contentRuns({ disk }: Snapshot, { size }: Inode, runs: readonly Run[]): Run[] {
  const end = Math.ceil(size / disk.blockSize);
  return runs
    .filter(({ logical, unwritten }) => logical < end && !unwritten)
    .map((run) => ({ ...run, count: Math.min(run.count, end - run.logical) }));
}

/** The block that holds one block of a file, or undefined in a hole. It is a binary search. */
export function blockAt(runs: readonly Run[], logical: number): number | undefined {
  const endsAfter = (index: number): boolean =>
    index === runs.length || runs[index]!.logical + runs[index]!.count > logical;
  const run = runs[smallestPassing(0, runs.length, endsAfter)];
  return run && run.logical <= logical ? run.start + logical - run.logical : undefined;
}

/** Whether the first `length` bytes of two blocks are equal. A hole reads as zeros. */
export function haveSameBytes(
  { before, after, written }: Comparison,
  oldBlock: number | undefined,
  newBlock: number | undefined,
  length: number,
): boolean {
  if (oldBlock === newBlock && (oldBlock === undefined || !written.has(oldBlock))) return true;
  const read = ({ disk }: Snapshot, block: number | undefined): Buffer | undefined =>
    block === undefined ? undefined : catchingDamage(() => disk.view(block).subarray(0, length));
  const [first, second] = [read(before, oldBlock), read(after, newBlock)];
  return first && second ? first.equals(second) : isZero(first ?? second ?? Buffer.alloc(0));
}

/** A file that maps the same blocks, none of which was written, is not read at all. */
function haveSameContent(comparison: Comparison, size: number, oldRuns: Run[], newRuns: Run[]): boolean {
  const isUntouched = (run: Run, index: number): boolean => {
    const { logical, start, count } = newRuns[index]!;
    const isSame = run.logical === logical && run.start === start && run.count === count;
    return isSame && !comparison.written.overlaps(start, count);
  };
  if (oldRuns.length === newRuns.length && oldRuns.every(isUntouched)) return true;
  const { blockSize } = comparison.before.disk;
  for (const run of [...oldRuns, ...newRuns]) {
    for (let logical = run.logical; logical < run.logical + run.count; logical++) {
      const length = Math.min(blockSize, size - logical * blockSize);
      if (!haveSameBytes(comparison, blockAt(oldRuns, logical), blockAt(newRuns, logical), length)) return false;
    }
  }
  return true;
}

/** The first property that differs between two versions of an inode, if any. Directory entries are not compared. */
export function differenceBetween(
  comparison: Comparison,
  old: { inode: Inode; runs: readonly Run[] },
  now: { inode: Inode; runs: readonly Run[] },
): Property | undefined {
  const { before, after } = comparison;
  const [first, second] = [old.inode, now.inode];
  if (first.type !== second.type) return "type";
  if (first.mode !== second.mode) return "mode";
  if (first.uid !== second.uid || first.gid !== second.gid) return "owner";
  const attributesIn = ({ fs }: Snapshot, inode: Inode): unknown => catchingDamage(() => fs.attributes?.read(inode));
  if (!isDeepStrictEqual(attributesIn(before, first), attributesIn(after, second))) return "attributes";
  // A directory grows, and its time changes, when lost files are put in it.
  if (first.type === "directory") return undefined;
  if (first.size !== second.size) return "size";
  if (!isDeepStrictEqual(first.mtime, second.mtime)) return "mtime";
  if (!hasContent(first.type)) return isDeepStrictEqual(first.device, second.device) ? undefined : "device";
  const inlineIn = ({ fs }: Snapshot, inode: Inode): unknown => fs.content(inode).inline?.subarray(0, inode.size);
  const isSame =
    isDeepStrictEqual(inlineIn(before, first), inlineIn(after, second)) &&
    haveSameContent(comparison, first.size, contentRuns(before, first, old.runs), contentRuns(after, second, now.runs));
  return isSame ? undefined : "content";
}
