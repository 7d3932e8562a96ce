// repair/: remedies, applied a round at a time until the check is clean or nothing more is safe.
import { textOf } from "../base/statement";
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
import { Rounds } from "./rounds";
import { tidy, type Tidying } from "./tidy";
import { saveUndo } from "./undo";
import { objectionsTo } from "./verification";
import { Snapshot } from "./verification/snapshot";

export interface RepairOptions extends Access, Tidying {
  /** Work out the remedies, and write nothing. */
  readonly dryRun?: boolean | undefined;
  /** Change nothing unless every fault has a remedy that drops nothing. */
  readonly preen?: boolean | undefined;
  /** Save what is changed here, for `undoRepair`. */
  readonly undoFile?: HostOutput | undefined;
}

/** The result is that of the image as it now stands. */
export interface RepairReport extends CheckReport {
  readonly before: CheckResult;
  readonly remedies: string[];
  readonly failures: string[];
}

const LEFT_ALONE =
  "changed nothing, as the faults are the only sign that those blocks are data; fscp --salvage copies them out";

const NEEDS_DECISION =
  "changed nothing, because metadata with a valid checksum contradicts the rest of the image, and repair does not overrule it";

function isRoutine({ code, warning, remedy }: Fault): boolean {
  return (
    Boolean(warning ?? FINDING_KINDS[code].isRoutine) || (code === "superblock-invalid" && remedy === "allocation")
  );
}

/** Whether an image needs no more than any writer would do to it, such as a replay of its journal. */
function needsOnlyRecovery({ faults, survey }: Examination, recovery: Volume["recovery"]): boolean {
  const isRecovery = (fault: Fault): boolean =>
    !fault.isCorrectedInMemory && recovery.some(({ problem }) => problem === fault);
  const isHarmless = ({ warning, remedy }: Fault): boolean =>
    warning === true && (!remedy || remedy === "mark-checked");
  return !survey?.fs.unsupported?.writing && faults.every((fault) => isRecovery(fault) || isHarmless(fault));
}

/** Why no remedy may be tried, if there is a reason. */
function refusalOf(
  examination: Examination,
  { recovery }: Volume,
  { preen, backup }: RepairOptions,
): string | undefined {
  const { faults, survey } = examination;
  const obstacle = survey?.fs.unsupported?.repairing;
  if (obstacle && !needsOnlyRecovery(examination, recovery)) return `could not repair, as the image ${obstacle}`;
  if (faults.some((fault) => fault.needsDecision)) return NEEDS_DECISION;
  const isRequested = (fault: Fault): boolean => backup?.block !== undefined && fault === recovery[0]?.problem;
  const grave = preen && faults.find((fault) => !isRoutine(fault) && !isRequested(fault));
  return grave ? `changed nothing, as the remedy for ${grave.code} may drop something; run fsck --repair` : undefined;
}

/** Applies the remedies in one transaction, verifies the result against `original`, and only then commits it. */
function* applyRemedies(
  image: Identified,
  original: Snapshot,
  path: HostPath | undefined,
  { dryRun, undoFile }: RepairOptions,
): Steps<Pick<RepairReport, "remedies" | "failures"> & { after?: CheckReport }> {
  const recovered = recoverVolume(image);
  const volume = recovered.openedWith({ report: ignoreDamage, purpose: dryRun ? "rehearsal" : "repair" });
  const rounds = new Rounds(volume);
  volume.begin();
  try {
    const last = yield* rounds.repair(original);
    const objections = last ? yield* objectionsTo(image, original, new Snapshot(volume, last)) : [LEFT_ALONE];
    if (!last || objections.length > 0) return { remedies: [], failures: [...rounds.failures, ...objections] };
    const remedies = [
      ...recovered.recovery.map(({ action }) => textOf(action)),
      ...rounds.remediesSince(original.disk),
    ];
    const outcome = { remedies, failures: rounds.failures };
    if (dryRun) return outcome;
    const after = reportOf({ ...subjectOf(image), bytes: volume.disk }, last);
    if (undoFile) yield* saveUndo(undoFile, path, image.store, volume.settled().disk.changes());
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
    const untouched = { ...found, before: found.result, remedies: [], failures: [] };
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

/** Takes the image's lock now. `run` then mends all that has a safe remedy, in one transaction, and lets go. */
export function openForRepair(source: ImageSource, options: RepairOptions): { run(): Steps<RepairReport> } {
  const image = identify(source, { ...options, writable: !options.dryRun });
  return {
    *run() {
      try {
        const report = yield* repair(image, typeof source === "string" ? source : undefined, options);
        if (options.dryRun && options.optimise)
          return { ...report, remedies: [...report.remedies, "optimise the directories"] };
        const tidies = report.result.clean && !options.dryRun && (options.optimise || options.checkedAt);
        return tidies ? { ...report, remedies: [...report.remedies, ...(yield* tidy(image, options))] } : report;
      } catch (error) {
        throw withSubject(image.label, error);
      } finally {
        image.store.close();
      }
    },
  };
}
