// Rule 3, for where leaked blocks belong: they go back to a file only if one placement fits, and it fits nowhere else.
import { copyOf } from "../../base/buffers";
import { catchingDamage } from "../../base/errors";
import { sum } from "../../base/quantities";
import { encloses, endOf, RunSet, single, type Span } from "../../base/run-set";
import { isMissed } from "../../check/stale";
import type { Claims } from "../../parts/mapping/claims";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { purposeOf } from "../blocks/remap";
import type { Round } from "../round";
import { arePlausible, entriesInBlock, ownerOf } from "./directory-blocks";
import { bytesUsed, endsAsSized } from "./ends";
import { leakedData, leaks } from "./leaks";
import { hasVerifiedRecord } from "./trust";

/** A wrecked image has many gaps and many leaks, and no unique fit; so many blocks are read to look for one. */
const MOST_TRIALS = 4000;

/** An inode's blocks, as far as the evidence has been weighed. */
export interface Holding extends Claims {
  readonly inode: Inode;
  /** Its pointers could not all be followed. */
  readonly hasBadPointers: boolean;
}

/** File blocks for which an inode has no block, or none that is surely its own. */
interface Gap {
  readonly holding: Holding;
  readonly logical: number;
  readonly count: number;
  /** What it has there now. */
  readonly present: Run[];
  /** Its sure neighbours. */
  readonly before: Run | undefined;
  readonly after: Run | undefined;
}

/** Leaked blocks, and where in a file they go. */
export interface Placement extends Claims {
  readonly holding: Holding;
}

function isDoubtful(round: Round, inode: Inode, run: Run): boolean {
  const pool = round.volume.fs.blocks.poolFor?.(purposeOf(inode));
  if (round.isShared(run) || (pool && !encloses(pool, run))) return true;
  return !run.unwritten && !round.isMarked(run) && !round.holdsData(run);
}

function continues(first: Run | undefined, second: Run | undefined): boolean {
  return first !== undefined && first.logical + first.count === second?.logical && endOf(first) === second.start;
}

function gapsOf(round: Round, holding: Holding, mappingBlocks: RunSet): Gap[] {
  const { inode, runs, mapping, hasBadPointers } = holding;
  const { conventions, limits, disk, fs } = round.volume;
  const lacksBlocks =
    !limits.holes ||
    hasBadPointers ||
    inode.blocks > sum(runs, (run) => run.count) + countedMappingBlocks(conventions, mapping.length);
  const last = runs.at(-1);
  const sized = Math.ceil(Math.min(inode.size, limits.maxFileSize) / disk.blockSize);
  const isSizeless = inode.type === "directory" && sized === 0;
  const end = isSizeless ? (last ? last.logical + last.count : 0) + Number(hasBadPointers) : sized;
  const gaps: Gap[] = [];
  let before: Run | undefined;
  let present: Run[] = [];
  // A run that goes on from a sure one is as sure, unless it is a mapping block too.
  const isSure = (run: Run, first: Run | undefined, second: Run | undefined): boolean =>
    continues(first, second) && !mappingBlocks.overlaps(run.start, run.count);
  const close = (next: Run | undefined): void => {
    let after = next;
    while (present.length > 0 && isSure(present.at(-1)!, present.at(-1), after)) after = present.pop();
    const logical = before ? before.logical + before.count : 0;
    const count = Math.min(after?.logical ?? end, end) - logical;
    const isFull = sum(present, (run) => run.count) >= count;
    if (count > 0 && (lacksBlocks || isFull)) gaps.push({ holding, logical, count, present, before, after });
    [before, present] = [next, []];
  };
  for (const run of fs.content(inode).inline ? [] : runs) {
    if (isDoubtful(round, inode, run) && !isSure(run, before, run)) present.push(run);
    else close(run);
  }
  close(undefined);
  return gaps;
}

/** The first block from `block` on, in this direction, that is not a mapping block. */
function skipping(mapping: Claims["mapping"], block: number, step: 1 | -1): number {
  const blocks = new Set(mapping.map((node) => node.block));
  while (blocks.has(block)) block += step;
  return block;
}

/** How many speak for a placement, if none is against: the blocks on both sides, and where the data ends. */
function anchorsOf(round: Round, gap: Pick<Gap, "holding" | "before" | "after">, { runs, mapping }: Claims): number {
  const { holding, before, after } = gap;
  const [first, last] = [runs[0], runs.at(-1)];
  if (!first || !last) return 0;
  const nodes = [...holding.mapping, ...mapping];
  const isLast = last.logical + last.count === Math.ceil(holding.inode.size / round.volume.disk.blockSize);
  const witnesses = [
    before && skipping(nodes, endOf(before), 1) === first.start,
    after && skipping(nodes, endOf(last), 1) === after.start,
    isLast ? endsAsSized(round, endOf(last) - 1, holding.inode.size) : undefined,
  ];
  return witnesses.includes(false) ? 0 : witnesses.filter(Boolean).length;
}

