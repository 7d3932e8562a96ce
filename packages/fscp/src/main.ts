import { lstatSync, statSync } from "node:fs";
import {
  type ExitStatus,
  flag,
  ifGiven,
  programOf,
  outputName,
  parseOwner,
  ProgressBar,
  refusalAsUsageError,
  runInterruptibly,
  Tool,
  UsageError,
  value,
  values,
} from "@inodekit/cli";
import type { CopyDestination, CopyResult, CopySource, InImage } from "@inodekit/core";
import { codeOf, copySteps, isImage, splitOperand } from "@inodekit/core/internal";

type Operand = string | InImage;

function parseOperand(operand: string): Operand {
  const inImage = operand === "-" ? undefined : splitOperand(operand);
  return inImage ? { ...inImage, wildcards: true } : operand;
}

class Fscp extends Tool {
  static override usage = Tool.Usage({
    description: "Copy files into, out of and between images, following the rules of cp.",
    details: `
      A path in an image is written IMAGE:/path. It may contain wildcards, which you must quote so that the shell does
      not expand them. "-" means standard input or standard output.

      If the destination cannot store some of the files, they are listed before anything is written. A copy that fails
      changes nothing.`,
    examples: [
      ["Copy a file into an image", "$0 notes.txt disk.img:/"],
      ["Copy the contents of a directory, keeping modes, owners and times", "$0 -rp files/. disk.img:/"],
      ["Copy everything out of an image", "$0 -r disk.img:/ out"],
      ["Print files", "$0 'disk.img:/docs/*.txt' -"],
      ["Write the contents of a directory as a tar archive", "$0 --tar disk.img:/etc - | gzip > etc.tar.gz"],
    ],
  });

  readonly synopsis = "[options] SOURCE... DEST";
  override readonly exitStatuses: readonly ExitStatus[] = [
    [0, "The copy succeeded."],
    [1, "The copy failed, or some files could not be copied and were listed."],
    [2, "The command line is wrong."],
  ];
  recursive = flag("-r,-R,--recursive", "Copy directories with their contents, and copy symlinks as symlinks");
  preserve = flag(
    "-p,--preserve",
    "Keep modes, owners, times and extended attributes, if the destination supports them",
  );
  archive = flag("-a,--archive", "The same as -rp");
  noClobber = flag("-n,--no-clobber", "Do not overwrite existing files");
  update = flag("-u,--update", "Overwrite an existing file only if the source is newer");
  force = flag("-f,--force", "Replace a host file even if it is not writable or is an image");
  follow = flag("-L,--dereference", "Follow all symlinks in the source, and copy their targets");
  keepLinks = flag("-P,--no-dereference,--keep-links", "Copy symlinks as symlinks, even without -r");
  noTargetDirectory = flag(
    "-T,--no-target-directory",
    "Treat DEST as the name of the copy, never as a directory to copy into",
  );
  targetDirectory = value("-t,--target-directory", "DIR", "Copy every operand into DIR");
  verbose = flag("-v,--verbose", "Print each file that is copied");

  owner = value("--owner", "UID:GID", "Set the owner and group of every copy");
  exclude = values("--exclude", "PATTERN", "Skip files that match this pattern, such as *.o, /var/cache or .git/");
  tar = flag("--tar", "Read or write a tar archive instead of host files; implies -rp");
  salvage = flag("--salvage", "Copy the readable files of a damaged image, and list the others; implies -r");

