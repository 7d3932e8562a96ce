import {
  findingLines,
  flag,
  ifGiven,
  lastValue,
  parseCount,
  runInterruptibly,
  UsageError,
  usageLines,
  verdictLine,
} from "@inodekit/cli";
import { type BuildResult, checkImage, type Finding, inspectImage, type RepairOptions } from "@inodekit/core";
import { repairSteps } from "@inodekit/core/internal";
import { DropIn } from "./drop-in";
import { readCheckSettings } from "./e2fsck-settings";
import { fakeTime } from "./numbers";

const STATUS = { repaired: 1, errors: 4, notChecked: 8, usage: 16 } as const;

type Actions = Parameters<NonNullable<RepairOptions["onActions"]>>[0];

/**
 * Whether the exit status must say that errors were corrected. Finishing the kernel's work, such as replaying the
 * journal and then updating the totals, does not count as a correction. Neither does the work of -D.
 */
function wasCorrected(found: readonly Finding[], actions: Actions): boolean {
  const wasRecovered = found.some(({ code }) => code === "journal-pending");
  const isRoutine = ({ code, severity, field }: Finding): boolean =>
    ["journal-pending", "orphan-list", "not-verified"].includes(code) ||
    (code === "check-due" && field !== "state") ||
    (code === "count-wrong" && severity === "warning" && wasRecovered);
  return !found.every(isRoutine) || actions.some(({ code }) => code === "createdLostAndFound");
}

export class E2fsck extends DropIn {
  static override usage = DropIn.Usage({
    description: "Check or repair an ext2, ext3 or ext4 image, from a command line written for e2fsck.",
    details: `
      It never asks questions. Without -p or -y, it repairs nothing.
      The status is 0 if clean, 1 if errors were corrected, 4 if errors remain, 8 if it could not check, and 16 for usage.`,
    examples: [["As Yocto and genimage run it", "$0 -pvfD a.img"]],
  });

  readonly program = "e2fsck";
  readonly synopsis = "[-p|-y|-n] [-fvD] [-b BLOCK] [-B SIZE] IMAGE[?offset=BYTES]";
  override readonly usageStatus = STATUS.usage;
  override readonly failureStatus = STATUS.notChecked;
  preen = flag("-a,-p,--preen", "Repair only if nothing would be discarded");
  repair = flag("-y,--repair", "Repair everything that can be repaired safely");
  readOnly = flag("-n,--read-only", "Change nothing");
  force = flag("-f,--force", "Accepted for compatibility: an image is checked even if it is marked clean");
  verbose = flag("-v,--verbose", "Also print how many inodes and blocks are in use");
  optimise = flag("-D,--optimise", "Also compact directories, and index those that lack an index");
  superblock = lastValue("-b,--superblock", "BLOCK", "Use the backup superblock in this block, and its descriptors");
  blockSize = lastValue("-B,--block-size", "SIZE", "Accept only a superblock with this block size");

  protected async run(): Promise<number> {
    const { preen, repair, readOnly, optimise, console } = this;
    const [operand, extra] = this.operands;
    if (operand === undefined || extra !== undefined) throw new UsageError("name one image to check");
    if ([preen, repair, readOnly].filter(Boolean).length > 1 || (readOnly && optimise)) {
      console.warn(optimise && readOnly ? "-n and -D contradict each other" : "give only one of -p, -y and -n");
      return STATUS.notChecked;
    }
    const { image, offset } = this.locate(operand);
    const { isVerbose } = readCheckSettings();
    const format = this.format ?? this.typeInName ?? "ext4";
    const access = { ...this.access, offset, format, isImplied: true };
    // As in e2fsck, -b 0 means the primary superblock, and a leading 0 in -b or -B does not mean octal.
    const superblock = ifGiven(this.superblock, (text) => parseCount(text, "block for -b")) || undefined;
    const superblockBlockSize = ifGiven(this.blockSize, (text) => parseCount(text, "block size for -B", 1024));
    const checking = { ...access, superblock, superblockBlockSize };
    const checkedAt =
      fakeTime("E2FSCK_TIME", "E2FSPROGS_FAKE_TIME", "SOURCE_DATE_EPOCH") ?? Math.floor(Date.now() / 1000);
    const checked = preen || repair ? undefined : checkImage(image, checking);
    const actions: Actions = [];
    const onActions = (all: Actions): void => all.forEach((each) => actions.push(each));
    const result =
      checked && !(optimise && checked.clean)
        ? { ...checked, found: checked.findings, foundCauses: checked.causes, remedies: [], failures: [] }
        : await runInterruptibly(repairSteps(image, { ...checking, preen, optimise, checkedAt, onActions }));
    console.out.lines([
      ...findingLines(image, result.found, result.foundCauses),
      ...[...result.remedies.map((remedy) => `done: ${remedy}`), ...result.failures].map((line) => `${image}: ${line}`),
      verdictLine(image, result),
    ]);
    if ((this.verbose || isVerbose) && result.clean)
      console.out.lines(usageLines(inspectImage(image, access) as BuildResult));
    if (!result.clean) return STATUS.errors;
    return !checked && wasCorrected(result.found, actions) ? STATUS.repaired : 0;
  }
}
