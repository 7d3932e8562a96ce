import { refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { timeFromSeconds } from "../base/time";
import type { Cause, CheckResult, Finding } from "../check/findings";
import { OutputGate } from "../device/output-gate";
import { openForRepair } from "../repair/repair";
import { applyUndoFile, UNDO_FILE } from "../repair/undo";
import { hostArgument, type ImageLike, sourceArgument } from "./arguments";
import { CHECK_OPTIONS, checkingAccessOf, type CheckOptions } from "./check";
import { FLAG, HOST_PATH, internal } from "./option-kinds";
import { accessOf, type AccessOptions, COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";
import { isLoneSource, isOff, isOtherPath, isSet, onlyWith } from "./shared-options";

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

const readRepairOptions = optionsReader<RepairOptions>(
  "repairImage",
  { dryRun: FLAG, preen: FLAG, optimise: FLAG, undoFile: HOST_PATH, checkedAt: internal(), ...CHECK_OPTIONS },
  {
    writable: (value, all) => isOff(value) && !all["dryRun"],
    expect: isSet,
    reference: isSet,
    from: isLoneSource,
    path: isOtherPath,
    salvage: isSet,
    noClobber: onlyWith("undoFile"),
  },
);

export function* repairSteps(image: ImageLike, given?: RepairOptions): Steps<RepairResult> {
  const [source, options] = [sourceArgument(image), readRepairOptions(given)];
  if (options.optimise && options.undoFile !== undefined)
    throw refusal("EINVAL", "an undo file does not cover optimising; do that in a call of its own");
  const gate = new OutputGate({ images: typeof source === "string" ? [source] : [] });
  const undoFile = options.undoFile === undefined ? undefined : gate.admit(hostArgument(options.undoFile), UNDO_FILE);
  const report = yield* openForRepair(source, {
    ...checkingAccessOf(options),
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
  return finish(repairSteps(image, lastArgument(options, arguments, 2)));
}

/** Puts an image back, byte for byte, as it was before the repair that wrote an undo file, unless it has changed since. */
export function undoRepair(image: ImageLike, undoFile: string | URL, options: AccessOptions = {}): void {
  const read = optionsReader<CommonOptions>("undoRepair", COMMON_OPTIONS, {
    dryRun: isSet,
    writable: isOff,
    undoFile: (value) => value !== undoFile,
    path: isOtherPath,
  });
  applyUndoFile(hostArgument(undoFile), sourceArgument(image), accessOf(read(lastArgument(options, arguments, 3))));
}
