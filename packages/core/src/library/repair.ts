import { refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { timeFromSeconds } from "../base/time";
import type { Cause, CheckResult, Finding } from "../check/findings";
import { OutputGate } from "../device/output-gate";
import { openForRepair } from "../repair/repair";
import { applyUndoFile, UNDO_FILE } from "../repair/undo";
import { hostArgument, type ImageLike, sourceArgument } from "./arguments";
import type { CheckOptions } from "./check";
import { accessOf, type AccessOptions } from "./options";

export interface RepairOptions extends Omit<CheckOptions, "expect"> {
  /** As `fsck -p`: change nothing unless every fault has a remedy that drops nothing. */
  preen?: boolean;
  /** As `e2fsck -D`: once it is clean, also compact its directories, and index those that lack an index. */
  optimise?: boolean;
  /** @internal Records in a clean image that it was checked at this time, in seconds, and gives it a lost+found. */
  checkedAt?: number;
  /** Work out the remedies, and change nothing. */
  dryRun?: boolean;
  /** Save what is changed here, for `undoRepair`. */
  undoFile?: string | URL;
}

/** As `fsck --repair --json`. The findings are those that remain. */
export interface RepairResult extends CheckResult {
  /** The findings before the repair: the same array, if nothing was changed. */
  found: Finding[];
  /** The causes of those. */
  foundCauses: Cause[];
  /** What was done, or with `dryRun` would be. */
  remedies: string[];
  /** What was tried and could not be done, and why. */
  failures: string[];
}

export function* repairSteps(image: ImageLike, options: RepairOptions = {}): Steps<RepairResult> {
  const source = sourceArgument(image);
  if (options.optimise && options.undoFile !== undefined)
    throw refusal("EINVAL", "an undo file does not cover optimising; do that in a call of its own");
  const gate = new OutputGate({ images: typeof source === "string" ? [source] : [] });
  const undoFile = options.undoFile === undefined ? undefined : gate.admit(hostArgument(options.undoFile), UNDO_FILE);
  const report = yield* openForRepair(source, {
    ...accessOf(options),
    dryRun: options.dryRun,
    preen: options.preen,
    undoFile,
    optimise: options.optimise,
    checkedAt: options.checkedAt === undefined ? undefined : timeFromSeconds(options.checkedAt),
  }).run();
  options.onDetails?.(report);
  return {
    ...report.result,
    found: report.before.findings,
    foundCauses: report.before.causes,
    remedies: report.remedies,
    failures: report.failures,
  };
}

/** Repairs an image in one transaction, as `fsck --repair` does. */
export function repairImage(image: ImageLike, options?: RepairOptions): RepairResult {
  return finish(repairSteps(image, options));
}

/** Puts an image back, byte for byte, as it was before the repair that wrote an undo file, unless it has changed since. */
export function undoRepair(image: ImageLike, undoFile: string | URL, options: AccessOptions = {}): void {
  applyUndoFile(hostArgument(undoFile), sourceArgument(image), accessOf(options));
}
