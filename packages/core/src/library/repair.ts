import { refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { timeFromSeconds } from "../base/time";
import type { Cause, CheckResult, Finding } from "../check/findings";
import { OutputGate } from "../device/output-gate";
import { reportAction, type ReportedAction, textOfAction } from "../repair/actions";
import { openForRepair } from "../repair/repair";
import { applyUndoFile, UNDO_FILE } from "../repair/undo";
import { hostArgument, type ImageLike, sourceArgument } from "./arguments";
import { CHECK_OPTIONS, checkingAccessOf, type CheckOptions } from "./check";
import { FLAG, HOST_PATH, internal } from "./option-kinds";
import { accessOf, type AccessOptions, COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";
import { isLoneSource, isOff, isOtherPath, isSet, onlyWith } from "./shared-options";

export interface RepairOptions extends Omit<CheckOptions, "expect"> {
  /** As `fsck -p`: change nothing unless every fault can be repaired without discarding anything. */
  preen?: boolean;
  /** As `e2fsck -D`: once the image is clean, also compact its directories, and index those that lack an index. */
  optimise?: boolean;
  /** @internal Records in a clean image that it was checked at this time, in seconds, and gives it a lost+found. */
  checkedAt?: number;
  /** Compute the repair, but change nothing. */
  dryRun?: boolean;
  /** The file in which to save the changes, for `undoRepair`. */
  undoFile?: string | URL;
  /** @internal Receives the code of each remedy, and the reasons for it. */
  onActions?: (actions: ReportedAction[]) => void;
}

/** As `fsck --repair --json`. The findings are those that remain. */
export interface RepairResult extends CheckResult {
  /** The findings before the repair. If nothing was changed, this is the same array as `findings`. */
  found: Finding[];
  /** The causes of the findings in `found`. */
  foundCauses: Cause[];
  /**
   * A sentence for each change that was made, or with `dryRun` would be made. The wording may change in any release.
   */
  remedies: string[];
  /** A sentence for each change that could not be made, with the reason. */
  failures: string[];
}

const readRepairOptions = optionsReader<RepairOptions>(
  "repairImage",
  {
    dryRun: FLAG,
    preen: FLAG,
    optimise: FLAG,
    undoFile: HOST_PATH,
    checkedAt: internal(),
    onActions: internal(),
    ...CHECK_OPTIONS,
  },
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
    throw refusal("EINVAL", "an undo file does not cover optimising; optimise in a separate call");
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
  options.onActions?.(report.actions.map(reportAction));
  return {
    ...report.result,
    found: report.before.findings,
    foundCauses: report.before.causes,
    remedies: report.actions.map(textOfAction),
    failures: report.failures,
  };
}

/** Repairs an image in one transaction, as `fsck --repair` does. */
export function repairImage(image: ImageLike, options?: RepairOptions): RepairResult {
  return finish(repairSteps(image, lastArgument(options, arguments, 2)));
}

/**
 * Restores an image, byte for byte, to its state before the repair that wrote an undo file. It throws if the image has
 * changed since that repair.
 */
export function undoRepair(image: ImageLike, undoFile: string | URL, options: AccessOptions = {}): void {
  const read = optionsReader<CommonOptions>("undoRepair", COMMON_OPTIONS, {
    dryRun: isSet,
    writable: isOff,
    undoFile: (value) => value !== undoFile,
    path: isOtherPath,
  });
  applyUndoFile(hostArgument(undoFile), sourceArgument(image), accessOf(read(lastArgument(options, arguments, 3))));
}
