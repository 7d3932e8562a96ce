// repair/: remedies, applied a round at a time until the check is clean or nothing more is safe.
import { about } from "../base/errors";
import type { Steps } from "../base/steps";
import { examine } from "../check/check";
import type { Fault } from "../check/fault-log";
import { type CheckResult, FINDING_KINDS } from "../check/findings";
import { recoverVolume } from "../check/recover";
import { type CheckReport, reportOf, subjectOf } from "../check/report";
import type { Output } from "../device/output-gate";
import type { HostPath } from "../host/path";
import { ignoreDamage } from "../seam/problem";
import { type Access, type Identified, identify, type ImageSource } from "../volume/identify";
import { isCutOff, type Volume } from "../volume/volume";
import { Rounds } from "./rounds";
import { tidy, type Tidying } from "./tidy";
import { saveUndo } from "./undo";

export interface RepairOptions extends Access, Tidying {
  /** Work out the remedies, and write nothing. */
  readonly dryRun?: boolean | undefined;
  /** Change nothing unless every fault has a remedy that drops nothing. */
  readonly preen?: boolean | undefined;
  /** Save what is changed here, for `undoRepair`. */
  readonly undoFile?: Output | undefined;
}

/** The result is that of the image as it now stands. */
export interface RepairReport extends CheckReport {
  readonly before: CheckResult;
  readonly remedies: string[];
  readonly failures: string[];
}

const LEFT_ALONE =
  "changed nothing, as the faults are the only sign that those blocks are data; fscp --salvage copies them out";

function isRoutine({ code, warning, remedy }: Fault): boolean {
  return (
    Boolean(warning ?? FINDING_KINDS[code].isRoutine) || (code === "superblock-invalid" && remedy === "allocation")
  );
}

function* repair(
  image: Identified,
  path: HostPath | undefined,
  { dryRun, undoFile, preen }: RepairOptions,
): Steps<RepairReport> {
  let recovered: Volume | undefined;
  const first = examine(() => (recovered = recoverVolume(image)));
  const found = reportOf(subjectOf(image), first);
  const untouched = { ...found, before: found.result, remedies: [], failures: [] };
  if (!recovered || !first.survey || isCutOff(first.survey.fs, recovered.disk)) return untouched;
  const obstacle = first.survey.fs.unsupported?.repairing;
  if (obstacle)
    return {
      ...untouched,
      failures: found.result.clean && !recovered.recovery.length ? [] : [`could not repair, as the image ${obstacle}`],
    };
  const grave = preen && first.faults.find((fault) => !isRoutine(fault));
  if (grave) {
    const failure = `changed nothing, as the remedy for ${grave.code} may drop something; run fsck --repair`;
    return { ...untouched, failures: [failure] };
  }
  const recovery = recovered.recovery;
  if (recovery.length === 0 && !first.faults.some((fault) => fault.remedy)) {
    if (undoFile && !dryRun) yield* saveUndo(undoFile, path, image.store, []);
    return untouched;
  }

  const volume = recovered.openedWith({ report: ignoreDamage, purpose: dryRun ? "rehearsal" : "repair" });
  const rounds = new Rounds(volume);
  rounds.remedies.push(...recovery.map(({ action }) => action));
  const outcome = (isKept: boolean): Pick<RepairReport, "remedies" | "failures"> =>
    isKept
      ? { remedies: rounds.remedies, failures: rounds.failures }
      : { remedies: [], failures: [...rounds.failures, LEFT_ALONE] };
  let after: CheckReport | undefined;
  volume.begin();
  try {
    const last = yield* rounds.repair(first);
    if (!last || dryRun) return { ...untouched, ...outcome(last !== undefined) };
    const report = reportOf({ ...subjectOf(image), bytes: volume.disk }, last);
    if (undoFile) yield* saveUndo(undoFile, path, image.store, volume.settled().disk.changes());
    yield* volume.commitSteps();
    after = report;
  } finally {
    if (!after) volume.rollback();
  }
  if (recovery.length > 0) recovered.disk.commit();
  return { ...after, before: found.result, ...outcome(true) };
}

/** Takes the image's lock now. `run` then mends all that has a safe remedy, in one transaction, and lets go. */
export function openForRepair(source: ImageSource, options: RepairOptions): { run(): Steps<RepairReport> } {
  const image = identify(source, { ...options, writable: !options.dryRun });
  return {
    *run() {
      try {
        const report = yield* repair(image, typeof source === "string" ? source : undefined, options);
        const tidies = report.result.clean && !options.dryRun && (options.optimise || options.checkedAt);
        return tidies ? { ...report, remedies: [...report.remedies, ...(yield* tidy(image, options))] } : report;
      } catch (error) {
        throw about(image.label, error);
      } finally {
        image.store.close();
      }
    },
  };
}
