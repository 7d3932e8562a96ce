import {
  findingLines,
  flag,
  ifGiven,
  mainOf,
  outputName,
  parseCount,
  parseSource,
  parseWholeImage,
  reportFile,
  runInterruptibly,
  singleValue,
  Tool,
  UsageError,
  value,
  values,
  verdictLine,
} from "@inodekit/cli";
import {
  type Cause,
  checkImage,
  type CheckOptions,
  type CheckResult,
  type Finding,
  openReference,
  type Reference,
  type RepairOptions,
  type RepairResult,
  undoRepair,
} from "@inodekit/core";
import { counted, repairSteps } from "@inodekit/core/internal";
import { JUNIT_FILE, junitReport } from "./junit";
import { type Case, CSV_FILE, csvTable, totalLines } from "./marks";

/** As in fsck(8). */
const STATUS = { clean: 0, repaired: 1, errors: 4, notChecked: 8, usage: 16 };

type Details = Partial<Parameters<NonNullable<CheckOptions["onDetails"]>>[0]>;
type Actions = Parameters<NonNullable<RepairOptions["onActions"]>>[0];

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
      [
        "Mark a class: is each image sound, and does it hold these files?",
        "$0 --expect files --csv marks.csv */disk.img",
      ],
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
  csv = value("--csv", "FILE", "Also write a table, with each image's verdict, causes and counts by code");
  expect = values(
    "--expect",
    "SOURCE",
    "Also compare each image's files with a directory, tar or image; if repeated, later sources override earlier ones",
  );
  type = value("-t,--type", "NAME", "The same as --format");
  quiet = flag("-q,--quiet", "Print only errors, and nothing for a clean image");
  verbose = flag("-v,--verbose", "Also print each finding that a cause explains, and what is in use");
  repair = flag("-y,--repair", "Mend all that has a safe remedy, in one transaction, and check again");
  preen = flag("-a,-p,--preen", "Repair only if no remedy would drop anything");
  dryRun = flag("--dry-run", "List the remedies, and change nothing");
  undoFile = value("--undo-file", "FILE", "With --repair: save what is changed, for --undo");
  undo = value("--undo", "FILE", "Put the image back as it was before the repair that wrote FILE");
  superblock = value("--superblock", "BLOCK", "On ext: use the backup superblock in this block, and its descriptors");
  noChanges = flag("-n,--no-changes", "Change nothing, which is the default");
  force = flag("-f,--force", "Accepted for scripts: every check is a full one");

  protected override get namedFormat(): string | undefined {
    return singleValue("the format", this.type, this.format);
  }

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image to check");
    this.requireAgreement();
    const sources = this.expect.map(parseSource);
    const images = this.operands.map(parseWholeImage);
    const fileFor = (
      path: string | undefined,
      kind: typeof CSV_FILE,
      other: string | undefined,
    ): ReturnType<typeof reportFile> =>
      ifGiven(path, (name) =>
        reportFile(name, kind, {
          images: [...images, ...sources.map((source) => (typeof source === "string" ? source : source.image))],
          outputs: [this.undoFile, other].filter((output) => output !== undefined),
        }),
      );
    const [report, table] = [fileFor(this.junit, JUNIT_FILE, this.csv), fileFor(this.csv, CSV_FILE, this.junit)];
    const expect = sources.length === 0 ? undefined : openReference(sources, this.access);
    try {
      const { status, cases } = await this.handleAll(expect);
      if (this.junit) await this.writeReport(report, junitReport(cases));
      if (this.csv) await this.writeReport(table, csvTable(cases));
      if (cases.length > 1 && this.isTalkative && !this.quiet) this.console.out.lines(totalLines(cases));
      return status;
    } finally {
      expect?.close();
    }
  }

  /** Text would spoil JSON, or a report on standard output. */
  private get isTalkative(): boolean {
    return !this.json && ![this.csv, this.junit].some((name) => ifGiven(name, outputName) === "-");
  }

  private get backupBlock(): number | undefined {
    return ifGiven(this.superblock, (text) => parseCount(text, "block for --superblock", 1));
  }

  private get repairs(): boolean {
    return this.repair || this.preen;
  }

  private async handleAll(expect: Reference | undefined): Promise<{ status: number; cases: Case[] }> {
    let status = STATUS.clean;
    const cases: Case[] = [];
    for (const operand of this.operands) {
      const started = Date.now();
      let outcome: Case["outcome"] | undefined;
      try {
        const handled = await this.handle(parseWholeImage(operand), expect);
        [status, outcome] = [status | handled.status, handled.result];
      } catch (error) {
        if (error instanceof UsageError) throw error;
        this.console.complain(error);
        [status, outcome] = [status | STATUS.notChecked, error instanceof Error ? error.message : String(error)];
        if (this.json)
          this.console.out.json({
            image: operand,
            format: null,
            clean: false,
            findings: [],
            causes: [],
            error: outcome,
          });
      }
      if (outcome) cases.push({ image: operand, seconds: (Date.now() - started) / 1000, outcome });
    }
    return { status, cases };
  }

  private requireAgreement(): void {
    const writes = this.repairs || this.undo !== undefined;
    if (this.noChanges && writes) throw new UsageError("-n forbids the changes that --repair and --undo make");
    if (this.undo !== undefined && (this.repairs || this.dryRun || this.junit || this.csv || this.expect.length > 0))
      throw new UsageError("--undo is used alone");
    if (this.backupBlock !== undefined && this.undo !== undefined) throw new UsageError("--undo is used alone");
    if (this.expect.length > 0 && (this.repairs || this.dryRun))
      throw new UsageError("--expect looks at images as they are; repair them in a run of their own");
    if (this.undoFile !== undefined && !this.repairs) throw new UsageError("--undo-file goes with --repair");
    if ((this.undo ?? this.undoFile) !== undefined && this.operands.length > 1)
      throw new UsageError("an undo file is for one image");
    this.requireOneStandardOutput({ "--json": this.json ? "-" : undefined, "--csv": this.csv, "--junit": this.junit });
  }

  private async handle(
    image: string,
    expect: Reference | undefined,
  ): Promise<{ status: number; result?: CheckResult }> {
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
      superblock: this.backupBlock,
      onDetails: (told: Details) => Object.assign(details, told),
    };
    const { dryRun, undoFile, preen } = this;
    let actions: Actions = [];
    const onActions = (all: Actions): void => void (actions = all);
    const repaired =
      this.repairs || dryRun
        ? await runInterruptibly(repairSteps(image, { ...options, dryRun, undoFile, preen, onActions }))
        : undefined;
    const result = repaired ?? checkImage(image, { ...options, expect });
    if (this.json) out.json({ image, ...result });
    else if (this.isTalkative) {
      if (repaired) this.printRepair(image, repaired, actions);
      const isChanged = repaired !== undefined && repaired.found !== repaired.findings;
      if (isChanged && !result.clean) out.line(`${image}: what remains:`);
      if (!repaired || isChanged) this.printFindings(image, result.findings, result.causes);
      if (!this.quiet) this.printVerdict(image, result, details);
    }
    if (details.stoppedBy) warn(`${image}: could not check further, as ${details.stoppedBy}`);
    const ifClean = repaired?.found.some(isError) ? STATUS.repaired : STATUS.clean;
    return { status: result.clean ? ifClean : STATUS.errors, result };
  }

  private printFindings(image: string, findings: readonly Finding[], causes: readonly Cause[]): void {
    this.console.out.lines(findingLines(image, this.quiet ? findings.filter(isError) : findings, causes, this.verbose));
  }

  private printRepair(image: string, { found, foundCauses, failures }: RepairResult, actions: Actions): void {
    const { out } = this.console;
    this.printFindings(image, found, foundCauses);
    for (const { text, reasons } of actions) {
      out.line(`${image}: ${this.dryRun ? "dry run (not saved)" : "repair"}: ${text}`);
      if (this.verbose) out.lines(reasons.map((reason) => `${image}:   ${reason}`));
    }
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
