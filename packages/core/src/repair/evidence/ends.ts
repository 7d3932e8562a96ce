// Rule 1, for where a file ends: its size against its pointers.
import { sum } from "../../base/quantities";
import { endOf, single, type Span } from "../../base/run-set";
import { weigh } from "../../base/weigh";
import { blocksAllowed } from "../../check/pass-inodes";
import type { Claims } from "../../parts/mapping/claims";
import { fileBlocksOf, type Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { runsWithin, unbroken } from "../../seam/runs";
import type { Round } from "../round";

/** How many bytes of a block come before the zeros at its end. */
export function bytesUsed({ volume }: Round, block: number): number {
  return volume.disk.view(block).findLastIndex((byte) => byte !== 0) + 1;
}

/** Whether a block's data stops just where a file of this size would stop in it. Undefined for whole blocks. */
export function endsAsSized(round: Round, block: number, size: number): boolean | undefined {
  const rest = size % round.volume.disk.blockSize;
  return rest === 0 ? undefined : bytesUsed(round, block) === rest;
}

/** The size of a file that ends with this run. Zeros are taken for padding only if the data or the old size says so. */
export function sizeEndingWith(round: Round, last: Run | undefined, oldSize = 0): number {
  if (!last) return 0;
  const { disk } = round.volume;
  const whole = (last.logical + last.count) * disk.blockSize;
  const used = bytesUsed(round, endOf(last) - 1);
  const exact = whole - disk.blockSize + used;
  const isText = disk.view(endOf(last) - 1).indexOf(0) === used;
  const wrongBytes = [0, 1, 2, 3, 4, 5, 6].filter(
    (byte) => Math.floor(exact / 256 ** byte) % 256 !== Math.floor(oldSize / 256 ** byte) % 256,
  );
  return used > 0 && (isText || (oldSize > 0 && wrongBytes.length === 1)) ? exact : whole;
}

/** The file with one run from past its size in its only hole, if its neighbours or the end of its data put it there. */
function movedIntoHole(round: Round, inode: Inode, inside: readonly Run[], [run, ...others]: readonly Run[]): Run[][] {
  const sized = Math.ceil(inode.size / round.volume.disk.blockSize);
  const fitsAt = ({ start, count }: Span): boolean =>
    count === run!.count &&
    (start + count === sized
      ? endsAsSized(round, endOf(run!) - 1, inode.size) === true
      : inside.some((next) => next.logical === start + count && next.start === endOf(run!)));
  const holes = others.length === 0 ? fileBlocksOf(inside).gapsWithin(0, sized).filter(fitsAt) : [];
  return holes.length === 1
    ? [[...inside, { ...run!, logical: holes[0]!.start }].toSorted((a, b) => a.logical - b.logical)]
    : [];
}

/** The runs that are a file's: all within its size, and those past it if they outweigh the size. */
export function weighEnd(round: Round, inode: Inode, { runs, mapping }: Claims, hasBadPointers: boolean): Run[] {
  const { volume, survey } = round;
  const allowed = blocksAllowed(survey.rules, inode.size);
  const past = runsWithin(runs, allowed, Infinity);
  if (past.length === 0 || volume.fs.content(inode).extendsPastSize) return [...runs];
  const inside = runsWithin(runs, 0, allowed);
  const unshared = past.filter((run) => !round.isShared(run));
  const reserved = unshared.filter((run) => run.unwritten);
  const written = unshared.filter((run) => !run.unwritten);
  const marked = written.filter((run) => round.isMarked(run));
  const likeliest = marked.length > 0 ? marked : written;
  const extra = volume.limits.holes ? likeliest : unbroken(likeliest, allowed, () => true);
  const bySize = [...inside, ...reserved];
  if (extra.length === 0) return bySize;

  const byPointers = [...bySize, ...extra].toSorted((a, b) => a.logical - b.logical);
  const matchesCount = (kept: Run[]): boolean => {
    const end = kept.at(-1)?.logical ?? -1;
    const nodes = mapping.filter(({ logical }) => logical < end + (kept.at(-1)?.count ?? 0)).length;
    return (
      volume.limits.countsBlocks &&
      sum(kept, (run) => run.count) + countedMappingBlocks(volume.conventions, nodes) === inode.blocks
    );
  };
  const holdsData = extra.some((run) => round.holdsData(run));
  const [last] = runsWithin(inside, allowed - 1, allowed);
  const isPadded =
    last !== undefined && !round.isShared(single(last.start)) && endsAsSized(round, last.start, inode.size);
  const isAmongRubbish = hasBadPointers || extra.length + reserved.length < past.length;
  const isMarked = round.isMarked(extra[0]!);
  const fillsLast = last !== undefined && inode.size % volume.disk.blockSize === 0;
  const breaksOff = fillsLast && (isMarked === undefined || extra[0]!.start !== last.start + 1);
  // Neither reading destroys anything, as data that a file lets go of is kept like a leak.
  return weigh([
    {
      value: bySize,
      witnesses: [true, isMarked === false, !holdsData, matchesCount(bySize), isPadded && 2, isAmongRubbish, breaksOff],
    },
    { value: byPointers, witnesses: [true, marked.length > 0 && 2, holdsData, matchesCount(byPointers)] },
    ...movedIntoHole(round, inode, bySize, extra).map((value) => ({
      value,
      witnesses: [true, marked.length > 0 && 2, holdsData, matchesCount(byPointers), true],
    })),
  ]);
}

/** The length of the symlink target that `bytes` start with: its size, or up to the NUL. 0 if neither could be. */
export function weighTargetLength(bytes: Buffer, size: number): number {
  const toNul = Math.max(0, bytes.indexOf(0));
  if (size === 0 || size >= bytes.length || (bytes.includes(0) && toNul <= size)) return toNul;
  const beyond = bytes.subarray(size, toNul);
  const isStrayBit = beyond.length === 1 && (beyond[0]! & (beyond[0]! - 1)) === 0;
  const isText = beyond.length > 0 && beyond.every((byte) => byte >= 0x20) && !isStrayBit;
  return weigh([
    { value: size, witnesses: [true] },
    { value: toNul, witnesses: [toNul > 0, isText] },
  ]);
}