class Search {
  private trialsLeft = MOST_TRIALS;
  private readonly leaked: RunSet;
  private readonly data: RunSet;
  private readonly runsByLength = new Map<number, Span[]>();
  /** Shared blocks that one of their owners plainly has a right to. */
  private readonly secure: RunSet;

  constructor(
    private readonly round: Round,
    holdings: readonly Holding[],
  ) {
    this.leaked = round.ask(leaks);
    this.data = round.ask(leakedData);
    for (const span of this.leaked.spans()) {
      if (!this.runsByLength.get(span.count)?.push(span)) this.runsByLength.set(span.count, [span]);
    }
    const isAnchored = (holding: Holding, run: Run, index: number): boolean => {
      const [before, after] = [holding.runs[index - 1], holding.runs[index + 1]];
      return round.isShared(run) && anchorsOf(round, { holding, before, after }, { runs: [run], mapping: [] }) > 0;
    };
    const held = holdings.flatMap((holding) => [
      ...holding.runs.filter((run, index) => isAnchored(holding, run, index)),
      ...holding.mapping.map(({ block }) => single(block)),
    ]);
    this.secure = RunSet.of([...round.regions.spans(), ...held.filter((span) => round.isShared(span))]);
  }

  placementsFor(gap: Gap): Claims[] {
    if (gap.holding.inode.type === "directory") return this.directoryBlocksFor(gap);
    if (this.isSettled(gap)) return [];
    const isFull = this.isFull(gap);
    // A hole in a verified inode is real. A block of pointers may have no checksum, so a hole there is less certain.
    const isVerifiedHole = this.isVerifiedHole(gap);
    if (isVerifiedHole && gap.holding.mapping.length === 0) return [];
    // A file that reads as it stands gives way only to an owner with a better right.
    if (isFull && !gap.present.every((run) => !this.round.isShared(run) || this.secure.covers(run))) return [];
    const anchors = (claims: Claims): number => anchorsOf(this.round, gap, claims);
    if (!this.round.volume.fs.blocks.recorded) {
      // Without a bitmap, a deleted file's blocks are leaks too, so a fit needs two anchors or no rival.
      const isSure = (claims: Claims): boolean =>
        anchors(claims) > 1 ||
        (this.leavesNoData(claims) && (anchors(claims) > 0 || (!isFull && this.fitsSize(gap, claims))));
      const mapped = this.mappedFor(gap).filter(isSure);
      return mapped.length > 0 ? mapped : this.plainFor(gap).filter(isSure);
    }
    const mapped = this.mappedFor(gap).filter((claims) => !isFull || anchors(claims) > 0);
    if (mapped.length > 0) return mapped;
    const plain = this.plainFor(gap);
    const anchored = plain.filter((claims) => anchors(claims) > 0);
    if (anchored.length > 0 || (isFull && gap.count === 1) || isVerifiedHole) return anchored;
    return plain.filter((claims) => this.isWholeLeak(claims.runs[0]!) && this.fitsSize(gap, claims));
  }

  private isVerifiedHole({ holding: { inode, hasBadPointers }, present }: Gap): boolean {
    const { round } = this;
    return (
      round.volume.limits.holes && !hasBadPointers && present.length === 0 && hasVerifiedRecord(round, inode.number)
    );
  }

  private leavesNoData({ runs, mapping }: Claims): boolean {
    const left = this.data.without(RunSet.of([...runs, ...mapping.map(({ block }) => single(block))]));
    const pool = this.round.volume.fs.blocks.poolFor?.("data");
    return pool ? !left.overlaps(pool.start, pool.count) : left.isEmpty;
  }

  /** No data would lie past the file's end. */
  private fitsSize({ holding: { inode } }: Gap, { runs }: Claims): boolean {
    const last = runs.at(-1)!;
    const lastStart = (last.logical + last.count - 1) * this.round.volume.disk.blockSize;
    return lastStart + bytesUsed(this.round, endOf(last) - 1) <= inode.size;
  }

  private isFull({ present, count }: Gap): boolean {
    return sum(present, (run) => run.count) >= count;
  }

  private isSettled(gap: Gap): boolean {
    return this.isFull(gap) && anchorsOf(this.round, gap, { runs: gap.present, mapping: [] }) > 0;
  }

