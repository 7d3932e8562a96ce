import { Namer } from "../check/describe";
import { type Fault, Survey } from "../check/survey";
import { ClaimWalker } from "../parts/claims";
import type { Run } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { Volume } from "../volume/volume";

/** What a remedy works with: a volume that reads past damage, and the survey that was made just before. */
export interface Workshop {
  readonly volume: Volume;
  readonly survey: Survey;
  readonly namer: Namer;
  /** Inodes with a fault that has no remedy. What can be read of them is not all, so they are left alone. */
  readonly hopeless: ReadonlySet<number>;
}

/** One thing to do, which happens whole or not at all. */
export interface Job {
  /** Names the job across rounds, so that one that does not help is given up. */
  readonly key: string;
  /** What it is, to say so if it fails. */
  readonly purpose: string;
  /** Gives what was done, a sentence for each thing. */
  run(): string[];
}

/** Plans the jobs for all the faults that ask for one remedy. */
export type Mender = (workshop: Workshop, faults: readonly Fault[]) => Job[];

export function inodesOf(faults: readonly Fault[]): number[] {
  return [...new Set(faults.flatMap((fault) => (fault.inode === undefined ? (fault.others ?? []) : [fault.inode])))];
}

/** A mender with one job for each inode at fault. */
export function forEachInode(
  verb: string,
  mend: (workshop: Workshop, inode: Inode, label: string) => string[],
): Mender {
  return (workshop, faults) =>
    inodesOf(faults).map((number) => {
      const label = workshop.namer.labelOf(number);
      return {
        key: `${verb} ${number}`,
        purpose: `${verb} ${label}`,
        run: () => mend(workshop, workshop.volume.inode(number), label),
      };
    });
}

/** Every block that an inode claims, as far as they can be found. */
export function claimsOf(walker: ClaimWalker, inode: Inode): { runs: Run[]; mapping: number[] } {
  const runs: Run[] = [];
  const mapping: number[] = [];
  walker.walk(inode, { data: (run) => runs.push(run), mapping: ({ block }) => mapping.push(block) });
  return { runs, mapping };
}
