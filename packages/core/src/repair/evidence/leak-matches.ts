// Which file does a leaked block belong to?
//
// When a pointer is destroyed, its block becomes a leak, and its file is left with a gap. This module finds the gaps in
// the damaged files, and looks for leaked blocks that fit each gap. A match may be a run of the right length, a leaked
// mapping block together with the blocks that it points at, or a block of directory entries.
//
// A wrong match would put one file's data into another. A match is therefore used only if no other match competes for
// the same part of the file or for the same blocks. Leaked blocks without a match are saved under lost+found later.
import { appendTo } from "../../base/collections";
import { copyOf } from "../../base/buffers";
import { catchingDamage } from "../../base/errors";
import { sum } from "../../base/quantities";
import { encloses, endOf, RunSet, single, type Span } from "../../base/run-set";
import { type Clue, type Decision, decisionByRule, unanimousWeightOf } from "../../base/weigh";
import { evidenceForPosition, skipMappingBlocks } from "../../check/questions/block-owner";
import { endOfData } from "../../check/questions/blocks";
import { arePlausible, suppliesMissingName } from "../../check/questions/entries";
import type { Claims } from "../../parts/mapping/claims";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { ANSWERS, CLUES, QUESTIONS } from "../../wording/evidence";
import { purposeOf } from "../blocks/remap";
import type { Round } from "../round";
import { entriesInBlock, ownerOf } from "./directory-blocks";
import { leakedData, leaks } from "./leaks";
import { hasVerifiedRecord } from "./trust";

/** Limits the search. A badly damaged image has many gaps and many leaks, and rarely a unique match. */
const MAX_TRIALS = 4000;

/** The blocks that an inode keeps, according to the decisions so far. */
export interface FileBlocks extends Claims {
  readonly inode: Inode;
  /** Some of the inode's pointers could not be followed. */
  readonly hasBadPointers: boolean;
}

/** A range of a file that has no blocks, or only blocks that may not belong to the file. */
interface Gap {
  readonly file: FileBlocks;
  readonly logical: number;
  readonly count: number;
  /** The doubtful runs that the file has in the gap now. */
  readonly present: Run[];
  /** The runs on each side of the gap, which certainly belong to the file. */
  readonly before: Run | undefined;
  readonly after: Run | undefined;
}

/** Leaked blocks, and the position in a file at which they belong. */
export interface LeakMatch extends Claims {
  readonly file: FileBlocks;
  readonly decision: Decision;
}

function isDoubtful(round: Round, inode: Inode, run: Run): boolean {
  const pool = round.volume.fs.blocks.poolFor?.(purposeOf(inode));
  if (round.isShared(run) || (pool && !encloses(pool, run))) return true;
  return !run.unwritten && !round.isMarked(run) && !round.holdsData(run);
}

function continues(first: Run | undefined, second: Run | undefined): boolean {
  return first !== undefined && first.logical + first.count === second?.logical && endOf(first) === second.start;
}

function gapsOf(round: Round, file: FileBlocks, mappingBlocks: RunSet): Gap[] {
  const { inode, runs, mapping, hasBadPointers } = file;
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
  // A run that continues a certain run is also certain, unless it is used as a mapping block too.
  const isCertain = (run: Run, first: Run | undefined, second: Run | undefined): boolean =>
    continues(first, second) && !mappingBlocks.overlaps(run.start, run.count);
  const close = (next: Run | undefined): void => {
    let after = next;
    while (present.length > 0 && isCertain(present.at(-1)!, present.at(-1), after)) after = present.pop();
    const logical = before ? before.logical + before.count : 0;
    const count = Math.min(after?.logical ?? end, end) - logical;
    const isFull = sum(present, (run) => run.count) >= count;
    if (count > 0 && (lacksBlocks || isFull)) gaps.push({ file, logical, count, present, before, after });
    [before, present] = [next, []];
  };
  for (const run of fs.content(inode).inline ? [] : runs) {
    if (isDoubtful(round, inode, run) && !isCertain(run, before, run)) present.push(run);
    else close(run);
  }
  close(undefined);
  return gaps;
}

type Neighbours = Pick<Gap, "file" | "before" | "after">;

