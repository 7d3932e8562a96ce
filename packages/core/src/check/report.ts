import { countOf } from "../base/bitset";
import { catchingDamage } from "../base/errors";
import { superblockOf } from "../volume/detect";
import type { Identified } from "../volume/identify";
import { causeMessage } from "../wording/causes";
import { diagnose } from "./causes";
import { Evidence } from "./causes/evidence";
import type { Examination } from "./check";
import { findingsOf, withStalePointers } from "./describe";
import { foldEntryFindings } from "./fault-log";
import type { CheckResult } from "./findings";
import { placeOf, type Subject } from "./locate";
import { Survey } from "./survey";

export interface CheckReport {
  readonly result: CheckResult;
  /** The reason that the passes could not run, or undefined if they ran. */
  readonly stoppedBy: string | undefined;
  /** What the check found to be in use. */
  readonly used:
    | { readonly blocks: number; readonly totalBlocks: number; readonly files: number; readonly directories: number }
    | undefined;
}

export function subjectOf({ label, format, store }: Identified): Subject {
  return { label, format, bytes: store.device };
}

function blockSizeOf({ format, bytes }: Subject, survey: Survey | undefined): number {
  return (
    survey?.disk.blockSize ??
    catchingDamage(() => format.blockSizeOf(superblockOf(bytes, format))) ??
    format.defaultBlockSize
  );
}

/** Adds the paths, the location and the cause to each fault. For a clean image, this does no work. */
function explained(subject: Subject, examination: Examination): Pick<CheckResult, "findings" | "causes"> {
  const { faults, survey } = examination;
  if (faults.length === 0) return { findings: [], causes: [] };
  const evidence = new Evidence(subject, examination);
  const findings = findingsOf(
    faults.map((fault) => withStalePointers(fault, evidence.stale, survey)),
    survey,
  );
  const blockSize = blockSizeOf(subject, survey);
  const diagnoses = diagnose(evidence);
  faults.forEach((fault, index) => {
    const diagnosis = diagnoses.find((each) => each.explained.has(fault));
    const place = placeOf(diagnosis?.placeOf?.(fault) ?? evidence.placeOf(fault), blockSize);
    Object.assign(findings[index]!, place, diagnosis && { cause: diagnosis.code });
  });
  const shown = foldEntryFindings(faults, findings);
  const causes = diagnoses.map(({ code, message }) => {
    const count = shown.filter(({ cause }) => cause === code).length;
    return { code, message: causeMessage(message, count) };
  });
  return { findings: shown, causes };
}

export function reportOf(subject: Subject, examination: Examination): CheckReport {
  const { survey, faults } = examination;
  const clean = faults.every((fault) => fault.warning);
  const result = { format: subject.format.name, clean, ...explained(subject, examination) };
  if (!survey)
    return { result, stoppedBy: faults.length > 0 ? faults.at(-1)!.message.text : undefined, used: undefined };
  const { usage, fs, foundLinks, system } = survey;
  const directories = countOf(usage.directories, true, 0, foundLinks.length);
  const files = countOf(usage.inodes, true, 0, foundLinks.length) - directories - system.size;
  const blocks = countOf(usage.blocks, true, 0, fs.blockCount);
  return { result, stoppedBy: undefined, used: { blocks, totalBlocks: fs.blockCount, files, directories } };
}