  private isWholeLeak(span: Span): boolean {
    return !this.leaked.has(span.start - 1) && !this.leaked.has(endOf(span));
  }

  /** One run of just the gap's length. */
  private plainFor({ holding, logical, count, before, after }: Gap): Claims[] {
    const starts = new Set([
      ...(before ? [skipping(holding.mapping, endOf(before), 1)] : []),
      ...(after ? [skipping(holding.mapping, after.start - 1, -1) + 1 - count] : []),
      ...(this.runsByLength.get(count) ?? []).filter(() => this.trialsLeft-- > 0).map(({ start }) => start),
    ]);
    return [...starts]
      .filter((start) => this.leaked.covers({ start, count }) && this.data.overlaps(start, count))
      .map((start) => ({ runs: [{ logical, start, count }], mapping: [] }));
  }

  /** Leaked mapping blocks that lead only to other leaks, and to places in the gap. */
  private mappedFor({ holding: { inode }, logical, count }: Gap): Claims[] {
    const { fs, limits } = this.round.volume;
    const content = fs.content({ ...inode, raw: copyOf(inode.raw) });
    const found = this.trialBlocks().flatMap((block) => {
      const claims: Claims = { runs: [], mapping: [] };
      catchingDamage(() =>
        content.walkFrom?.(block, logical, {
          data: (run) => claims.runs.push(run),
          mapping: (node) => claims.mapping.push(node) > 0 && this.leaked.has(node.block),
        }),
      );
      const { runs, mapping } = claims;
      const fits = (run: Run): boolean =>
        this.leaked.covers(run) && run.logical >= logical && run.logical + run.count <= logical + count;
      const held = sum(runs, (run) => run.count);
      const isSound = held > 0 && runs.every(fits) && mapping.every((node) => this.leaked.has(node.block));
      return isSound && (limits.holes || held === count) ? [claims] : [];
    });
    const below = new Set(found.flatMap(({ mapping }) => mapping.slice(1).map(({ block }) => block)));
    return found.filter(({ mapping }) => !below.has(mapping[0]!.block));
  }

  /** A block that calls itself this directory's first, or else one that holds names which are missed. */
  private directoryBlocksFor({ holding: { inode }, logical, count, present }: Gap): Claims[] {
    const { round } = this;
    const read = (block: number): ReturnType<typeof entriesInBlock> => entriesInBlock(round, inode, block);
    const isFirst = round.volume.limits.dotEntries && logical === 0;
    const current = (present[0] && read(present[0].start)) ?? [];
    if (isFirst ? ownerOf(current) === inode.number : count > 1 || arePlausible(round, current)) return [];
    return this.trialBlocks()
      .filter((block) => {
        const entries = read(block) ?? [];
        if (ownerOf(entries) !== (isFirst ? inode.number : undefined)) return false;
        return isFirst || (arePlausible(round, entries) && entries.some((entry) => isMissed(round.survey, entry)));
      })
      .map((start) => ({ runs: [{ logical, start, count: 1 }], mapping: [] }));
  }

  private trialBlocks(): number[] {
    const blocks: number[] = [];
    for (const span of this.trialsLeft > 0 ? this.data.spans() : []) {
      for (let block = span.start; block < endOf(span) && this.trialsLeft-- > 0; block++) blocks.push(block);
    }
    return blocks;
  }
}

/** The members of spans that more than one of them has. */
function contested(spans: readonly Span[]): RunSet {
  const [seen, twice] = [new RunSet(), new RunSet()];
  for (const { start, count } of spans) {
    for (const span of seen.within(start, count)) twice.add(span.start, span.count);
    seen.add(start, count);
  }
  return twice;
}

export function findPlacements(round: Round, holdings: readonly Holding[]): Placement[] {
  if (round.ask(leaks).isEmpty) return [];
  const mappingBlocks = RunSet.of(holdings.flatMap(({ mapping }) => mapping.map(({ block }) => single(block))));
  const gaps = holdings.flatMap((holding) => gapsOf(round, holding, mappingBlocks));
  if (gaps.length === 0) return [];
  const search = new Search(round, holdings);
  const inFile = ({ runs }: Claims): Span[] => runs.map(({ logical, count }) => ({ start: logical, count }));
  const proposals = gaps.map((gap) => search.placementsFor(gap).map((claims) => ({ ...claims, holding: gap.holding })));
  const wantedTwice = contested(proposals.flat().flatMap(({ runs }) => runs));
  return proposals
    .filter((ofOneGap) => contested(ofOneGap.flatMap(inFile)).isEmpty)
    .flat()
    .filter(({ runs }) => !runs.some(({ start, count }) => wantedTwice.overlaps(start, count)));
}
