// blocks/: the repairs of block pointers, bitmaps and counters, and the allocator that repair uses.
//
// This file turns the plans from mapping-plan.ts into jobs. It adds the leaked blocks that fit each file, and decides
// which inode keeps a shared block.
import { encloses, endOf, RunSet, single, type Span, totalOf } from "../../base/run-set";
import { Bitset } from "../../base/bitset";
import { isZero } from "../../base/buffers";
import { refusal } from "../../base/errors";
import { ClaimWalker } from "../../parts/mapping/claims";
import { clipped, fileBlocksOf, type MappingBlock, type Run } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { cutAt } from "../../seam/runs";
import { DOUBTS } from "../../wording/repairs/doubts";
import { FAILURES, INODE_GOALS } from "../../wording/repairs/failures";
import { type Action, action, because } from "../actions";
import { matchLeaks, type LeakMatch } from "../evidence/leak-matches";
import { garbageSlots } from "../evidence/slots";
import { type Plan, planFor, suspectsOf } from "./mapping-plan";
import { type Piece, purposeOf, remap } from "./remap";
import { type Job, type Planner, type Round } from "../round";

/** A plan's runs, with the runs in `found` replacing any that are at the same position in the file. */
function withMatchedRuns({ runs }: Plan, found: readonly Run[]): Run[] {
  const filled = fileBlocksOf(found);
  const left = runs.flatMap((run) =>
    filled.gapsWithin(run.logical, run.count).map((gap) => clipped(run, gap.start, endOf(gap))),
  );
  return [...left, ...found].toSorted((a, b) => a.logical - b.logical);
}

/** Splits runs into the pieces that an inode may keep and the pieces that it must copy. Adds them all to `taken`. */
function divide({ volume }: Round, inode: Inode, runs: readonly Run[], taken: Bitset): Piece[] {
  const pool = volume.fs.blocks.poolFor?.(purposeOf(inode));
  const pieces: Piece[] = [];
  for (const run of runs) {
    for (let start = run.start; start < endOf(run);) {
      const isTaken = taken.has(start);
      const end = pool ? start + 1 : taken.find(!isTaken, start, endOf(run));
      const piece = { ...run, logical: run.logical + start - run.start, start, count: end - start };
      taken.fill(start, piece.count, true);
      if (!isTaken || !run.unwritten)
        pieces.push({ ...piece, mustCopy: isTaken || (pool !== undefined && !encloses(pool, piece)) });
      start = end;
    }
  }
  return pieces;
}

/**
 * Throws if a pointer past the end of the file system leads to data in the image file. The pointer may then be right,
 * and the superblock's block count wrong.
 */
function requireNothingBeyond(round: Round, inode: number): void {
  const { disk, fs } = round.volume;
  const holdsData = ({ start }: Span): boolean =>
    start >= fs.blockCount && (start + 1) * disk.blockSize <= disk.size && !isZero(disk.view(start));
  const beyond = round
    .faultsOf(inode)
    .flatMap(({ blocks }) => blocks ?? [])
    .find(holdsData);
  if (beyond) throw refusal("EINVAL", FAILURES.dataPastEnd(beyond.start).text);
}

/**
 * Lets the new mapping reuse the old mapping blocks. A block is reused only if it is empty, or if it led to a block
 * that certainly belongs to the file. Any other block may really be data that a wrong pointer leads to.
 */
function offerMappingBlocks(round: Round, { runs, mapping }: Plan, matches: readonly LeakMatch[]): void {
  const lastCertain = runs.findLast((run) => !round.isShared(run) && round.isMarked(run) !== false);
  const end = lastCertain ? lastCertain.logical + lastCertain.count : 0;
  const isKnown = ({ logical, block }: MappingBlock): boolean => logical < end || !round.holdsData(single(block));
  const known = [...mapping.filter(isKnown), ...matches.flatMap((found) => found.mapping)];
  for (const { block, depth } of known) {
    if (!round.isShared(single(block)) && round.isMarked(single(block)) !== false)
      round.history.allocator.rewriteInPlace(block, depth);
  }
}

/** The number of data blocks that a file must hold to be complete. */
function blocksExpected({ volume }: Round, { inode, size, mapping, hasBadPointers }: Plan): number {
  const sized = Math.ceil(size / volume.disk.blockSize);
  if (!volume.limits.holes) return sized;
  // A file with holes needs fewer blocks than its size implies. The inode's block count says how many.
  if (volume.limits.countsBlocks)
    return Math.min(sized, inode.blocks - countedMappingBlocks(volume.conventions, mapping.length));
  // Without a block count, a hole is taken for a loss only if the file also had bad pointers.
  return hasBadPointers ? sized : 0;
}

