// Is there any sign that a file lost blocks?
//
// The answer decides what happens to leaked blocks. If there is no such sign, a driver probably just failed to free
// them, and repair frees them. If there is a sign, they may be the lost data, and repair saves them.
import { KIB } from "../../base/quantities";
import type { Fault } from "../../check/fault-log";
import { bytesUsed } from "../../check/questions/blocks";
import { isPlausible } from "../../check/questions/entries";
import { type Entry, fileBlocksOf } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import type { FindingCode } from "../../seam/problem";
import type { Round } from "../round";
import { leakedData, leaks } from "./leaks";

const SIGNS: readonly FindingCode[] = [
  "entry-dangling",
  "size-mismatch",
  "block-out-of-range",
  "block-outside-pool",
  "block-unmarked",
  "block-double-allocated",
  "extent-invalid",
  "inode-invalid",
  "inode-leaked",
  "attributes-invalid",
];
const SIGNS_IN_AN_INODE: readonly FindingCode[] = ["count-wrong", "checksum-wrong", "entry-invalid"];

const WIPED_BYTES = 16 * KIB;

function isSign({ code, inode, warning }: Fault): boolean {
  return !warning && (SIGNS.includes(code) || (inode !== undefined && SIGNS_IN_AN_INODE.includes(code)));
}

/** What follows an inode's content in its last block: only zeros, garbage, or what looks like more content. */
function tailOf(round: Round, inode: Inode): "empty" | "garbage" | "more" {
  const { fs, disk, conventions } = round.volume;
  const logical = Math.floor(inode.size / disk.blockSize);
  const rest = inode.size % disk.blockSize;
  const hasTail =
    rest > 0 &&
    !inode.system &&
    (inode.type === "file" || (inode.type === "directory" && conventions.sizes.ignoresSlotsPastSize));
  const [last] = hasTail ? fs.content(inode).runs(logical, logical + 1) : [];
  const used = last && !last.unwritten ? bytesUsed(round.volume.disk, last.start) : 0;
  if (used <= rest) return "empty";
  if (inode.type === "file") return used === disk.blockSize ? "more" : "garbage";
  const entriesAt = (size: number): Entry[] => fs.directory({ ...inode, size }).entriesIn(logical) ?? [];
  const next = entriesAt((logical + 1) * disk.blockSize)[entriesAt(inode.size).length];
  return next && isPlausible(round.survey, next) && !round.survey.typeOf(next.inode) ? "more" : "garbage";
}

/**
 * If inodes do not count their blocks, a lost pointer looks like a hole. And if a file's type was changed to one
 * without content, only its size shows the loss.
 */
function hasHoleForLeak(round: Round): boolean {
  const { fs, disk, limits } = round.volume;
  let isFound = false;
  if (!limits.countsBlocks && !round.ask(leakedData).isEmpty)
    fs.inodes.scan((inode) => {
      isFound ||= !hasContent(inode.type) && inode.size > 0;
      if (isFound || inode.type !== "file" || !limits.holes) return;
      const blocks = Math.ceil(inode.size / disk.blockSize);
      isFound = !fileBlocksOf(round.claimsOf(inode).runs).covers({ start: 0, count: blocks });
    });
  return isFound;
}

/** A long run of zeros that is marked as used was probably erased, together with the pointers to the other leaks. */
function hasWipedLeak(round: Round): boolean {
  const { disk, fs } = round.volume;
  if (!fs.blocks.recorded || round.ask(leakedData).isEmpty) return false;
  const zeros = round.ask(leaks).without(round.ask(leakedData)).spans();
  return zeros.some(({ count }) => count > 1 && count * disk.blockSize >= WIPED_BYTES);
}

export function showsLoss(round: Round): boolean {
  return round.faults.some(isSign) || hasHoleForLeak(round) || hasWipedLeak(round);
}

/** Whether the root's inode is free, is not a directory, or is damaged and empty. */
export function lacksRoot(round: Round): boolean {
  const { survey, volume } = round;
  const { root } = volume.fs;
  if (survey.typeOf(root) !== "directory") return true;
  return round.faultsOf(root).length > 0 && volume.inode(root).size === 0 && volume.limits.dotEntries;
}

/**
 * Whether whole files are known to be lost. Without a bitmap, wrong totals together with other damage also show that.
 */
export function showsLostFiles(round: Round): boolean {
  const { faults, history, volume } = round;
  const isWrongTotal = ({ code, inode }: Fault): boolean => code === "count-wrong" && inode === undefined;
  return (
    faults.some(({ code }) => code === "entry-dangling") ||
    lacksRoot(round) ||
    (!volume.fs.blocks.recorded && history.sawLoss && faults.some(isWrongTotal))
  );
}

/**
 * Whether the leaks may come from a write whose inode never reached the disk. Without a bitmap, wrong counters are the
 * only sign of leaks.
 */
export function showsUnfinishedWrite(round: Round): boolean {
  const { fs } = round.volume;
  if (fs.blocks.recorded ? round.ask(leakedData).isEmpty : round.faultsFor("allocation").length === 0) return false;
  // If several inodes have data past their size, this driver simply does not zero the ends of blocks.
  const tails: string[] = [];
  fs.inodes.scan((inode) => {
    const tail = tails.length < 2 ? tailOf(round, inode) : "empty";
    if (tail !== "empty") tails.push(tail);
  });
  return tails.length === 1 && tails[0] === "more";
}