  async execute(): Promise<number> {
    if (this.targetDirectory !== undefined) this.operands.push(this.targetDirectory);
    if (this.targetDirectory !== undefined && this.noTargetDirectory)
      throw new UsageError("-t and -T contradict each other; leave out one of them");
    if (this.follow && this.keepLinks) throw new UsageError("-L and -P contradict each other; leave out one of them");
    if (this.noTargetDirectory && this.operands.length > 2)
      throw new UsageError("-T takes one source and one destination");
    if (this.operands.length < 2) throw new UsageError("name a source and a destination");
    this.operands.push(outputName(this.operands.pop()!));
    const operands = this.operands.map(parseOperand);
    if (operands.every((operand) => typeof operand === "string")) {
      const image = this.operands.find(isImage) ?? "IMAGE";
      throw new UsageError(`no operand is a path in an image; write ${image}:/ for an image's root`);
    }
    const destination = operands.pop()!;
    this.requireUsableOptions(destination);
    if (operands.every((source) => typeof source === "string"))
      this.warnAboutOptions(["--salvage"], "when no source is in an image, except that it implies -r");
    this.refusePipeAsSymlink(operands);
    try {
      const [from, to] = this.tar ? this.withTar(operands, destination) : [operands, destination];
      const { missed, notes } = await this.copy(from, to);
      for (const message of [...notes, ...missed]) this.console.warn(message);
      return missed.length > 0 ? this.failureStatus : 0;
    } catch (error) {
      if (codeOf(error) === "EPIPE") return 0;
      throw this.tar ? refusalAsUsageError(error) : error;
    }
  }

  private requireUsableOptions(destination: Operand): void {
    if (this.tar && typeof destination !== "string") {
      this.refuseOptions(["--dereference", "--salvage"], "when a tar is read");
    } else if (this.tar) {
      this.refuseOptions(["--update", "--target-directory"], "when a tar is written");
      this.warnAboutOptions(["--verbose"], "when a tar is written");
    } else if (destination === "-") {
      this.refuseOptions(["--owner", "--target-directory"], "with standard output");
      this.warnAboutOptions(["--verbose"], "with standard output");
    }
  }

  /** A pipe such as <(...) is named by a symlink, and -r would copy that symlink in place of the data. */
  private refusePipeAsSymlink(sources: readonly Operand[]): void {
    if (this.tar || this.keepLinks || !(this.recursive || this.archive || this.salvage)) return;
    for (const source of sources) {
      if (typeof source !== "string" || !/^\/(dev|proc)\//.test(source)) continue;
      const stats = statSync(source, { throwIfNoEntry: false });
      if ((stats?.isFIFO() || stats?.isSocket()) && lstatSync(source).isSymbolicLink())
        throw new UsageError(
          `${source} is a pipe; send its content to "-", or use -P to copy the symlink that names it`,
        );
    }
  }

  private withTar(sources: Operand[], destination: Operand): [CopySource[], CopyDestination] {
    if (destination === "-" && this.console.out.isTerminal)
      throw new UsageError("a tar archive cannot be written to a terminal; redirect the output, or name a file");
    if (typeof destination === "string") return [sources, { tar: destination }];
    const [tar, ...others] = sources;
    if (typeof tar !== "string" || others.length > 0)
      throw new UsageError(
        "to copy into an image, --tar needs exactly one source, which must be an archive on the host",
      );
    return [[{ tar }], destination];
  }

  private async copy(sources: readonly CopySource[], destination: CopyDestination): Promise<CopyResult> {
    const bar = new ProgressBar(this.console.err);
    const copies: string[] = [];
    const recursive = this.recursive || this.archive;
    const steps = copySteps(sources, destination, {
      ...this.access,
      recursive,
      preserve: this.preserve || this.archive,
      noClobber: this.noClobber,
      update: this.update,
      force: this.force,
      dereference: this.follow || (this.keepLinks ? false : undefined),
      target: this.noTargetDirectory ? "itself" : this.targetDirectory === undefined ? undefined : "directory",
      owner: ifGiven(this.owner, parseOwner),
      exclude: this.exclude,
      salvage: this.salvage,
      onProgress: this.operands.at(-1) === "-" ? undefined : bar.onProgress,
      onCopy: this.verbose ? (from, to) => copies.push(`${from} -> ${to}`) : undefined,
    });
    const result = await runInterruptibly(steps, () => bar.stop()).finally(() => bar.stop());
    const { numbers } = result;
    const isOneFile = numbers.length === 1 && (!(recursive || this.tar) || numbers[0]!.source === this.operands[0]);
    // The copies are listed only after the commit, because until then they could still be rolled back.
    this.console.out.lines(
      this.verbose ? copies : numbers.map(({ source, destination: to }) => (isOneFile ? to : `${source} -> ${to}`)),
    );
    return result;
  }
}

export const { main, describe } = programOf("fscp", Fscp);
