import { textOf } from "../../base/statement";
import { Bitset, spansOf } from "../../base/bitset";
import { isZero } from "../../base/buffers";
import { refusal } from "../../base/errors";
import { counted, sum } from "../../base/quantities";
import { describeSpans, encloses, endOf, RunSet, single, type Span } from "../../base/run-set";
import { blocksAllowed } from "../../check/pass-inodes";
import { hiddenClaims, sizeWithHiddenSlots } from "../../check/stale";
import { type Claims, ClaimWalker } from "../../parts/mapping/claims";
import { clipped, fileBlocksOf, type MappingBlock, type Run } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { cutAt } from "../../seam/runs";
import { isAllocated } from "../evidence/bitmap";
import { sizeEndingWith, weighEnd } from "../evidence/ends";
import { findPlacements, type Holding, type Placement } from "../evidence/leak-matches";
import { rubbishSlots } from "../evidence/slots";
import { leaks } from "../evidence/leaks";
import { failsChecksum } from "../evidence/trust";
import { type Piece, purposeOf, remap } from "./remap";
import { inodesOf, type Job, type Mender, type Round } from "../round";

/** What one inode should hold, beside what it claims now. */
interface Plan extends Holding {
  readonly claimed: Claims;
  readonly size: number;
}

const blocksIn = (runs: readonly Span[]): number => sum(runs, (run) => run.count);

/** Those with a fault in their blocks, and wherever there is a leak, those that may have lost it. */
function suspectsOf(round: Round): number[] {
  const { survey, volume, faults } = round;
  const suspects = new Set(round.suspects("mapping", "size"));
  const hasLeaks = !round.ask(leaks).isEmpty;
  if (hasLeaks) {
    const hints = faults.filter(({ code }) => code === "block-unmarked" || code === "size-mismatch");
    for (const number of inodesOf(hints)) suspects.add(number);
  }
  const lacksNames = survey.orphans.length > 0 || round.faultsFor("links").length > 0;
  const suspect = (number: number): void => void suspects.add(number);
  if (volume.conventions.sizes.ignoresPointersPastSize && hasLeaks) survey.forEachIn(survey.usage.inodes, suspect);
  if (volume.conventions.sizes.ignoresSlotsPastSize && lacksNames) survey.forEachIn(survey.usage.directories, suspect);
  // What belongs to the format itself keeps its blocks, whoever else claims them.
  const isOrdinary = (number: number): boolean =>
    !survey.system.has(number) && !round.hopeless.has(number) && !round.ask(rubbishSlots).has(number);
  // A shared block stays with the first of them, so those that are otherwise valid come first.
  const rank = (number: number): number => Number(round.faultsOf(number).some(({ remedy }) => remedy === "mapping"));
  return [...suspects].filter(isOrdinary).toSorted((a, b) => rank(a) - rank(b) || a - b);
}

/** Cuts runs so that each piece is all shared or not, and all marked or not. */
function uniformPieces({ survey, volume }: Round, runs: readonly Run[]): Run[] {
  const { recorded } = volume.fs.blocks;
  const cutByBitmap = (run: Run): Run[] =>
    recorded ? cutAt([run], RunSet.of(spansOf(recorded, true, run.start, endOf(run)))) : [run];
  return cutAt(runs, survey.shared).flatMap(cutByBitmap);
}

/** One wrong pointer repeats a block once, and either place may be the right one. More repeats only list the same names again. */
function withoutEchoes(runs: readonly Run[]): Run[] {
  const [once, twice] = [new RunSet(), new RunSet()];
  return runs.filter((run) => {
    if (twice.covers(run)) return false;
    for (const { start, count } of once.within(run.start, run.count)) twice.add(start, count);
    once.add(run.start, run.count);
    return true;
  });
}

function weighDirectory(round: Round, inode: Inode, runs: readonly Run[]): Pick<Plan, "runs" | "size"> {
  const size = sizeWithHiddenSlots(round.survey, round.ask(leaks), inode);
  const sized = Math.ceil(size / round.volume.disk.blockSize);
  const isRubbish = (run: Run): boolean =>
    run.logical >= sized &&
    (round.volume.conventions.sizes.ignoresPointersPastSize || (size > 0 && round.isShared(run)));
  const cut = runs.flatMap((run) =>
    run.logical < sized && run.logical + run.count > sized
      ? [clipped(run, 0, sized), clipped(run, sized, Infinity)]
      : [run],
  );
  return { runs: withoutEchoes(cut.filter((run) => !isRubbish(run))), size };
}

function hasUnverifiedPointers(round: Round, number: number): boolean {
  return round.history.untrusted.has(number) || failsChecksum(round, number, "mapping");
}

