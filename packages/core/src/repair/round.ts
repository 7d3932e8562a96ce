import { appendTo } from "../base/collections";
import { RunSet, type Span } from "../base/run-set";
import type { Statement } from "../base/statement";
import { Namer } from "../check/describe";
import type { Fault } from "../check/fault-log";
import { holdsData, isMarkedUsed, isShared } from "../check/questions/blocks";
import type { Survey } from "../check/survey";
import { type Claims, ClaimWalker } from "../parts/mapping/claims";
import type { Inode } from "../seam/inode";
import type { Remedy } from "../seam/problem";
import type { Volume } from "../volume/volume";
import { INODE_GOALS } from "../wording/repairs/failures";
import type { Action } from "./actions";
import type { RepairAllocator } from "./blocks/allocator";

/** A reason why a file may differ from what its owner wrote, although it is now consistent. */
export interface Doubt {
  readonly reason: string;
  /** Part of the file's content is known to be missing, or to belong to another file. */
  readonly isPartial: boolean;
}

/** What a repair remembers from round to round. */
export interface History {
  readonly allocator: RepairAllocator;
  readonly doubts: Map<number, Doubt>;
  /**
   * The inodes whose records were untrusted when the repair began. Rewriting them does not make their pointers trusted.
   */
  readonly untrusted: Set<number>;
  /** The blocks for which the stored bitmap was overwritten. */
  lostBitmap: RunSet;
  /** There has been a sign that some file lost blocks. See evidence/signs-of-loss.ts. */
  sawLoss: boolean;
  /** Some file is known to be incomplete. This is stronger evidence than `sawLoss`. */
  sawShortfall: boolean;
  /** Limits the copying of directories that have several parents, which could otherwise continue forever. */
  directoryCopiesLeft: number;
}

/** One step of a repair. It is applied completely or not at all. */
export interface Job {
  /** Identifies the job across rounds, so that a job that does not help is abandoned. It contains no display text. */
  readonly key: string;
  /** Describes the job in the message that reports its failure. */
  readonly goal: Statement;
  /** The inode whose slot the job writes. */
  readonly inode?: number;
  /** Makes the changes, and returns a record of each. */
  run(): Action[];
}

/** Plans the jobs of one kind. It may update the history, but it writes nothing to the image. */
export type Planner = (round: Round) => Job[];

export function inodesOf(faults: readonly Fault[]): number[] {
  return [...new Set(faults.flatMap((fault) => (fault.inode === undefined ? (fault.others ?? []) : [fault.inode])))];
}

function faultsByInode({ faults }: Round): Map<number | undefined, Fault[]> {
  const byInode = new Map<number | undefined, Fault[]>();
  for (const fault of faults) appendTo(byInode, fault.inode, fault);
  return byInode;
}

/** The input to the planners: a volume that tolerates damage, and the result of the check that was just made. */
export class Round {
  readonly namer: Namer;
  readonly regions: RunSet;
  /** The inodes with a fault that has no remedy. They cannot be read completely, so repair does not change them. */
  readonly unrepairable: ReadonlySet<number>;
  private readonly answers = new Map<unknown, unknown>();

  constructor(
    readonly volume: Volume,
    readonly survey: Survey,
    readonly faults: readonly Fault[],
    readonly history: History,
  ) {
    this.namer = new Namer(survey);
    this.regions = RunSet.of(volume.fs.regions());
    this.unrepairable = new Set(inodesOf(faults.filter((fault) => !fault.remedy && !fault.warning)));
  }

  /** Returns the answer to a question. The answer is computed once in each round. */
  ask<Answer>(question: (round: Round) => Answer): Answer {
    if (!this.answers.has(question)) this.answers.set(question, question(this));
    return this.answers.get(question) as Answer;
  }

  faultsFor(...remedies: Remedy[]): Fault[] {
    return this.faults.filter(({ remedy }) => remedy !== undefined && remedies.includes(remedy));
  }

  faultsOf(inode: number): readonly Fault[] {
    return this.ask(faultsByInode).get(inode) ?? [];
  }

  /** The inodes in use that have a fault with one of these remedies. */
  suspects(...remedies: Remedy[]): number[] {
    return inodesOf(this.faultsFor(...remedies)).filter(
      (number) => this.survey.typeOf(number) !== undefined && !this.unrepairable.has(number),
    );
  }

  claimsOf(inode: Inode): Claims {
    return new ClaimWalker(this.volume.fs).claimsOf(inode);
  }

  /** Whether the stored bitmap marks a whole span as used, or this repair allocated it. Undefined without a bitmap. */
  isMarked(span: Span): boolean | undefined {
    const isMarked = isMarkedUsed(this.volume.fs, span);
    return isMarked === false ? this.history.allocator.granted.covers(span) : isMarked;
  }

  isShared(span: Span): boolean {
    return isShared(this.survey, span);
  }

  holdsData(span: Span): boolean {
    return holdsData(this.volume.disk, span);
  }

  /** The block that contains an inode's slot. */
  slotOf(inode: number): number | undefined {
    const place = this.volume.fs.inodes.locate(inode);
    return place && Math.floor(place.position / this.volume.disk.blockSize);
  }

  /** Records a doubt about an inode, unless the inode is already known to be incomplete. */
  doubt(inode: number, reason: Statement, isPartial: boolean): void {
    const { doubts } = this.history;
    this.history.sawShortfall ||= isPartial;
    if (!doubts.get(inode)?.isPartial) doubts.set(inode, { reason: reason.text, isPartial });
  }

  /** One job for each of these inodes. */
  jobsFor(
    numbers: readonly number[],
    goal: keyof typeof INODE_GOALS,
    repair: (inode: Inode, label: string) => Action[],
  ): Job[] {
    return numbers.map((number) => {
      const label = this.namer.labelOf(number);
      return {
        key: `${goal} ${number}`,
        goal: INODE_GOALS[goal](label),
        inode: number,
        run: () => repair(this.volume.inode(number), label),
      };
    });
  }
}
