// evidence/: what the records say together, where they disagree. The remedies act on nothing else.
// Rule 3: is there any sign that a file lost blocks?
import { KIB } from "../../base/quantities";
import type { Fault } from "../../check/fault-log";
import { isPlausible } from "../../check/stale";
import { type Entry, fileBlocksOf } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import type { FindingCode } from "../../seam/problem";
import type { Round } from "../round";
import { bytesUsed } from "./ends";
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

/** What follows an inode's content in its last block: nothing, stray bytes, or what looks like more of the same. */
function tailOf(round: Round, inode: Inode): "empty" | "rubbish" | "more" {
  const { fs, disk, conventions } = round.volume;
  const logical = Math.floor(inode.size / disk.blockSize);
  const rest = inode.size % disk.blockSize;
  const hasTail =
    rest > 0 &&
    !inode.system &&
    (inode.type === "file" || (inode.type === "directory" && conventions.sizes.ignoresSlotsPastSize));
  const [last] = hasTail ? fs.content(inode).runs(logical, logical + 1) : [];
  const used = last && !last.unwritten ? bytesUsed(round, last.start) : 0;
  if (used <= rest) return "empty";
  if (inode.type === "file") return used === disk.blockSize ? "more" : "rubbish";
  const entriesAt = (size: number): Entry[] => fs.directory({ ...inode, size }).entriesIn(logical) ?? [];
  const next = entriesAt((logical + 1) * disk.blockSize)[entriesAt(inode.size).length];
  return next && isPlausible(round.survey, next) && !round.survey.typeOf(next.inode) ? "more" : "rubbish";
}

/** Where no inode counts its blocks, a pointer that was lost looks like a hole, and a file of the wrong type just has a size. */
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

/** A long run of zeros that is marked used was probably wiped, with whatever pointed at the other leaks. */
function hasWipedLeak(round: Round): boolean {
  const { disk, fs } = round.volume;
  if (!fs.blocks.recorded || round.ask(leakedData).isEmpty) return false;
  const zeros = round.ask(leaks).without(round.ask(leakedData)).spans();
  return zeros.some(({ count }) => count > 1 && count * disk.blockSize >= WIPED_BYTES);
}

export function showsLoss(round: Round): boolean {
  return round.faults.some(isSign) || hasHoleForLeak(round) || hasWipedLeak(round);
}

/** Whether the root's inode is gone, or is no more than an empty slot. */
export function lacksRoot(round: Round): boolean {
  const { survey, volume } = round;
  const { root } = volume.fs;
  if (survey.typeOf(root) !== "directory") return true;
  return round.faultsOf(root).length > 0 && volume.inode(root).size === 0 && volume.limits.dotEntries;
}

/** Whether whole files are known to be gone. Where there is no bitmap, wrong counters beside other damage show that too. */
export function showsLostFiles(round: Round): boolean {
  const { faults, history, volume } = round;
  const isWrongTotal = ({ code, inode }: Fault): boolean => code === "count-wrong" && inode === undefined;
  return (
    faults.some(({ code }) => code === "entry-dangling") ||
    lacksRoot(round) ||
    (!volume.fs.blocks.recorded && history.sawLoss && faults.some(isWrongTotal))
  );
}

/** Whether leaks may be the rest of a write whose inode never reached the disk. Counters stand in for a missing bitmap. */
export function showsUnfinishedWrite(round: Round): boolean {
  const { fs } = round.volume;
  if (fs.blocks.recorded ? round.ask(leakedData).isEmpty : round.faultsFor("allocation").length === 0) return false;
  // Where several inodes have a tail, the driver simply leaves rubbish there.
  const tails: string[] = [];
  fs.inodes.scan((inode) => {
    const tail = tails.length < 2 ? tailOf(round, inode) : "empty";
    if (tail !== "empty") tails.push(tail);
  });
  return tails.length === 1 && tails[0] === "more";
}