function evidenceFor({ volume }: Round, { file, before, after }: Neighbours, candidate: Claims): Clue[] {
  return evidenceForPosition(volume.disk, { inode: file.inode, mapping: file.mapping, before, after }, candidate);
}

/** The weight of the evidence that blocks belong in a gap. It is 0 if any evidence is against that. */
function supportFor(round: Round, gap: Neighbours, candidate: Claims): number {
  return unanimousWeightOf(evidenceFor(round, gap, candidate));
}

/** Records why a match was accepted. */
function decisionFor(round: Round, gap: Gap, match: Claims): Decision {
  const isDirectory = gap.file.inode.type === "directory";
  return decisionByRule(QUESTIONS.ownerOfLeak(match.runs), ANSWERS.ownedAt(match.runs[0]!.logical), [
    ...(isDirectory ? [CLUES.holdsEntriesOfDirectory(true)] : evidenceFor(round, gap, match)),
    CLUES.reachedByLeakedMapping(match.mapping.length > 0),
    CLUES.onlyMatch(true),
  ]);
}

class Search {
  private trialsLeft = MAX_TRIALS;
  private readonly leaked: RunSet;
  private readonly data: RunSet;
  private readonly runsByLength = new Map<number, Span[]>();
  /** The shared blocks that clearly belong to one of their owners. */
  private readonly secure: RunSet;

  constructor(
    private readonly round: Round,
    files: readonly FileBlocks[],
  ) {
    this.leaked = round.ask(leaks);
    this.data = round.ask(leakedData);
    for (const span of this.leaked.spans()) {
      appendTo(this.runsByLength, span.count, span);
    }
    const isSupported = (file: FileBlocks, run: Run, index: number): boolean => {
      const [before, after] = [file.runs[index - 1], file.runs[index + 1]];
      return round.isShared(run) && supportFor(round, { file, before, after }, { runs: [run], mapping: [] }) > 0;
    };
    const held = files.flatMap((file) => [
      ...file.runs.filter((run, index) => isSupported(file, run, index)),
      ...file.mapping.map(({ block }) => single(block)),
    ]);
    this.secure = RunSet.of([...round.regions.spans(), ...held.filter((span) => round.isShared(span))]);
  }

  matchesFor(gap: Gap): Claims[] {
    if (gap.file.inode.type === "directory") return this.directoryBlocksFor(gap);
    if (this.isConfirmedInPlace(gap)) return [];
    const isFull = this.isFull(gap);
    // If the inode's checksum verifies, a hole in its own pointers is real. A mapping block may have no checksum, so a
    // hole there may be damage.
    const isVerifiedHole = this.isVerifiedHole(gap);
    if (isVerifiedHole && gap.file.mapping.length === 0) return [];
    // A file without missing blocks loses a shared block only if the block clearly belongs to another owner.
    if (isFull && !gap.present.every((run) => !this.round.isShared(run) || this.secure.covers(run))) return [];
    const support = (claims: Claims): number => supportFor(this.round, gap, claims);
    if (!this.round.volume.fs.blocks.recorded) {
      // Without a bitmap, the blocks of deleted files are leaks too. A match then needs two pieces of evidence, or must
      // use up all of the leaked data.
      const isCertain = (claims: Claims): boolean =>
        support(claims) > 1 ||
        (this.leavesNoData(claims) && (support(claims) > 0 || (!isFull && this.fitsSize(gap, claims))));
      const mapped = this.mappedFor(gap).filter(isCertain);
      return mapped.length > 0 ? mapped : this.plainFor(gap).filter(isCertain);
    }
    const mapped = this.mappedFor(gap).filter((claims) => !isFull || support(claims) > 0);
    if (mapped.length > 0) return mapped;
    const plain = this.plainFor(gap);
    const supported = plain.filter((claims) => support(claims) > 0);
    if (supported.length > 0 || (isFull && gap.count === 1) || isVerifiedHole) return supported;
    return plain.filter((claims) => this.isWholeLeak(claims.runs[0]!) && this.fitsSize(gap, claims));
  }

