import { lstatSync, statSync } from "node:fs";
import {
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
    description: "Copy files into, out of and between images, by the rules of cp.",
    details: `
      A path in an image is IMAGE:/path, and may hold wildcards (quote them). "-" is standard input or output.

      Whatever the destination cannot hold is listed before anything is written, and a copy that fails changes nothing.`,
    examples: [
      ["Copy a file in", "$0 notes.txt disk.img:/"],
      ["Copy what a folder holds, keeping modes, owners and times", "$0 -rp files/. disk.img:/"],
      ["Copy everything out", "$0 -r disk.img:/ out"],
      ["Print files", "$0 'disk.img:/docs/*.txt' -"],
      ["Write what a directory holds as a tar", "$0 --tar disk.img:/etc - | gzip > etc.tar.gz"],
    ],
  });

  readonly synopsis = "[options] SOURCE... DEST";
  recursive = flag("-r,-R,--recursive", "Copy directories, and symlinks as symlinks");
  preserve = flag("-p,--preserve", "Keep modes, owners, times and extended attributes, where the destination can");
  archive = flag("-a,--archive", "The same as -rp");
  noClobber = flag("-n,--no-clobber", "Leave files that exist alone");
  update = flag("-u,--update", "Leave files that are no older than their source alone");
  force = flag("-f,--force", "Replace a host file even if you may not write to it, or it is an image");
  follow = flag("-L,--dereference", "Copy what symlinks lead to, at any depth");
  keepLinks = flag("-P,--no-dereference,--keep-links", "Copy symlinks as symlinks, even without -r");
  asItself = flag("-T,--no-target-directory", "DEST is the copy itself, never a directory to copy into");
  into = value("-t,--target-directory", "DIR", "Copy every operand into DIR");
  verbose = flag("-v,--verbose", "Print each copy made");

  owner = value("--owner", "UID:GID", "Give every copy to this owner");
  exclude = values("--exclude", "PATTERN", "Leave out what matches, as *.o, /var/cache or .git/");
  tar = flag("--tar", "The host side is a tar archive, to write or to read; implies -rp");
  salvage = flag("--salvage", "Copy what can be read of a damaged image, and list the rest; implies -r");

  async execute(): Promise<number> {
    if (this.into !== undefined) this.operands.push(this.into);
    if (this.into !== undefined && this.asItself) throw new UsageError("-t and -T contradict each other");
    if (this.follow && this.keepLinks) throw new UsageError("-L and -P contradict each other");
    if (this.asItself && this.operands.length > 2) throw new UsageError("-T takes one source and one destination");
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
      this.warnOfOptions(["--salvage"], "when no source is in an image, except that it implies -r");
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
      this.warnOfOptions(["--verbose"], "when a tar is written");
    } else if (destination === "-") {
      this.refuseOptions(["--owner", "--target-directory"], "with standard output");
      this.warnOfOptions(["--verbose"], "with standard output");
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
      throw new UsageError("a tar is not for a terminal; redirect it, or name a file");
    if (typeof destination === "string") return [sources, { tar: destination }];
    const [tar, ...others] = sources;
    if (typeof tar !== "string" || others.length > 0)
      throw new UsageError("--tar reads one archive from the host, or writes one there");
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
      target: this.asItself ? "itself" : this.into === undefined ? undefined : "directory",
      owner: ifGiven(this.owner, parseOwner),
      exclude: this.exclude,
      salvage: this.salvage,
      onProgress: this.operands.at(-1) === "-" ? undefined : bar.onProgress,
      onCopy: this.verbose ? (from, to) => copies.push(`${from} -> ${to}`) : undefined,
    });
    const result = await runInterruptibly(steps, () => bar.stop()).finally(() => bar.stop());
    const { numbers } = result;
    const isOneFile = numbers.length === 1 && (!(recursive || this.tar) || numbers[0]!.source === this.operands[0]);
    // Printed only now, as until the commit none of it is true.
    this.console.out.lines(
      this.verbose ? copies : numbers.map(({ source, destination: to }) => (isOneFile ? to : `${source} -> ${to}`)),
    );
    return result;
  }
}

export const { main, describe } = programOf("fscp", Fscp);
