import { spansOf } from "../base/bitset";
import { damage, DAMAGE_ADVICE, InodekitError } from "../base/errors";
import { describeSpans, RunSet } from "../base/run-set";
import type { Steps } from "../base/steps";
import { printable } from "../base/text";
import { type Examination, examine } from "../check/check";
import { findingsOf, Namer } from "../check/describe";
import { type Fault, Survey } from "../check/survey";
import type { FindingCode, Remedy } from "../seam/problem";
import { Volume } from "../volume/volume";
import { mendDirectories } from "./directories";
import { mendInodes, mendLinks, mendRoot } from "./inodes";
import { mendMappings } from "./mapping";
import { mendOrphans } from "./orphans";
import { mendSizes } from "./sizes";
import { inodesOf, type Job, type Mender, type Workshop } from "./workshop";

/** In the order of use: each relies on what those before it have made sound. */
const MENDERS: readonly (readonly [Remedy, Mender])[] = [
  ["inode", mendInodes],
  ["mapping", mendMappings],
  ["root", mendRoot],
  ["size", mendSizes],
  ["directory", mendDirectories],
  ["reconnect", mendOrphans],
  ["links", mendLinks],
];

/** A job that must be done more often than this is not helping. */
const MOST_ATTEMPTS = 3;

/** What rewriting the bitmaps and counters does about each finding. */
const BOOKKEEPING: Partial<Record<FindingCode, string>> = {
  "block-leaked": "free",
  "inode-leaked": "free",
  "block-unmarked": "mark as used",
  "inode-unmarked": "mark as used",
};

/** Checks, applies the earliest remedy that anything asks for, and starts again, until nothing more can be done. */
export class Rounds {
  readonly remedies: string[] = [];
  private readonly failed = new Map<string, string>();
  private readonly attempts = new Map<string, number>();

  constructor(private readonly volume: Volume) {}

  get failures(): string[] {
    return [...this.failed.values()];
  }

  /** Runs within the caller's transaction, and gives the last check. */
  *run(first: Examination): Steps<Examination> {
    const { volume } = this;
    const check = (): Examination => examine(() => volume.settled());
    this.noteBookkeeping(first);
    for (let current = first; current.survey; current = check()) {
      yield;
      const { survey, faults } = current;
      const hopeless = new Set(inodesOf(faults.filter((fault) => !fault.remedy && !fault.warning)));
      this.adopt(survey, hopeless.size > 0);
      if (this.applyEarliest({ volume, survey, namer: new Namer(survey), hopeless }, faults)) continue;
      const last = check();
      if (last.faults.some((fault) => !fault.warning) || !volume.fs.markChecked) return last;
      volume.fs.markChecked(volume.now());
      if (last.faults.some((fault) => fault.remedy === "mark-checked"))
        this.remedies.push("mark the image as checked and clean");
      return check();
    }
    throw damage("the repair made the image unreadable, and was dropped");
  }

  private noteBookkeeping({ faults, survey }: Examination): void {
    const keepsLeaks = faults.some((fault) => !fault.remedy && !fault.warning && fault.inode !== undefined);
    const mended = faults.filter(
      ({ remedy, code }) =>
        (remedy === "allocation" || remedy === "superblock") && !(keepsLeaks && code === "block-leaked"),
    );
    findingsOf(mended, survey).forEach(({ code, message }, index) => {
      const verb = BOOKKEEPING[code];
      const { blocks, others } = mended[index]!;
      const items = blocks
        ? describeSpans("block", blocks)
        : others && describeSpans("inode", RunSet.of(others.map((start) => ({ start, count: 1 }))).spans());
      if (code === "journal-pending") this.remedies.push("replay the journal");
      else this.remedies.push(verb && items ? `${verb} ${items}` : `put right: ${message}`);
    });
  }

  /** The stored bitmaps are suspect, so what the check found in use replaces them before anything is allocated. */
  private adopt({ usage }: Survey, keepsLeaks: boolean): void {
    const { volume } = this;
    volume.reopen();
    const { blocks, blockCount } = volume.fs;
    // What seems leaked may be the rest of a file that cannot be read.
    for (const { start, count } of keepsLeaks && blocks.recorded ? spansOf(blocks.recorded, true, 0, blockCount) : [])
      usage.blocks.fill(start, count, true);
    volume.fs.blocks.adopt(usage.blocks);
    volume.fs.inodes.adopt(usage.inodes);
    volume.fs.recount?.(usage);
  }

  /** Tells whether anything was done. */
  private applyEarliest(workshop: Workshop, faults: readonly Fault[]): boolean {
    // Freeing or rewriting the blocks of an inode that still shares some would harm the other owner.
    const entangled = new Set([
      ...workshop.hopeless,
      ...inodesOf(faults.filter((fault) => fault.remedy === "mapping")),
    ]);
    const holdsNames = (inode: number): boolean =>
      workshop.survey.usage.directories.has(inode) || inode === this.volume.fs.root;
    const isTreeEntangled = [...entangled].some(holdsNames);
    const isSafe = ({ remedy, inode }: Fault): boolean => {
      if (remedy === "root" || remedy === "reconnect") return !isTreeEntangled;
      return (remedy !== "size" && remedy !== "directory") || !entangled.has(inode ?? -1);
    };
    return MENDERS.some(([remedy, mend]) => {
      const asking = faults.filter((fault) => fault.remedy === remedy && isSafe(fault));
      const jobs = asking.length > 0 ? mend(workshop, asking) : [];
      return jobs.filter((job) => this.attempt(job)).length > 0;
    });
  }

  private attempt(job: Job): boolean {
    const attempts = this.attempts.get(job.key) ?? 0;
    if (attempts >= MOST_ATTEMPTS) return false;
    try {
      for (const remedy of this.volume.transact(() => job.run())) this.remedies.push(printable(remedy));
    } catch (error) {
      if (!(error instanceof InodekitError) || error.kind === "io") throw error;
      this.failed.set(job.key, printable(`could not ${job.purpose}: ${error.message.replace(DAMAGE_ADVICE, "")}`));
      return false;
    }
    this.attempts.set(job.key, attempts + 1);
    this.failed.delete(job.key);
    this.volume.relieve();
    return true;
  }
}
