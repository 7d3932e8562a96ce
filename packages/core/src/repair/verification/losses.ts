// Verifies a repair before it is committed.
//
// Repair chooses by evidence, so it can choose wrongly, and its code can have bugs. Its changes wait in memory, so the
// original image can still be read beside the repaired image. This module compares the two. It knows nothing of the
// repair's jobs or their evidence, and so does not share their mistakes. It enforces two promises.
//
// 1. An inode that no finding names is unchanged: it keeps its type, metadata, content and names.
// 2. Every block of data that a file validly owned can still be reached, in that file or in another, such as a file
//    under lost+found. This protects the files that do have findings.
//
// For example, suppose that /a has a wrong link count, and /b has no finding. The repair may change the inode of /a.
// But if it changed the size of /b, it would break the first promise. If it removed a valid pointer from /a and did not
// save that block elsewhere, it would break the second. In either case the whole repair is rolled back.
//
// The verifier makes two passes. The first collects the blocks that files own after the repair. The second visits each
// inode of the original image, and tests the promise that applies to it. Each inode, mapping and directory is read a
// fixed number of times. File data is read only where a mapping differs or a block was written. The cost is therefore
// linear in the size of the metadata and of the repair.
import { type Bitset, SparseBitset, spansOf } from "../../base/bitset";
import { copyOf } from "../../base/buffers";
import { endOf, RunSet, type Span } from "../../base/run-set";
import type { Steps } from "../../base/steps";
import { type Bytes, DOT, isDots } from "../../base/text";
import { stalePointers } from "../../check/stale";
import { INODES_BETWEEN_TICKS } from "../../check/survey";
import { ClaimWalker } from "../../parts/mapping/claims";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { FindingCode } from "../../seam/problem";
import type { Property } from "../../wording/repairs/failures";
import { blockAt, type Comparison, contentRuns, differenceBetween, haveSameBytes } from "./differences";
import type { Snapshot } from "./snapshot";

/** A change to an inode that breaks one of the promises. */
export type Loss = { readonly inode: number } & (
  | { readonly kind: "removed" }
  | { readonly kind: "changed"; readonly property: Property }
  | { readonly kind: "name"; readonly name: Bytes }
  | { readonly kind: "blocks"; readonly blocks: readonly Span[] }
);

/** These findings are about an inode's place in the tree or in a bitmap, and cast no doubt on its own record. */
const NOT_ABOUT_THE_RECORD: readonly FindingCode[] = ["inode-orphaned", "inode-unmarked", "link-count-wrong"];

/** If an inode has one of these findings, any of its pointers may be garbage. */
const MALFORMED: readonly FindingCode[] = ["inode-invalid", "checksum-wrong", "extent-invalid", "block-out-of-range"];

/** The inodes that findings name. Each set includes the next. */
interface Findings {
  readonly named: Set<number>;
  /** The inodes whose records or mappings are in doubt. */
  readonly doubted: Set<number>;
  readonly malformed: Set<number>;
}

function inodesWithFindings({ faults, survey }: Snapshot): Findings {
  const findings: Findings = { named: new Set(), doubted: new Set(), malformed: new Set() };
  for (const { code, entry, others = [], ...fault } of faults) {
    const inode = fault.inode ?? (others.length === 0 ? fault.site?.inode : undefined);
    if (entry && inode !== undefined) findings.named.add(inode);
    for (const number of entry ? [entry.inode] : inode === undefined ? others : [inode]) {
      findings.named.add(number);
      if (!entry && !NOT_ABOUT_THE_RECORD.includes(code)) findings.doubted.add(number);
      if (MALFORMED.includes(code)) findings.malformed.add(number);
    }
  }
  // The finding for a leak names the inodes that point at it from past their size.
  const leaked = RunSet.of(faults.flatMap(({ code, blocks = [] }) => (code === "block-leaked" ? blocks : [])));
  for (const { inode } of stalePointers(survey, leaked)) findings.named.add(inode);
  return findings;
}

