// repair/: how repair decides what to change, and how it applies the changes safely.
//
// A check reports that two records disagree, but not which of them is wrong. If an inode has size 0 and points at two
// blocks, then either the size or the pointers are wrong. Believing the wrong record loses data, so repair first looks
// for more evidence. A file system stores most things more than once: the bitmap, the inode's block count and the
// content of the blocks all say something about those pointers.
//
// The evidence is ranked. Metadata whose checksum verifies, or that is valid and agrees with the rest of the image, is
// never overruled. Metadata that fails its checksum counts only where something else confirms it. For everything in
// between, repair asks a question, lists the possible answers, and adds up the weight of the evidence for each (see
// base/weigh.ts). On a tie it takes the answer that destroys nothing. The questions are in evidence/ and in
// check/questions/.
//
// For example, suppose that a driver wrote 1500 bytes of text to an empty file on ext2, in two blocks of 1024 bytes,
// and updated everything except the size. The numbers are weights:
//
//   Is the size wrong, or are the pointers wrong?
//     the pointers are wrong   the inode records this size (1)                                           total 1
//     the size is wrong        the inode points at the blocks (1), the bitmap marks them as used (2),
//                              they hold data (1), and the inode's block count includes them (1)         total 5
//
// Repair therefore changes the size from 0 to 1500. If the pointers had been garbage, they would probably have led to
// free blocks of zeros that the inode does not count. The first answer would then have won, and repair would have
// removed the pointers. `fsck -v --repair` prints this reasoning.
//
// One fault can hide or imitate others, so repair works in rounds (see rounds.ts). Each round checks the image, and
// then runs the first kind of job that has work to do. The early jobs find out what each inode is and which blocks it
// holds (inodes/ and blocks/). The later jobs give every inode a name (names/). The bitmaps are not rewritten until the
// early jobs are done, because they are evidence. If any file appears to have lost blocks, leaked blocks are not freed:
// they return to the file if they fit in only one place, and are otherwise saved under lost+found.
//
// All of this happens in memory, in one transaction. Before the commit, verification/ compares every file before and
// after. If the repair would lose anything, it is rolled back, and the image is unchanged.
import { withSubject } from "../base/errors";
import type { Steps } from "../base/steps";
import { type Examination, examine } from "../check/check";
import type { Fault } from "../check/fault-log";
import { type CheckResult, FINDING_KINDS } from "../check/findings";
import { doubtAboutFormat, identify } from "../check/fit";
import { recoverVolume } from "../check/recover";
import { type CheckReport, reportOf, subjectOf } from "../check/report";
import type { HostOutput } from "../device/output-gate";
import type { HostPath } from "../host/path";
import { ignoreDamage } from "../seam/problem";
import { type Access, type Identified, type ImageSource, readOnly } from "../volume/identify";
import { isCutOff, type Volume } from "../volume/volume";
import { FAILURES } from "../wording/repairs/failures";
import { type Action, action, because } from "./actions";
import { Rounds } from "./rounds";
import { tidy, type Tidying } from "./tidy";
import { saveUndo } from "./undo";
import { objectionsTo } from "./verification";
import { Snapshot } from "./verification/snapshot";

export interface RepairOptions extends Access, Tidying {
  /** Compute the repair, but write nothing. */
  readonly dryRun?: boolean | undefined;
  /** Change nothing unless every fault can be repaired without discarding anything. */
  readonly preen?: boolean | undefined;
  /** The file in which to save the changes, for `undoRepair`. */
  readonly undoFile?: HostOutput | undefined;
}

/** The inherited `result` describes the image after the repair, or the unchanged image in a dry run. */
export interface RepairReport extends CheckReport {
  readonly before: CheckResult;
  readonly actions: Action[];
  readonly failures: string[];
}

function isRoutine({ code, warning, remedy }: Fault): boolean {
  return (
    Boolean(warning ?? FINDING_KINDS[code].isRoutine) || (code === "superblock-invalid" && remedy === "allocation")
  );
}

/** Whether an image needs only the recovery that any writer would perform, such as a replay of its journal. */
function needsOnlyRecovery({ faults, survey }: Examination, recovery: Volume["recovery"]): boolean {
  const isRecovery = (fault: Fault): boolean =>
    !fault.isCorrectedInMemory && recovery.some(({ problem }) => problem === fault);
  const isHarmless = ({ warning, remedy }: Fault): boolean =>
    warning === true && (!remedy || remedy === "mark-checked");
  return !survey?.fs.unsupported?.writing && faults.every((fault) => isRecovery(fault) || isHarmless(fault));
}