/** The shared blocks that a region claims, or an inode whose pointers are not in such doubt. */
function verifiedBlocks(round: Round): RunSet {
  const { survey, volume, regions } = round;
  const blocks = RunSet.of(regions.spans());
  if (survey.shared.isEmpty) return blocks;
  new ClaimWalker(volume.fs).scan((inode, start, count) => {
    const shared = survey.shared.within(start, count);
    if (shared.length > 0 && !hasUnverifiedPointers(round, inode.number))
      for (const span of shared) blocks.add(span.start, span.count);
  });
  return blocks;
}

/**
 * For a pointer that no checksum verifies. It earns no copy of a block that another claims. A block that is marked free
 * does not confirm it either, unless there is no leak that could be the right block.
 */
function isConfirmed(round: Round, run: Run): boolean {
  if (round.ask(verifiedBlocks).overlaps(run.start, run.count)) return false;
  return isAllocated(round, run) || round.ask(leaks).isEmpty;
}

function planFor(round: Round, inode: Inode, hasBadPointers: boolean): Plan {
  const claimed = round.claimsOf(inode);
  const hidden = hiddenClaims(round.survey, round.ask(leaks), inode);
  const isUnverified = hasUnverifiedPointers(round, inode.number);
  const runs = uniformPieces(round, [...claimed.runs, ...hidden.runs]).filter(
    (run) => !isUnverified || isConfirmed(round, run),
  );
  const mapping = [...claimed.mapping, ...hidden.mapping];
  const plan = { inode, claimed, mapping, hasBadPointers: hasBadPointers || blocksIn(runs) < blocksIn(claimed.runs) };
  if (inode.type === "directory") return { ...plan, ...weighDirectory(round, inode, runs) };
  const kept = weighEnd(round, inode, { runs, mapping }, hasBadPointers);
  const last = kept.findLast((run) => !run.unwritten);
  const outgrows =
    last !== undefined &&
    last.logical + last.count > blocksAllowed(round.survey.rules, inode.size) &&
    !round.volume.fs.content(inode).extendsPastSize;
  return { ...plan, runs: kept, size: outgrows ? sizeEndingWith(round, last, inode.size) : inode.size };
}

/** A plan's runs, with those that were found laid over them. */
function withPlacements({ runs }: Plan, found: readonly Run[]): Run[] {
  const filled = fileBlocksOf(found);
  const left = runs.flatMap((run) =>
    filled.gapsWithin(run.logical, run.count).map((gap) => clipped(run, gap.start, endOf(gap))),
  );
  return [...left, ...found].toSorted((a, b) => a.logical - b.logical);
}

/** Splits runs into what an inode may keep and what it must copy, and marks the former as taken. */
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

/** A pointer past the last block that finds data in the file may be right, and the superblock's count wrong. */
function requireNothingBeyond(round: Round, inode: number): void {
  const { disk, fs } = round.volume;
  const holdsData = ({ start }: Span): boolean =>
    start >= fs.blockCount && (start + 1) * disk.blockSize <= disk.size && !isZero(disk.view(start));
  const beyond = round
    .faultsOf(inode)
    .flatMap(({ blocks }) => blocks ?? [])
    .find(holdsData);
  if (beyond) throw refusal("EINVAL", `block ${beyond.start} holds data, so the superblock may count too few blocks`);
}

/** An old mapping block is known to be one only if it led to a block that is surely the file's; the rest may be data. */
function offerMappingBlocks(round: Round, { runs, mapping }: Plan, placements: readonly Placement[]): void {
  const lastSure = runs.findLast((run) => !round.isShared(run) && round.isMarked(run) !== false);
  const end = lastSure ? lastSure.logical + lastSure.count : 0;
  const isKnown = ({ logical, block }: MappingBlock): boolean => logical < end || !round.holdsData(single(block));
  const known = [...mapping.filter(isKnown), ...placements.flatMap((found) => found.mapping)];
  for (const { block, depth } of known) {
    if (!round.isShared(single(block)) && round.isMarked(single(block)) !== false)
      round.history.ledger.rewriteInPlace(block, depth);
  }
}

