import {
  findingLine,
  flag,
  ifGiven,
  mainOf,
  parseImageOrRoot,
  reportFile,
  runInterruptibly,
  Tool,
  UsageError,
  value,
  verdictLine,
} from "@inodekit/cli";
import {
  checkImage,
  type CheckOptions,
  type CheckResult,
  type Finding,
  type RepairResult,
  undoRepair,
} from "@inodekit/core";
import { counted, repairSteps } from "@inodekit/core/internal";
import { type Case, JUNIT_FILE, junitReport } from "./junit";

/** As in fsck(8). */
const STATUS = { clean: 0, repaired: 1, errors: 4, notChecked: 8, usage: 16 };

type Details = Partial<Parameters<NonNullable<CheckOptions["onDetails"]>>[0]>;

function isError({ severity }: Finding): boolean {
  return severity === "error";
}

class Fsck extends Tool {
  static override usage = Tool.Usage({
    description: "Check images, and report every fault with the paths involved. Nothing is written unless asked.",
    details:
      "Exit status, or-ed over the images: 0 clean, 1 repaired and now clean, 4 errors remain, 8 could not check, 16 wrong usage.",
    examples: [
      ["Check one image", "$0 disk.img"],
      ["Check many, for a program to read", "$0 --json submissions/*.img"],
      ["Repair, keeping a way back", "$0 --repair --undo-file disk.undo disk.img"],
      ["Take that way back", "$0 --undo disk.undo disk.img"],
    ],
  });

  readonly synopsis = "[options] IMAGE...";
  override readonly usageStatus = STATUS.usage;
  override readonly failureStatus = STATUS.notChecked;
  json = flag("--json", "Print one line of JSON for each image");
  junit = value("--junit", "FILE", "Also write a JUnit report, with one case for each image");
  quiet = flag("-q,--quiet", "Print only errors, and nothing for a clean image");
  verbose = flag("-v,--verbose", "Also print what is in use");
  repair = flag("-y,--repair", "Mend all that has a safe remedy, in one transaction, and check again");
  dryRun = flag("--dry-run", "List the remedies, and change nothing");
  undoFile = value("--undo-file", "FILE", "With --repair: save what is changed, for --undo");
  undo = value("--undo", "FILE", "Put the image back as it was before the repair that wrote FILE");
  noChanges = flag("-n,--no-changes", "Change nothing, which is the default");
  force = flag("-f,--force", "Accepted for scripts: every check is a full one");

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image to check");
    this.requireAgreement();
    const report = ifGiven(this.junit, (path) =>
      reportFile(path, JUNIT_FILE, {
        images: this.operands.map((operand) => parseImageOrRoot(operand).image),
        outputs: ifGiven(this.undoFile, (undoFile) => [undoFile]),
      }),
    );
    let status = STATUS.clean;
    const cases: Case[] = [];
    for (const operand of this.operands) {
      const started = Date.now();
      let outcome: Case["outcome"] | undefined;
      try {
        const handled = await this.handle(parseImageOrRoot(operand).image);
        [status, outcome] = [status | handled.status, handled.result];
      } catch (error) {
        if (error instanceof UsageError) throw error;
        this.console.complain(error);
        [status, outcome] = [status | STATUS.notChecked, error instanceof Error ? error.message : String(error)];
        if (this.json)
          this.console.out.json({ image: operand, format: null, clean: false, findings: [], error: outcome });
      }
      if (this.junit && outcome) cases.push({ image: operand, seconds: (Date.now() - started) / 1000, outcome });
    }
    if (this.junit) await this.writeReport(report, junitReport(cases));
    return status;
  }

  private requireAgreement(): void {
    const writes = this.repair || this.undo !== undefined;
    if (this.noChanges && writes) throw new UsageError("-n forbids the changes that --repair and --undo make");
    if (this.undo !== undefined && (this.repair || this.dryRun || this.junit))
      throw new UsageError("--undo is used alone");
    if (this.undoFile !== undefined && !this.repair) throw new UsageError("--undo-file goes with --repair");
    if ((this.undo ?? this.undoFile) !== undefined && this.operands.length > 1)
      throw new UsageError("an undo file is for one image");
  }

  private async handle(image: string): Promise<{ status: number; result?: CheckResult }> {
    const { out, warn } = this.console;
    if (this.undo !== undefined) {
      undoRepair(image, this.undo, this.access);
      if (this.json) out.json({ image, undone: true });
      else if (!this.quiet) out.line(`${image}: put back as it was before the repair`);
      return { status: STATUS.clean };
    }
    const details: Details = {};
    const options = {
      ...this.access,
      expect: this.impliedFormat,
      onDetails: (told: Details) => Object.assign(details, told),
    };
    const { dryRun, undoFile } = this;
    const repaired =
      this.repair || dryRun ? await runInterruptibly(repairSteps(image, { ...options, dryRun, undoFile })) : undefined;
    const result = repaired ?? checkImage(image, options);
    if (this.json) out.json({ image, ...result });
    else {
      if (repaired) this.printRepair(image, repaired);
      const isChanged = repaired !== undefined && repaired.found !== repaired.findings;
      if (isChanged && !result.clean) out.line(`${image}: what remains:`);
      if (!repaired || isChanged) this.printFindings(image, result.findings);
      if (!this.quiet) this.printVerdict(image, result, details);
    }
    if (details.stoppedBy) warn(`${image}: could not check further, as ${details.stoppedBy}`);
    const ifClean = repaired?.found.some(isError) ? STATUS.repaired : STATUS.clean;
    return { status: result.clean ? ifClean : STATUS.errors, result };
  }

  private printFindings(image: string, findings: readonly Finding[]): void {
    this.console.out.lines(
      (this.quiet ? findings.filter(isError) : findings).map((finding) => findingLine(image, finding)),
    );
  }

  private printRepair(image: string, { found, remedies, failures }: RepairResult): void {
    const { out } = this.console;
    this.printFindings(image, found);
    out.lines(remedies.map((remedy) => `${image}: ${this.dryRun ? "would" : "repair:"} ${remedy}`));
    out.lines(failures.map((failure) => `${image}: ${failure}`));
  }

  private printVerdict(image: string, result: CheckResult, { used }: Details): void {
    const { out } = this.console;
    out.line(verdictLine(image, result));
    if (!this.verbose || !used) return;
    const inodes = `${counted(used.files, "file")}, ${counted(used.directories, "directory", "directories")}`;
    out.line(`${image}: ${inodes}, ${used.blocks} of ${used.totalBlocks} blocks in use`);
  }
}

export const main = mainOf("fsck", Fsck);