class Verifier {
  private readonly before: Snapshot;
  private readonly after: Snapshot;
  private readonly findings: Findings;
  private readonly walker: ClaimWalker;
  /** The blocks that any inode owns after the repair. `reachable` holds only the blocks of inodes that have a path. */
  private readonly owned: Bitset;
  private readonly reachable: Bitset;

  constructor(private readonly comparison: Comparison) {
    ({ before: this.before, after: this.after } = comparison);
    this.findings = inodesWithFindings(this.before);
    this.walker = new ClaimWalker(this.after.fs);
    const blockCount = Math.max(this.before.fs.blockCount, this.after.fs.blockCount);
    [this.owned, this.reachable] = [new SparseBitset(blockCount), new SparseBitset(blockCount)];
  }

  *run(hasSameNumbers: boolean): Steps<Loss[]> {
    let visited = 0;
    for (const { inode, claims } of this.after.inodes()) {
      if (++visited % INODES_BETWEEN_TICKS === 0) yield;
      const runs = inode.type === "directory" ? claims.runs : contentRuns(this.after, inode, claims.runs);
      for (const blocks of this.after.hasPath(inode.number) ? [this.owned, this.reachable] : [this.owned])
        for (const { start, count } of runs) blocks.fill(start, count, true);
    }
    const losses: Loss[] = [];
    for (const { inode, claims } of this.before.inodes()) {
      if (++visited % INODES_BETWEEN_TICKS === 0) yield;
      const mustBeUnchanged = hasSameNumbers && !this.findings.named.has(inode.number);
      const mayBeTrusted = hasSameNumbers || !this.findings.doubted.has(inode.number);
      const loss = mustBeUnchanged
        ? this.changeTo(inode, claims.runs)
        : mayBeTrusted && this.lostBlocks(inode, claims.runs);
      if (loss) losses.push(loss);
      if (hasSameNumbers && inode.type === "directory") for (const name of this.lostNames(inode)) losses.push(name);
    }
    return losses;
  }

  private changeTo(old: Inode, runs: readonly Run[]): Loss | undefined {
    const { number } = old;
    const now = this.after.inode(number);
    if (!now || (this.before.hasPath(number) && !this.after.hasPath(number))) return { kind: "removed", inode: number };
    if (this.wasMistypedDirectory(old, now)) return undefined;
    const property = differenceBetween(
      this.comparison,
      { inode: old, runs },
      { inode: now, runs: this.walker.claimsOf(now).runs },
    );
    return property === undefined ? undefined : { kind: "changed", inode: number, property };
  }

  /**
   * A directory whose type is damaged can look like a valid file. The findings then name its children instead, which
   * are orphans. Such a directory is recognised by its original content, which has a "." entry for it or entries for
   * those orphans.
   */
  private wasMistypedDirectory(old: Inode, now: Inode): boolean {
    const isVerified = this.before.fs.checking?.hasInodeChecksums && !this.findings.malformed.has(old.number);
    if (old.type === "directory" || now.type !== "directory" || isVerified) return false;
    return this.before
      .entriesOf({ ...old, type: "directory", size: Math.max(old.size, now.size), raw: copyOf(old.raw) })
      .some(({ name, inode }) => (name === DOT ? inode === old.number : this.findings.named.has(inode)));
  }

  /**
   * The names that a directory lost. If the directory's own record is in doubt, its entries may be false. They are then
   * not compared, and `changeTo` requires only that each of its files still has some path.
   */
  private lostNames(directory: Inode): Loss[] {
    const { named, doubted } = this.findings;
    const now = this.after.inode(directory.number);
    if (doubted.has(directory.number) || now?.type !== "directory") return [];
    const kept = new Map(this.after.entriesOf(now).map(({ name, inode }) => [name, inode]));
    return this.before
      .entriesOf(directory)
      .filter(({ name, inode }) => !isDots(name) && !named.has(inode) && !this.isSameFile(inode, kept.get(name)))
      .map(({ name, inode }) => ({ kind: "name", inode, name }));
  }

