// Runs a repair as a series of rounds.
//
// A round starts with a full check. It then tries the planners below in order, and runs the jobs of the first planner
// that changes anything. The next round checks again, so no planner ever works from findings that an earlier change has
// made out of date. The repair ends with the first round in which no job changes anything.
//
// Each job runs in a nested transaction. A job that fails is rolled back and reported, and the other jobs continue.
import { damage, InodekitError } from "../base/errors";
import { RunSet, type Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { printable } from "../base/text";
import { type Examination, examine } from "../check/check";
import { findingsOf } from "../check/describe";
import { readBytes } from "../device/device";
import type { Disk } from "../device/disk";
import type { Volume } from "../volume/volume";
import { FAILURES, GOALS } from "../wording/repairs/failures";
import { type Action, action, because, withoutRepeats } from "./actions";
import { adopt, describeBookkeeping } from "./blocks/bookkeeping";
import { repairDirectories } from "./names/directories";
import { blocksWithLostBitmap } from "./evidence/bitmap";
import { showsLoss, showsLostFiles, showsUnfinishedWrite } from "./evidence/signs-of-loss";
import { garbageSlots } from "./evidence/slots";
import { leaks, lostBlocks } from "./evidence/leaks";
import {
  clearOverwritten,
  freeGarbage,
  repairAttributes,
  rewriteInodes,
  correctLinkCounts,
  correctTypes,
  correctWrongBytes,
  resetUntrusted,
  reviveInodes,
} from "./inodes/records";
import { RepairAllocator } from "./blocks/allocator";
import { saveLostBlocks, reconnectOrphans } from "./names/lost-and-found";
import { repairMappings } from "./blocks/mapping";
import { repairRoot, rebuildLostDirectories } from "./names/root";
import { type History, inodesOf, type Job, type Planner, Round } from "./round";
import { correctSizes } from "./inodes/sizes";
import type { Snapshot } from "./verification/snapshot";

/**
 * Lets the format repair its own structures. It repairs one fault in each round, so the job's key includes the number
 * of faults that remain.
 */
function repairByFormat(remedy: "settings" | "structures"): Planner {
  return (round) => {
    const isSystem = (inode: number): boolean => round.survey.system.has(inode);
    const inItsInodes = round.faultsFor("mapping").filter((fault) => inodesOf([fault]).every(isSystem));
    const faults = [...round.faultsFor(remedy), ...(remedy === "structures" ? inItsInodes : [])];
    if (faults.length === 0 || (remedy === "structures" && !round.ask(claimedRegions).blocks.isEmpty)) return [];
    const first = faults[0]!;
    const run = (): Action[] =>
      (round.volume.fs.repairing?.repair?.(remedy) ?? []).map((description, index, all) =>
        // The format does not say which description belongs to which fault, so the decisions follow the last one.
        because(
          action("repairedByFormat", description),
          ...(index === all.length - 1 ? faults.map(({ decision }) => decision) : []),
        ),
      );
    return [
      {
        key: `${remedy} ${faults.length} ${first.inode} ${first.message.key}`,
        goal: GOALS.correctFinding(findingsOf([first], round.survey)[0]!.message),
        run,
      },
    ];
  };
}

/**
 * The inodes that still share blocks or have bad pointers. Freeing or rewriting their blocks could harm another file.
 */
function blockedInodes(round: Round): Set<number> {
  const ordinary = round.suspects("mapping").filter((number) => !round.survey.system.has(number));
  return new Set([...round.unrepairable, ...ordinary]);
}

/**
 * The format's own blocks that a file also claims, and the files that claim them. No other job may write to such a
 * block until the file has its own copy.
 */
function claimedRegions(round: Round): { blocks: RunSet; owners: Set<number> } {
  const isReal = (number: number): boolean => !round.ask(garbageSlots).has(number) && !round.survey.system.has(number);
  const inRegions = (fault: Round["faults"][number]): ReturnType<RunSet["spans"]> =>
    (fault.blocks ?? []).flatMap(({ start, count }) => round.regions.within(start, count));
  const faults = round.faults.filter(
    (fault) => fault.code === "block-double-allocated" && inRegions(fault).length > 0 && inodesOf([fault]).some(isReal),
  );
  return { blocks: RunSet.of(faults.flatMap(inRegions)), owners: new Set(inodesOf(faults).filter(isReal)) };
}

function unlessBlocked(plan: Planner): Planner {
  return (round) => plan(round).filter(({ inode }) => !round.ask(blockedInodes).has(inode ?? -1));
}

/** Wraps a planner that adds names to the tree. Such a planner runs only if every directory can be read. */
function ifTreeIsReadable(plan: Planner): Planner {
  return (round) => {
    const holdsNames = (inode: number): boolean =>
      round.survey.usage.directories.has(inode) || inode === round.volume.fs.root;
    return [...round.ask(blockedInodes)].some(holdsNames) ? [] : plan(round);
  };
}

/**
 * The first phase determines what each inode is and which blocks it holds. It writes no bitmap. The order matters,
 * because each planner relies on the corrections of the planners before it.
 */
const RESTORING: readonly Planner[] = [
  correctWrongBytes,
  clearOverwritten,
  resetUntrusted,
  repairByFormat("settings"),
  reviveInodes,
  correctTypes,
  rewriteInodes,
  repairMappings,
  freeGarbage,
  repairByFormat("structures"),
  unlessBlocked(correctSizes),
];

/** The second phase gives every inode a name. It may create inodes, so the bitmaps and counters are corrected first. */
const NAMING: readonly Planner[] = [
  unlessBlocked(repairAttributes),
  ifTreeIsReadable(rebuildLostDirectories),
  ifTreeIsReadable(repairRoot),
  unlessBlocked(repairDirectories),
  ifTreeIsReadable(reconnectOrphans),
  (round) => (round.ask(blockedInodes).size > 0 ? [] : saveLostBlocks(round)),
  correctLinkCounts,
];

/** A job that is still needed after this many runs is not helping. */
const MAX_ATTEMPTS = 3;
const MAX_DIRECTORY_COPIES = 32;

/** Checks the image, runs the earliest jobs that have work to do, and repeats until nothing more can be done. */
export class Rounds {
  /** What each job did, and which bytes it changed. The entries for the final bookkeeping have no `bytes`. */
  private readonly log: { readonly actions: readonly Action[]; readonly bytes?: readonly Span[] }[] = [];
  readonly history: History;
  private readonly failed = new Map<string, string>();
  private readonly attempts = new Map<string, number>();

  /** The caller must begin a transaction before it calls any method. */
  constructor(private readonly volume: Volume) {
    this.history = {
      allocator: new RepairAllocator(volume.disk),
      doubts: new Map(),
      untrusted: new Set(),
      lostBitmap: new RunSet(),
      sawLoss: false,
      sawShortfall: false,
      directoryCopiesLeft: MAX_DIRECTORY_COPIES,
    };
    volume.disk.supply = this.history.allocator;
  }

  get failures(): string[] {
    return [...this.failed.values()];
  }

  get actions(): Action[] {
    return withoutRepeats(this.log.flatMap(({ actions }) => actions));
  }

  /** The actions whose bytes still differ from the original image. A later job may have undone an earlier job. */
  actionsSince(original: Disk): Action[] {
    const differs = ({ start, count }: Span): boolean =>
      !readBytes(original, start, count).equals(readBytes(this.volume.disk, start, count));
    return withoutRepeats(this.log.flatMap(({ actions, bytes }) => ((bytes?.some(differs) ?? true) ? actions : [])));
  }

  /** Runs only the first phase, and returns its last round. */
  *restore(first: Examination): Steps<Round> {
    return yield* this.untilDone(first, (round) => this.restores(round));
  }

  /** Runs both phases, and returns the last check. It returns undefined if the changes must be rolled back. */
  *repair(first: Snapshot): Steps<Examination | undefined> {
    const { volume } = this;
    const name = (round: Round): boolean =>
      round.ask(claimedRegions).blocks.isEmpty &&
      this.applyEarliest(round, NAMING, () => adopt(round, round.ask(leaks).spans()));
    const round = yield* this.untilDone(first, (each) => this.restores(each) || name(each));
    if (!round.ask(claimedRegions).blocks.isEmpty) return this.check();

    // A block that seems leaked may be part of a file that cannot be read, so it stays marked while any inode is
    // blocked. If no inode is blocked and lost blocks remain, they could not be saved. The repair must then be rolled
    // back: it has removed the signs of the loss, so the next repair would free those blocks.
    const isBlocked = round.ask(blockedInodes).size > 0;
    if (!isBlocked && round.ask(lostBlocks).length > 0) return undefined;
    const kept = isBlocked ? round.ask(leaks) : new RunSet();
    adopt(round, kept.spans());
    this.log.push({ actions: describeBookkeeping(first, round.survey, kept, volume.flushed().disk) });
    const last = this.check();
    if (last.faults.some((fault) => !fault.warning)) return last;
    this.failed.clear();
    if (!volume.fs.repairing?.markChecked) return last;
    volume.fs.repairing.markChecked(volume.now());
    if (last.faults.some((fault) => fault.remedy === "mark-checked"))
      this.log.push({ actions: [action("markedClean")] });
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
    return examine(() => this.volume.flushed());
  }

  private *untilDone(first: Examination, progresses: (round: Round) => boolean): Steps<Round> {
    const { volume, history } = this;
    for (let { survey, faults } = first; survey; { survey, faults } = this.check()) {
      yield;
      volume.reopen();
      history.allocator.observe(survey);
      const round = new Round(volume, survey, faults, history);
      // Blocks that this repair allocated are unmarked too, so the signs are read only before the first allocation.
      if (history.allocator.granted.isEmpty && history.lostBitmap.isEmpty)
        history.lostBitmap = blocksWithLostBitmap(round);
      history.sawLoss ||= history.allocator.granted.isEmpty && showsLoss(round);
      if (!history.sawLoss && history.allocator.granted.isEmpty && showsUnfinishedWrite(round))
        history.sawLoss = history.sawShortfall = true;
      history.allocator.allocatesOnlyZeros = volume.fs.blocks.recorded
        ? history.sawShortfall && !history.lostBitmap.isEmpty
        : history.sawLoss;
      if (!progresses(round)) return round;
    }
    throw damage(FAILURES.madeUnreadable().text);
  }

  /** Runs the jobs of the first planner that changes anything, and returns whether there was such a planner. */
  private applyEarliest(round: Round, planners: readonly Planner[], prepare?: () => void): boolean {
    const { blocks, owners } = round.ask(claimedRegions);
    const mayRun = ({ key, inode }: Job): boolean =>
      (this.attempts.get(key) ?? 0) < MAX_ATTEMPTS &&
      (inode === undefined || blocks.isEmpty || owners.has(inode) || !blocks.has(round.slotOf(inode) ?? -1));
    return planners.some((plan) => {
      const jobs = plan(round).filter(mayRun);
      if (jobs.length > 0) prepare?.();
      return jobs.filter((job) => this.attempt(job)).length > 0;
    });
  }

  private attempt(job: Job): boolean {
    const { volume, history } = this;
    try {
      const run = (): { actions: Action[]; bytes: Span[] } => ({
        actions: job.run(),
        bytes: volume.flushed().disk.bytesChangedInInnermost(),
      });
      const done = history.allocator.track(() => volume.transact(run));
      if (done.bytes.length === 0) return false;
      this.log.push(done);
    } catch (error) {
      if (!(error instanceof InodekitError) || error.kind === "io") throw error;
      this.failed.set(job.key, printable(FAILURES.jobFailed(job.goal, error.problem).text));
      return false;
    }
    this.attempts.set(job.key, (this.attempts.get(job.key) ?? 0) + 1);
    this.failed.delete(job.key);
    volume.limitMemory();
    return true;
  }
}