/** Records why the repaired file may be wrong, and makes the data that it no longer points at count as leaked. */
function noteDoubts(round: Round, plan: Plan, pieces: readonly Piece[], found: readonly Run[]): void {
  const { inode, size, hasBadPointers } = plan;
  const isShort = totalOf(pieces) < blocksExpected(round, plan);
  const fault = round.faultsOf(inode.number).find(({ remedy }) => remedy === "mapping");
  if (isShort || (hasBadPointers && inode.type === "directory" && found.length === 0))
    round.doubt(inode.number, fault?.message ?? DOUBTS.tooFewBlocks(), true);
  else if (found.length > 0) round.doubt(inode.number, DOUBTS.reattachedBlocks(found), false);
  else if (size !== inode.size && inode.type !== "directory")
    round.doubt(inode.number, DOUBTS.sizeChanged(inode.size, size), false);
  else if (pieces.some((piece) => piece.mustCopy || round.isShared(piece)))
    round.doubt(inode.number, DOUBTS.sharedBlocks(), false);
  const kept = RunSet.of(plan.runs);
  const dropped = cutAt(plan.claimed.runs, kept)
    .filter((run) => !kept.covers(run))
    .filter((run) => !run.unwritten && !round.isShared(run) && round.holdsData(run));
  for (const { start, count } of dropped) round.history.allocator.dropped.add(start, count);
  round.history.sawShortfall ||= dropped.length > 0 || round.history.doubts.has(inode.number);
}

function jobFor(round: Round, plan: Plan, pieces: Piece[], matches: LeakMatch[], mustMove: boolean): Job[] {
  const { inode, claimed, size, hasBadPointers } = plan;
  const label = round.namer.labelOf(inode.number);
  const found = matches.flatMap(({ runs }) => runs);
  const invalid = round
    .faultsOf(inode.number)
    .flatMap(({ code, blocks = [] }) => (code === "block-out-of-range" ? blocks : []));
  const copied = pieces.filter((piece) => piece.mustCopy);
  const dropped = totalOf(plan.runs) < totalOf(claimed.runs);
  const isMoved = !dropped && !fileBlocksOf(claimed.runs).without(fileBlocksOf(plan.runs)).isEmpty;
  if (isMoved) round.doubt(inode.number, DOUBTS.movedIntoHole(), false);
  const atEnd = [
    ...(isMoved ? [action("movedIntoHole", label)] : []),
    ...(size === inode.size ? [] : [action("changedSize", label, inode.size, size)]),
    ...(dropped ? [action("droppedPointers", label, totalOf(claimed.runs), totalOf(plan.runs))] : []),
  ];
  const done = [
    ...(found.length > 0
      ? [because(action("reattachedBlocks", label, found, invalid), ...matches.map(({ decision }) => decision))]
      : []),
    ...(copied.length > 0 ? [action("copiedBlocks", label, RunSet.of(copied).spans())] : []),
    // One decision about the end of the file explains all of these changes, so it is given once.
    ...atEnd.map((each, index) => (index === 0 ? because(each, plan.decision) : each)),
  ];
  const failsOnlyChecksum = round
    .faultsOf(inode.number)
    .every(({ code, remedy }) => remedy !== "mapping" || code === "checksum-wrong");
  if (done.length === 0 && hasBadPointers)
    done.push(
      failsOnlyChecksum ? action("renewedMappingChecksums", label) : action("droppedBadPointers", label, invalid),
    );
  if (done.length === 0 && mustMove) done.push(action("movedMappingBlocks", label));
  noteDoubts(round, plan, pieces, found);
  const run = (): Action[] => {
    requireNothingBeyond(round, inode.number);
    offerMappingBlocks(round, plan, matches);
    remap(round.volume, { ...round.volume.inode(inode.number), size }, pieces);
    return done;
  };
  if (done.length === 0) return [];
  return [{ key: `rebuildMapping ${inode.number}`, goal: INODE_GOALS.rebuildMapping(label), inode: inode.number, run }];
}

/**
 * Rebuilds each faulty mapping from the pointers that the evidence supports and the leaked blocks that fit. A block
 * with several owners stays with the first, and each of the others gets a copy. Every mapping is read before any is
 * changed.
 */
export const repairMappings: Planner = (round) => {
  const { volume } = round;
  const { fs } = volume;
  const brokenWithin = new Set(round.faultsFor("mapping").map((fault) => fault.inode));
  const plans = suspectsOf(round)
    .map((number) => volume.inode(number))
    .filter((inode) => hasContent(inode.type) && !fs.content(inode).inline)
    .map((inode) => planFor(round, inode, brokenWithin.has(inode.number)));
  if (plans.length === 0) return [];
  const matches = matchLeaks(round, plans);

  const replanned = new Set([...plans.map(({ inode }) => inode.number), ...round.ask(garbageSlots)]);
  const taken = Bitset.ofLength(fs.blockCount);
  for (const { start, count } of round.regions.spans()) taken.fill(start, count, true);
  new ClaimWalker(fs).scan((inode, start, count, what) => {
    if (what === "attributes" || !replanned.has(inode.number)) taken.fill(start, count, true);
  });
  const divided = plans.map((plan) => {
    const own = matches.filter(({ file }) => file === plan);
    const runs = withMatchedRuns(
      plan,
      own.flatMap((found) => found.runs),
    );
    for (const run of runs) round.history.allocator.reserve(run);
    return { plan, own, pieces: divide(round, plan.inode, runs, taken) };
  });
  return divided.flatMap(({ plan, own, pieces }) => {
    const { mapping } = plan.claimed;
    const mustMove = mapping.some(({ block }) => taken.has(block));
    const jobs = jobFor(round, plan, pieces, own, mustMove);
    if (jobs.length === 0) for (const { block } of mapping) taken.add(block);
    return jobs;
  });
};
