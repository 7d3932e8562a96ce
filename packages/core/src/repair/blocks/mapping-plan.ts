// Decides which of the blocks that an inode points at it should keep, and what size it should have.
import { endOf, RunSet, totalOf } from "../../base/run-set";
import { spansOf } from "../../base/bitset";
import type { Decision } from "../../base/weigh";
import { blocksAllowed } from "../../check/pass-inodes";
import { runsToKeep } from "../../check/questions/size-or-pointers";
import { hiddenClaims, sizeWithHiddenSlots } from "../../check/stale";
import { type Claims, ClaimWalker } from "../../parts/mapping/claims";
import { clipped, type Run } from "../../seam/file-system";
import { type Inode } from "../../seam/inode";
import { cutAt } from "../../seam/runs";
import { isAllocated } from "../evidence/bitmap";
import { sizeEndingWith } from "../evidence/ends";
import { type FileBlocks } from "../evidence/leak-matches";
import { garbageSlots } from "../evidence/slots";
import { leaks } from "../evidence/leaks";
import { failsChecksum } from "../evidence/trust";
import { inodesOf, type Round } from "../round";

/** The blocks and the size that one inode should have, together with the blocks that it claims now. */
export interface Plan extends FileBlocks {
  readonly claimed: Claims;
  readonly size: number;
  /** How the end of the file was chosen, if it had blocks past its size. */
  readonly decision?: Decision | undefined;
}

/** The inodes with a fault in their mapping or size. If any block is leaked, also the inodes that may have lost it. */
export function suspectsOf(round: Round): number[] {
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
  // The format's own inodes keep their blocks, even if another inode claims them too.
  const isOrdinary = (number: number): boolean =>
    !survey.system.has(number) && !round.unrepairable.has(number) && !round.ask(garbageSlots).has(number);
  // A shared block stays with the first inode that claims it, so inodes with a valid mapping come first.
  const rank = (number: number): number => Number(round.faultsOf(number).some(({ remedy }) => remedy === "mapping"));
  return [...suspects].filter(isOrdinary).toSorted((a, b) => rank(a) - rank(b) || a - b);
}

/** Splits runs so that the blocks of each piece are all shared or all unshared, and all marked or all unmarked. */
function uniformPieces({ survey, volume }: Round, runs: readonly Run[]): Run[] {
  const { recorded } = volume.fs.blocks;
  const cutByBitmap = (run: Run): Run[] =>
    recorded ? cutAt([run], RunSet.of(spansOf(recorded, true, run.start, endOf(run)))) : [run];
  return cutAt(runs, survey.shared).flatMap(cutByBitmap);
}

/**
 * Removes the third and later uses of a block in a directory. One wrong pointer makes a block appear twice, and either
 * position may be the right one. Further uses would only list the same names again.
 */
function withoutRepeatedBlocks(runs: readonly Run[]): Run[] {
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
  const isGarbage = (run: Run): boolean =>
    run.logical >= sized &&
    (round.volume.conventions.sizes.ignoresPointersPastSize || (size > 0 && round.isShared(run)));
  const cut = runs.flatMap((run) =>
    run.logical < sized && run.logical + run.count > sized
      ? [clipped(run, 0, sized), clipped(run, sized, Infinity)]
      : [run],
  );
  return { runs: withoutRepeatedBlocks(cut.filter((run) => !isGarbage(run))), size };
}

function hasUnverifiedPointers(round: Round, number: number): boolean {
  return round.history.untrusted.has(number) || failsChecksum(round, number, "mapping");
}

/** The blocks of the regions, and the shared blocks that are claimed by an inode whose pointers can be trusted. */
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
 * Whether to keep a pointer that no checksum verifies. It is dropped if a trusted owner claims the block. It is also
 * dropped if the block is marked as free, unless there is no leaked block that could be the right one.
 */
function isConfirmed(round: Round, run: Run): boolean {
  if (round.ask(verifiedBlocks).overlaps(run.start, run.count)) return false;
  return isAllocated(round, run) || round.ask(leaks).isEmpty;
}

export function planFor(round: Round, inode: Inode, hasBadPointers: boolean): Plan {
  const claimed = round.claimsOf(inode);
  const hidden = hiddenClaims(round.survey, round.ask(leaks), inode);
  const isUnverified = hasUnverifiedPointers(round, inode.number);
  const runs = uniformPieces(round, [...claimed.runs, ...hidden.runs]).filter(
    (run) => !isUnverified || isConfirmed(round, run),
  );
  const mapping = [...claimed.mapping, ...hidden.mapping];
  const plan = { inode, claimed, mapping, hasBadPointers: hasBadPointers || totalOf(runs) < totalOf(claimed.runs) };
  if (inode.type === "directory") return { ...plan, ...weighDirectory(round, inode, runs) };
  const { value: kept, decision } = runsToKeep(round, inode, { runs, mapping }, hasBadPointers);
  const last = kept.findLast((run) => !run.unwritten);
  const outgrows =
    last !== undefined &&
    last.logical + last.count > blocksAllowed(round.survey.rules, inode.size) &&
    !round.volume.fs.content(inode).extendsPastSize;
  return { ...plan, decision, runs: kept, size: outgrows ? sizeEndingWith(round, last, inode.size) : inode.size };
}