function noteDoubts(round: Round, plan: Plan, pieces: readonly Piece[], found: readonly Run[]): void {
  const { inode, size, hasBadPointers } = plan;
  const sized = Math.ceil(size / round.volume.disk.blockSize);
  const isShort =
    blocksIn(pieces) <
    (round.volume.limits.holes
      ? Math.min(
          sized,
          round.volume.limits.countsBlocks
            ? inode.blocks - countedMappingBlocks(round.volume.conventions, plan.mapping.length)
            : plan.hasBadPointers
              ? sized
              : 0,
        )
      : sized);
  const fault = round.faultsOf(inode.number).find(({ remedy }) => remedy === "mapping");
  if (isShort || (hasBadPointers && inode.type === "directory" && found.length === 0))
    round.doubt(inode.number, textOf(fault?.message ?? "has too few blocks for its size"), true);
  else if (found.length > 0)
    round.doubt(inode.number, "had lost blocks, and the leaks that fit were put in their place", false);
  else if (size !== inode.size && inode.type !== "directory")
    round.doubt(inode.number, `has size ${inode.size}, but its blocks hold about ${size} bytes`, false);
  else if (pieces.some((piece) => piece.mustCopy || round.isShared(piece)))
    round.doubt(inode.number, "has blocks that may not be its own", false);
  const kept = RunSet.of(plan.runs);
  const dropped = cutAt(plan.claimed.runs, kept)
    .filter((run) => !kept.covers(run))
    .filter((run) => !run.unwritten && !round.isShared(run) && round.holdsData(run));
  for (const { start, count } of dropped) round.history.ledger.dropped.add(start, count);
  round.history.sawShortfall ||= dropped.length > 0 || round.history.doubts.has(inode.number);
}

function jobFor(round: Round, plan: Plan, pieces: Piece[], placements: Placement[], mustMove: boolean): Job[] {
  const { inode, claimed, size, hasBadPointers } = plan;
  const label = round.namer.labelOf(inode.number);
  const found = placements.flatMap(({ runs }) => runs);
  const copied = blocksIn(pieces.filter((piece) => piece.mustCopy));
  const dropped = blocksIn(plan.runs) < blocksIn(claimed.runs);
  const isMoved = !dropped && !fileBlocksOf(claimed.runs).without(fileBlocksOf(plan.runs)).isEmpty;
  if (isMoved) round.doubt(inode.number, "had blocks past its size, which were put in the hole that they fit", false);
  const done = [
    ...(isMoved ? [`move the blocks past the size of ${label} into the hole that they fit`] : []),
    ...(found.length > 0 ? [`give ${describeSpans("block", found)} back to ${label}`] : []),
    ...(copied > 0 ? [`give ${label} its own copy of ${counted(copied, "block")}`] : []),
    ...(size === inode.size ? [] : [`set the size of ${label} to ${size}`]),
    ...(dropped ? [`drop the pointers of ${label} that are past its size or that nothing confirms`] : []),
  ];
  const failsOnlyChecksum = round
    .faultsOf(inode.number)
    .every(({ code, remedy }) => remedy !== "mapping" || code === "checksum-wrong");
  if (done.length === 0 && hasBadPointers)
    done.push(
      failsOnlyChecksum ? `rewrite the mapping of ${label} with valid checksums` : `drop the bad pointers of ${label}`,
    );
  if (done.length === 0 && mustMove) done.push(`give ${label} mapping blocks of its own`);
  noteDoubts(round, plan, pieces, found);
  const run = (): string[] => {
    requireNothingBeyond(round, inode.number);
    offerMappingBlocks(round, plan, placements);
    remap(round.volume, { ...round.volume.inode(inode.number), size }, pieces);
    return done;
  };
  return done.slice(0, 1).map((purpose) => ({ key: `remap ${inode.number}`, purpose, inode: inode.number, run }));
}

/**
 * Builds an inode's mapping anew from the pointers that the evidence supports, and the leaks that fit. A block with
 * several owners stays with the first, and each of the others gets a copy. All are read before any is changed.
 */
export const mendMappings: Mender = (round) => {
  const { volume } = round;
  const { fs } = volume;
  const brokenWithin = new Set(round.faultsFor("mapping").map((fault) => fault.inode));
  const plans = suspectsOf(round)
    .map((number) => volume.inode(number))
    .filter((inode) => hasContent(inode.type) && !fs.content(inode).inline)
    .map((inode) => planFor(round, inode, brokenWithin.has(inode.number)));
  if (plans.length === 0) return [];
  const placements = findPlacements(round, plans);

  const replanned = new Set([...plans.map(({ inode }) => inode.number), ...round.ask(rubbishSlots)]);
  const taken = Bitset.ofLength(fs.blockCount);
  for (const { start, count } of round.regions.spans()) taken.fill(start, count, true);
  new ClaimWalker(fs).scan((inode, start, count, what) => {
    if (what === "attributes" || !replanned.has(inode.number)) taken.fill(start, count, true);
  });
  const divided = plans.map((plan) => {
    const own = placements.filter(({ holding }) => holding === plan);
    const runs = withPlacements(
      plan,
      own.flatMap((found) => found.runs),
    );
    for (const run of runs) round.history.ledger.reserve(run);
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