  /** On a format without hard links, a second name for a file is given a copy, which has another number. */
  private isSameFile(oldNumber: number, newNumber: number | undefined): boolean {
    if (newNumber === undefined || newNumber === oldNumber) return newNumber !== undefined;
    const [old, now] = [this.before.inode(oldNumber), this.after.inode(newNumber)];
    if (old?.type !== "file" || !now) return false;
    const oldRuns = new ClaimWalker(this.before.fs).claimsOf(old).runs;
    const newRuns = this.walker.claimsOf(now).runs;
    return (
      differenceBetween(this.comparison, { inode: old, runs: oldRuns }, { inode: now, runs: newRuns }) === undefined
    );
  }

  /**
   * A file validly owns a block that is within its size and that nothing else claims. If its pointers may be garbage,
   * the bitmap must also mark the block as used.
   */
  private validRuns(inode: Inode, runs: readonly Run[]): Run[] {
    const { survey, fs } = this.before;
    const { recorded } = fs.blocks;
    const isMalformed = this.findings.malformed.has(inode.number);
    // If a flag is wrong, the checker corrects it and so may follow different pointers. `shared` covers only the blocks
    // that the checker reached.
    const checked = RunSet.of(this.before.runsAsChecked(inode));
    const unclaimed = ({ start, count }: Span): Span[] => [
      ...checked.within(start, count).flatMap((span) => survey.shared.gapsWithin(span.start, span.count)),
      ...checked
        .gapsWithin(start, count)
        .flatMap((span) => spansOf(survey.usage.blocks, false, span.start, endOf(span))),
    ];
    const confirmed = (span: Span): Span[] => {
      if (!isMalformed) return [span];
      return recorded ? spansOf(recorded, true, span.start, endOf(span)) : [];
    };
    return contentRuns(this.before, inode, runs).flatMap((run) =>
      unclaimed(run)
        .flatMap(confirmed)
        .map((span) => ({ ...span, logical: run.logical + span.start - run.start })),
    );
  }

  private lostBlocks(old: Inode, runs: readonly Run[]): Loss | undefined {
    const { comparison, before, after } = this;
    const now = after.inode(old.number);
    if (old.type !== "file" || (now && this.wasMistypedDirectory(old, now))) return undefined;
    const { blockSize } = before.disk;
    const kept = before.hasPath(old.number) ? this.reachable : this.owned;
    const newRuns = now ? contentRuns(after, now, this.walker.claimsOf(now).runs) : [];
    const lost = new RunSet();
    for (const run of this.validRuns(old, runs)) {
      const isWhole = kept.find(false, run.start, endOf(run)) === endOf(run);
      if (isWhole && !comparison.written.overlaps(run.start, run.count)) continue;
      for (let block = run.start, { logical } = run; block < endOf(run); block++, logical++) {
        const length = Math.min(blockSize, old.size - logical * blockSize);
        const copy = blockAt(newRuns, logical);
        const isKept =
          (kept.has(block) && haveSameBytes(comparison, block, block, length)) ||
          (copy !== undefined && kept.has(copy) && haveSameBytes(comparison, block, copy, length)) ||
          haveSameBytes(comparison, block, undefined, length);
        if (!isKept) lost.add(block, 1);
      }
    }
    return lost.isEmpty ? undefined : { kind: "blocks", inode: old.number, blocks: lost.spans() };
  }
}

/**
 * Returns everything that the repair would lose. If the repair replaces the superblock, inode numbers and names may
 * mean something else afterwards. Pass false for `hasSameNumbers` then, and only the blocks of undamaged files are
 * tested.
 */
export function findLosses(comparison: Comparison, hasSameNumbers = true): Steps<Loss[]> {
  return new Verifier(comparison).run(hasSameNumbers);
}
