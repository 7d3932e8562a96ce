import { isZero } from "../base/buffers";
import { endOf, RunSet, type Span } from "../base/run-set";
import { Namer } from "../check/describe";
import type { Fault } from "../check/fault-log";
import type { Survey } from "../check/survey";
import { chunksOf } from "../device/device";
import { type Claims, ClaimWalker } from "../parts/mapping/claims";
import type { Inode } from "../seam/inode";
import type { Remedy } from "../seam/problem";
import type { Volume } from "../volume/volume";
import type { Ledger } from "./blocks/allocator";

/** Why a file may not be as its owner left it, though it is now consistent. */
export interface Doubt {
  readonly reason: string;
  /** Some of it is known to be missing or not its own. */
  readonly isPartial: boolean;
}

/** What a repair remembers from round to round. */
export interface History {
  readonly ledger: Ledger;
  readonly doubts: Map<number, Doubt>;
  /** The inodes whose records were untrusted when the repair began. Their pointers stay so after they are rewritten. */
  readonly untrusted: Set<number>;
  /** The blocks for which the stored bitmap was overwritten. */
  lostBitmap: RunSet;
  /** There has been a sign that a file lost blocks. */
  sawLoss: boolean;
  /** Some file is known to have come up short. */
  sawShortfall: boolean;
  /** A tangle of directories must not be copied without end. */
  directoryCopiesLeft: number;
}

/** One thing to do, which happens whole or not at all. */
export interface Job {
  /** Names the job across rounds, so that one that does not help is given up. */
  readonly key: string;
  /** What it is, to say so if it fails. */
  readonly purpose: string;
  /** The inode whose slot it writes. */
  readonly inode?: number;
  /** Gives what was done, a sentence for each thing. */
  run(): string[];
}

/** Plans the jobs of one kind. It may note things in the history, but writes nothing. */
export type Mender = (round: Round) => Job[];

export function inodesOf(faults: readonly Fault[]): number[] {
  return [...new Set(faults.flatMap((fault) => (fault.inode === undefined ? (fault.others ?? []) : [fault.inode])))];
}

function faultsByInode({ faults }: Round): Map<number | undefined, Fault[]> {
  const byInode = new Map<number | undefined, Fault[]>();
  for (const fault of faults) if (!byInode.get(fault.inode)?.push(fault)) byInode.set(fault.inode, [fault]);
  return byInode;
}

/** What the menders work with: a volume that reads past damage, and the check that was made just before. */
export class Round {
  readonly namer: Namer;
  readonly regions: RunSet;
  /** Inodes with a fault that has no remedy. What can be read of them is not all, so they are left alone. */
  readonly hopeless: ReadonlySet<number>;
  private readonly answers = new Map<unknown, unknown>();

  constructor(
    readonly volume: Volume,
    readonly survey: Survey,
    readonly faults: readonly Fault[],
    readonly history: History,
  ) {
    this.namer = new Namer(survey);
    this.regions = RunSet.of(volume.fs.regions());
    this.hopeless = new Set(inodesOf(faults.filter((fault) => !fault.remedy && !fault.warning)));
  }

  /** Works something out once a round. */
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

  /** The inodes in use that ask for one of these remedies. */
  suspects(...remedies: Remedy[]): number[] {
    return inodesOf(this.faultsFor(...remedies)).filter(
      (number) => this.survey.typeOf(number) !== undefined && !this.hopeless.has(number),
    );
  }

  claimsOf(inode: Inode): Claims {
    return new ClaimWalker(this.volume.fs).claimsOf(inode);
  }

  /** Whether the stored bitmap calls all of a span used; undefined if there is none. */
  isMarked(span: Span): boolean | undefined {
    const { recorded } = this.volume.fs.blocks;
    return (
      recorded &&
      (recorded.find(false, span.start, endOf(span)) === endOf(span) || this.history.ledger.granted.covers(span))
    );
  }

  isShared({ start, count }: Span): boolean {
    return this.survey.shared.overlaps(start, count);
  }

  holdsData({ start, count }: Span): boolean {
    const { disk } = this.volume;
    for (const { bytes } of chunksOf(disk, start * disk.blockSize, count * disk.blockSize)) {
      if (!isZero(bytes)) return true;
    }
    return false;
  }

  /** The block in which an inode's slot lies. */
  slotOf(inode: number): number | undefined {
    const place = this.volume.fs.inodes.locate(inode);
    return place && Math.floor(place.position / this.volume.disk.blockSize);
  }

  /** Notes a doubt, unless a graver one is known. */
  doubt(inode: number, reason: string, isPartial: boolean): void {
    const { doubts } = this.history;
    this.history.sawShortfall ||= isPartial;
    if (!doubts.get(inode)?.isPartial) doubts.set(inode, { reason, isPartial });
  }

  /** One job for each of these inodes. */
  jobsFor(numbers: readonly number[], verb: string, mend: (inode: Inode, label: string) => string[]): Job[] {
    return numbers.map((number) => {
      const label = this.namer.labelOf(number);
      return {
        key: `${verb} ${number}`,
        purpose: `${verb} ${label}`,
        inode: number,
        run: () => mend(this.volume.inode(number), label),
      };
    });
  }
}