  private isVerifiedHole({ file: { inode, hasBadPointers }, present }: Gap): boolean {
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

  /** Whether all data in the blocks would be within the file's size. */
  private fitsSize({ file: { inode } }: Gap, { runs }: Claims): boolean {
    const last = runs.at(-1)!;
    return endOfData(this.round.volume.disk, endOf(last) - 1, last.logical + last.count - 1) <= inode.size;
  }

  private isFull({ present, count }: Gap): boolean {
    return sum(present, (run) => run.count) >= count;
  }

  private isConfirmedInPlace(gap: Gap): boolean {
    return this.isFull(gap) && supportFor(this.round, gap, { runs: gap.present, mapping: [] }) > 0;
  }

  private isWholeLeak(span: Span): boolean {
    return !this.leaked.has(span.start - 1) && !this.leaked.has(endOf(span));
  }

  /** Finds the leaked runs that have exactly the length of the gap. */
  private plainFor({ file, logical, count, before, after }: Gap): Claims[] {
    const starts = new Set([
      ...(before ? [skipMappingBlocks(file.mapping, endOf(before), 1)] : []),
      ...(after ? [skipMappingBlocks(file.mapping, after.start - 1, -1) + 1 - count] : []),
      ...(this.runsByLength.get(count) ?? []).filter(() => this.trialsLeft-- > 0).map(({ start }) => start),
    ]);
    return [...starts]
      .filter((start) => this.leaked.covers({ start, count }) && this.data.overlaps(start, count))
      .map((start) => ({ runs: [{ logical, start, count }], mapping: [] }));
  }

  /** Finds the leaked mapping blocks that point only at other leaked blocks, and only at positions within the gap. */
  private mappedFor({ file: { inode }, logical, count }: Gap): Claims[] {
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
      const isValid = held > 0 && runs.every(fits) && mapping.every((node) => this.leaked.has(node.block));
      return isValid && (limits.holes || held === count) ? [claims] : [];
    });
    const below = new Set(found.flatMap(({ mapping }) => mapping.slice(1).map(({ block }) => block)));
    return found.filter(({ mapping }) => !below.has(mapping[0]!.block));
  }

  /** Finds a block whose "." entry names this directory. For a later gap, it finds a block that holds missing names. */
  private directoryBlocksFor({ file: { inode }, logical, count, present }: Gap): Claims[] {
    const { round } = this;
    const read = (block: number): ReturnType<typeof entriesInBlock> => entriesInBlock(round, inode, block);
    const isFirst = round.volume.limits.dotEntries && logical === 0;
    const current = (present[0] && read(present[0].start)) ?? [];
    if (isFirst ? ownerOf(current) === inode.number : count > 1 || arePlausible(round.survey, current)) return [];
    return this.trialBlocks()
      .filter((block) => {
        const entries = read(block) ?? [];
        if (ownerOf(entries) !== (isFirst ? inode.number : undefined)) return false;
        return (
          isFirst ||
          (arePlausible(round.survey, entries) && entries.some((entry) => suppliesMissingName(round.survey, entry)))
        );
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

/** The numbers that are in more than one of the spans. */
function contested(spans: readonly Span[]): RunSet {
  const [seen, twice] = [new RunSet(), new RunSet()];
  for (const { start, count } of spans) {
    for (const span of seen.within(start, count)) twice.add(span.start, span.count);
    seen.add(start, count);
  }
  return twice;
}

export function matchLeaks(round: Round, files: readonly FileBlocks[]): LeakMatch[] {
  if (round.ask(leaks).isEmpty) return [];
  const mappingBlocks = RunSet.of(files.flatMap(({ mapping }) => mapping.map(({ block }) => single(block))));
  const gaps = files.flatMap((file) => gapsOf(round, file, mappingBlocks));
  if (gaps.length === 0) return [];
  const search = new Search(round, files);
  const inFile = ({ runs }: Claims): Span[] => runs.map(({ logical, count }) => ({ start: logical, count }));
  const proposals = gaps.map((gap) => search.matchesFor(gap).map((claims) => ({ ...claims, gap })));
  const wantedTwice = contested(proposals.flat().flatMap(({ runs }) => runs));
  return proposals
    .filter((ofOneGap) => contested(ofOneGap.flatMap(inFile)).isEmpty)
    .flat()
    .filter(({ runs }) => !runs.some(({ start, count }) => wantedTwice.overlaps(start, count)))
    .map(({ gap, ...match }) => ({ ...match, file: gap.file, decision: decisionFor(round, gap, match) }));
}
