import { findingLine, flag, ifGiven, mainOf, parseImageOrRoot, Tool, UsageError, verdictLine } from "@inodekit/cli";
import { type CheckReport, checkSource, counted, decode, formatNamed, type HostPath } from "@inodekit/core";

/** As in fsck(8). */
const STATUS = { clean: 0, errors: 4, notChecked: 8, usage: 16 };

class Fsck extends Tool {
  static override usage = Tool.Usage({
    description: "Check images, and report every fault with the paths involved. Nothing is written unless asked.",
    details: "Exit status, or-ed over the images: 0 clean, 4 errors found, 8 could not check, 16 wrong usage.",
    examples: [
      ["Check one image", "$0 disk.img"],
      ["Check many, for a program to read", "$0 --json submissions/*.img"],
    ],
  });

  readonly synopsis = "[options] IMAGE...";
  override readonly usageStatus = STATUS.usage;
  override readonly failureStatus = STATUS.notChecked;
  json = flag("--json", "Print one line of JSON for each image");
  quiet = flag("-q,--quiet", "Print only errors, and nothing for a clean image");
  verbose = flag("-v,--verbose", "Also print what is in use");
  noChanges = flag("-n,--no-changes", "Change nothing, which is the default");
  force = flag("-f,--force", "Accepted for scripts: every check is a full one");

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image to check");
    let status = STATUS.clean;
    for (const operand of this.operands) {
      try {
        status |= this.check(parseImageOrRoot(operand).image);
      } catch (error) {
        this.console.complain(error);
        const message = error instanceof Error ? error.message : String(error);
        if (this.json)
          this.console.out.json({ image: operand, format: null, clean: false, findings: [], error: message });
        status |= STATUS.notChecked;
      }
    }
    return status;
  }

  private check(path: HostPath): number {
    const image = decode(path);
    const report = checkSource(path, { expect: ifGiven(this.impliedFormat, formatNamed) });
    if (this.json) this.console.out.json({ image, ...report.result });
    else this.print(image, report);
    if (report.stoppedBy) this.console.warn(`${image}: could not check further, as ${report.stoppedBy}`);
    return report.result.clean ? STATUS.clean : STATUS.errors;
  }

  private print(image: string, { result, used }: CheckReport): void {
    const { out } = this.console;
    const errors = result.findings.filter((finding) => finding.severity === "error");
    out.lines((this.quiet ? errors : result.findings).map((finding) => findingLine(image, finding)));
    if (this.quiet) return;
    out.line(verdictLine(image, result));
    if (this.verbose && used) {
      const inodes = `${counted(used.files, "file")}, ${counted(used.directories, "directory", "directories")}`;
      out.line(`${image}: ${inodes}, ${used.blocks} of ${used.totalBlocks} blocks in use`);
    }
  }
}

export const main = mainOf("fsck", Fsck);
