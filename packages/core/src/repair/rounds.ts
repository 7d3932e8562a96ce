import { damage, InodekitError } from "../base/errors";
import { RunSet, type Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { printable } from "../base/text";
import { type Examination, examine } from "../check/check";
import { findingsOf } from "../check/describe";
import { readBytes } from "../device/device";
import type { Disk } from "../device/disk";
import type { Volume } from "../volume/volume";
import { adopt, describeBookkeeping } from "./blocks/bookkeeping";
import { mendDirectories } from "./names/directories";
import { blocksWithLostBitmap } from "./evidence/bitmap";
import { showsLoss, showsLostFiles, showsUnfinishedWrite } from "./evidence/signs-of-loss";
import { rubbishSlots } from "./evidence/slots";
import { leaks, strays } from "./evidence/leaks";
import {
  clearOverwritten,
  freeRubbish,
  mendAttributes,
  mendInodes,
  mendLinks,
  mendTypes,
  mendWrongBytes,
  resetUntrusted,
  reviveInodes,
} from "./inodes/records";
import { Ledger } from "./blocks/allocator";
import { keepStrays, mendOrphans } from "./names/lost-and-found";
import { mendMappings } from "./blocks/mapping";
import { mendRoot, rebuildLostDirectories } from "./names/root";
import { type History, inodesOf, type Job, type Mender, Round } from "./round";
import { mendSizes } from "./inodes/sizes";
import type { Snapshot } from "./verification/snapshot";

/** The format mends one fault a round, so a job is known by how many are left. */
function ofTheFormat(remedy: "settings" | "structures"): Mender {
  return (round) => {
    const isSystem = (inode: number): boolean => round.survey.system.has(inode);
    const inItsInodes = round.faultsFor("mapping").filter((fault) => inodesOf([fault]).every(isSystem));
    const faults = [...round.faultsFor(remedy), ...(remedy === "structures" ? inItsInodes : [])];
    if (faults.length === 0 || (remedy === "structures" && !round.ask(occupied).blocks.isEmpty)) return [];
    const purpose = `put right that ${findingsOf(faults.slice(0, 1), round.survey)[0]!.message}`;
    return [
      {
        key: `${remedy} ${faults.length} ${purpose}`,
        purpose,
        run: () => round.volume.fs.repairing?.repair?.(remedy) ?? [],
      },
    ];
  };
}

/** Inodes that still share blocks or have bad pointers. Freeing or rewriting their blocks could harm another. */
function entangled(round: Round): Set<number> {
  const ordinary = round.suspects("mapping").filter((number) => !round.survey.system.has(number));
  return new Set([...round.hopeless, ...ordinary]);
}

/** The format's own blocks that a file claims too, and those files. Nothing else may write there until it has a copy. */
function occupied(round: Round): { blocks: RunSet; owners: Set<number> } {
  const isReal = (number: number): boolean => !round.ask(rubbishSlots).has(number) && !round.survey.system.has(number);
  const inRegions = (fault: Round["faults"][number]): ReturnType<RunSet["spans"]> =>
    (fault.blocks ?? []).flatMap(({ start, count }) => round.regions.within(start, count));
  const faults = round.faults.filter(
    (fault) => fault.code === "block-double-allocated" && inRegions(fault).length > 0 && inodesOf([fault]).some(isReal),
  );
  return { blocks: RunSet.of(faults.flatMap(inRegions)), owners: new Set(inodesOf(faults).filter(isReal)) };
}

function unlessEntangled(mend: Mender): Mender {
  return (round) => mend(round).filter(({ inode }) => !round.ask(entangled).has(inode ?? -1));
}

/** For a mender that adds to the tree, which must be wholly readable. */
function onSoundTree(mend: Mender): Mender {
  return (round) => {
    const holdsNames = (inode: number): boolean =>
      round.survey.usage.directories.has(inode) || inode === round.volume.fs.root;
    return [...round.ask(entangled)].some(holdsNames) ? [] : mend(round);
  };
}

/**
 * These find out what each file is and holds, and write no bitmap. They stand in the order of use: each relies on what
 * those before it have made sound.
 */
const RESTORING: readonly Mender[] = [
  mendWrongBytes,
  clearOverwritten,
  resetUntrusted,
  ofTheFormat("settings"),
  reviveInodes,
  mendTypes,
  mendInodes,
  mendMappings,
  freeRubbish,
  ofTheFormat("structures"),
  unlessEntangled(mendSizes),
];

/** These give everything a name, and may make inodes, so the bitmaps and counters are put right before them. */
const NAMING: readonly Mender[] = [
  unlessEntangled(mendAttributes),
  onSoundTree(rebuildLostDirectories),
  onSoundTree(mendRoot),
  unlessEntangled(mendDirectories),
  onSoundTree(mendOrphans),
  (round) => (round.ask(entangled).size > 0 ? [] : keepStrays(round)),
  mendLinks,
];

/** A job that must be done more often than this is not helping. */
const MOST_ATTEMPTS = 3;
const MOST_DIRECTORY_COPIES = 32;

/** Checks, applies the earliest remedy that anything asks for, and starts again, until nothing more can be done. */
export class Rounds {
  /** What each job said that it did, and the bytes that it changed. The bookkeeping at the end has none. */
  private readonly log: { readonly lines: readonly string[]; readonly bytes?: readonly Span[] }[] = [];
  readonly history: History;
  private readonly failed = new Map<string, string>();
  private readonly attempts = new Map<string, number>();

  /** All that follows runs within the caller's transaction. */
  constructor(private readonly volume: Volume) {
    this.history = {
      ledger: new Ledger(volume.disk),
      doubts: new Map(),
      untrusted: new Set(),
      lostBitmap: new RunSet(),
      sawLoss: false,
      sawShortfall: false,
      directoryCopiesLeft: MOST_DIRECTORY_COPIES,
    };
    volume.disk.supply = this.history.ledger;
  }

  get failures(): string[] {
    return [...this.failed.values()];
  }

  get remedies(): string[] {
    return [...new Set(this.log.flatMap(({ lines }) => lines))];
  }

  /** The remedies that still make a difference to the original image. A later job may have undone an earlier one. */
  remediesSince(original: Disk): string[] {
    const differs = ({ start, count }: Span): boolean =>
      !readBytes(original, start, count).equals(readBytes(this.volume.disk, start, count));
    return [...new Set(this.log.flatMap(({ lines, bytes }) => ((bytes?.some(differs) ?? true) ? lines : [])))];
  }

  /** Only finds out what each file holds, and gives the round in which there was no more to find. */
  *restore(first: Examination): Steps<Round> {
    return yield* this.untilDone(first, (round) => this.restores(round));
  }

  /** Mends all that it can, and gives the last check. Undefined if what it did must not be kept. */
  *repair(first: Snapshot): Steps<Examination | undefined> {
    const { volume } = this;
    const name = (round: Round): boolean =>
      round.ask(occupied).blocks.isEmpty &&
      this.applyEarliest(round, NAMING, () => adopt(round, round.ask(leaks).spans()));
    const round = yield* this.untilDone(first, (each) => this.restores(each) || name(each));
    if (!round.ask(occupied).blocks.isEmpty) return this.check();

    // What seems leaked may be the rest of a file that cannot be read. With no such fault left to show it, the next
    // repair would free what this one found no room to keep.
    const isEntangled = round.ask(entangled).size > 0;
    if (!isEntangled && round.ask(strays).length > 0) return undefined;
    const kept = isEntangled ? round.ask(leaks) : new RunSet();
    adopt(round, kept.spans());
    this.log.push({ lines: describeBookkeeping(first, round.survey, kept) });
    const last = this.check();
    if (last.faults.some((fault) => !fault.warning)) return last;
    this.failed.clear();
    if (!volume.fs.repairing?.markChecked) return last;
    volume.fs.repairing?.markChecked(volume.now());
    if (last.faults.some((fault) => fault.remedy === "mark-checked"))
      this.log.push({ lines: ["mark the image as checked and clean"] });
    return this.check();
  }

  private restores(round: Round): boolean {
    if (this.applyEarliest(round, RESTORING)) return true;
    const { history } = this;
    if (history.sawShortfall) return false;
    history.sawShortfall = showsLostFiles(round);
    // More blocks may count as leaks now, so this round's answers are out of date.
    return history.sawShortfall;
  }

  private check(): Examination {
    return examine(() => this.volume.settled());
  }

  private *untilDone(first: Examination, progresses: (round: Round) => boolean): Steps<Round> {
    const { volume, history } = this;
    for (let { survey, faults } = first; survey; { survey, faults } = this.check()) {
      yield;
      volume.reopen();
      history.ledger.observe(survey);
      const round = new Round(volume, survey, faults, history);
      // Once blocks have been handed out, they show as unmarked themselves.
      if (history.ledger.granted.isEmpty && history.lostBitmap.isEmpty)
        history.lostBitmap = blocksWithLostBitmap(round);
      history.sawLoss ||= history.ledger.granted.isEmpty && showsLoss(round);
      if (!history.sawLoss && history.ledger.granted.isEmpty && showsUnfinishedWrite(round))
        history.sawLoss = history.sawShortfall = true;
      history.ledger.sparesOnlyZeros = volume.fs.blocks.recorded
        ? history.sawShortfall && !history.lostBitmap.isEmpty
        : history.sawLoss;
      if (!progresses(round)) return round;
    }
    throw damage("the repair made the image unreadable, and was dropped");
  }

  /** Tells whether anything was done. */
  private applyEarliest(round: Round, menders: readonly Mender[], prepare?: () => void): boolean {
    const { blocks, owners } = round.ask(occupied);
    const mayRun = ({ key, inode }: Job): boolean =>
      (this.attempts.get(key) ?? 0) < MOST_ATTEMPTS &&
      (inode === undefined || blocks.isEmpty || owners.has(inode) || !blocks.has(round.slotOf(inode) ?? -1));
    return menders.some((mend) => {
      const jobs = mend(round).filter(mayRun);
      if (jobs.length > 0) prepare?.();
      return jobs.filter((job) => this.attempt(job)).length > 0;
    });
  }

  private attempt(job: Job): boolean {
    const { volume, history } = this;
    try {
      const run = (): { lines: string[]; bytes: Span[] } => ({
        lines: job.run().map((line) => printable(line)),
        bytes: volume.settled().disk.bytesChangedInTop(),
      });
      const done = history.ledger.track(() => volume.transact(run));
      if (done.bytes.length === 0) return false;
      this.log.push(done);
    } catch (error) {
      if (!(error instanceof InodekitError) || error.kind === "io") throw error;
      this.failed.set(job.key, printable(`could not ${job.purpose}: ${error.problem}`));
      return false;
    }
    this.attempts.set(job.key, (this.attempts.get(job.key) ?? 0) + 1);
    this.failed.delete(job.key);
    volume.relieve();
    return true;
  }
}