/** The reason why repair must not start, if there is one. */
function refusalOf(
  examination: Examination,
  { recovery }: Volume,
  { preen, backup }: RepairOptions,
): string | undefined {
  const { faults, survey } = examination;
  const obstacle = survey?.fs.unsupported?.repairing;
  if (obstacle && !needsOnlyRecovery(examination, recovery)) return FAILURES.unsupported(obstacle).text;
  if (faults.some((fault) => fault.needsDecision)) return FAILURES.needsDecision().text;
  const isRequested = (fault: Fault): boolean => backup?.block !== undefined && fault === recovery[0]?.problem;
  const risky = preen && faults.find((fault) => !isRoutine(fault) && !isRequested(fault));
  return risky ? FAILURES.notRoutine(risky.code).text : undefined;
}

/** Applies the remedies in one transaction, verifies the result against `original`, and only then commits it. */
function* applyRemedies(
  image: Identified,
  original: Snapshot,
  path: HostPath | undefined,
  { dryRun, undoFile }: RepairOptions,
): Steps<Pick<RepairReport, "actions" | "failures"> & { after?: CheckReport }> {
  const recovered = recoverVolume(image);
  const volume = recovered.openedWith({ report: ignoreDamage, purpose: dryRun ? "dry-run" : "repair" });
  const rounds = new Rounds(volume);
  volume.begin();
  try {
    const last = yield* rounds.repair(original);
    const objections = last
      ? yield* objectionsTo(image, original, new Snapshot(volume, last))
      : [FAILURES.lostBlocksNotSaved().text];
    if (!last || objections.length > 0) return { actions: [], failures: [...rounds.failures, ...objections] };
    const actions = [
      ...recovered.recovery.map((step) => because(action("recovered", step.action), step.problem.decision)),
      ...rounds.actionsSince(original.disk),
    ];
    const outcome = { actions, failures: rounds.failures };
    if (dryRun) return outcome;
    const after = reportOf({ ...subjectOf(image), bytes: volume.disk }, last);
    if (undoFile) yield* saveUndo(undoFile, path, image.store, volume.flushed().disk.changes());
    yield* volume.commitSteps();
    if (recovered.recovery.length > 0) volume.disk.commit();
    return { ...outcome, after };
  } finally {
    while (volume.disk.depth > 0) volume.disk.rollback();
  }
}

function* repair(image: Identified, path: HostPath | undefined, options: RepairOptions): Steps<RepairReport> {
  // This view is never written to, so it still shows the original image when the repair is verified.
  let original: Volume | undefined;
  try {
    const first = examine(() => (original = recoverVolume(readOnly(image))));
    const found = reportOf(subjectOf(image), first);
    const untouched = { ...found, before: found.result, actions: [], failures: [] };
    if (!original || !first.survey || isCutOff(first.survey.fs, original.disk)) return untouched;
    const isRecovered = original.recovery.length > 0;
    const refusal = doubtAboutFormat(image, first) ?? refusalOf(first, original, options);
    if (refusal) return { ...untouched, failures: found.result.clean && !isRecovered ? [] : [refusal] };
    if (!isRecovered && !first.faults.some((fault) => fault.remedy)) {
      if (options.undoFile && !options.dryRun) yield* saveUndo(options.undoFile, path, image.store, []);
      return untouched;
    }
    const { after, ...outcome } = yield* applyRemedies(image, new Snapshot(original, first), path, options);
    return { ...untouched, ...after, ...outcome };
  } finally {
    original?.close();
  }
}

/** Locks the image now. `run` then repairs all that it safely can, in one transaction, and releases the lock. */
export function openForRepair(source: ImageSource, options: RepairOptions): { run(): Steps<RepairReport> } {
  const image = identify(source, { ...options, writable: !options.dryRun });
  return {
    *run() {
      try {
        const report = yield* repair(image, typeof source === "string" ? source : undefined, options);
        if (options.dryRun && options.optimise)
          return { ...report, actions: [...report.actions, action("optimisedDirectories", undefined)] };
        const tidies = report.result.clean && !options.dryRun && (options.optimise || options.checkedAt);
        return tidies ? { ...report, actions: [...report.actions, ...(yield* tidy(image, options))] } : report;
      } catch (error) {
        throw withSubject(image.label, error);
      } finally {
        image.store.close();
      }
    },
  };
}
