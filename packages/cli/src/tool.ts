import { type AccessOptions, InodekitError } from "@inodekit/core";
import { DEFAULTS } from "@inodekit/core/internal";
import { Command } from "clipanion";
import type { Console } from "./console";
import { runInterruptibly } from "./interrupt";
import { outputName } from "./operands";
import { value } from "./options";
import { OutputClosed } from "./output";
import type { ReportFile } from "./report-files";
import { ifGiven, parseCount, parseSize } from "./sizes";
import { UsageError } from "./usage-error";

export type ExitStatus = readonly [status: number, meaning: string];

/** The base class of the tools. A tool declares its options and help, and calls the library for all file-system work. */
export abstract class Tool extends Command {
  /** The text after the tool's name in the usage line. A tool with several forms has a list. */
  abstract readonly synopsis: string | readonly string[];
  readonly usageStatus: number = 2;
  readonly failureStatus: number = 1;
  /** Shown in the help and the man page. */
  readonly exitStatuses: readonly ExitStatus[] = [
    [0, "The command succeeded."],
    [1, "The command failed."],
    [2, "The command line is wrong."],
  ];

  // program.ts sets these five fields before it calls `execute`.
  operands: string[] = [];
  /** The long names of the options on the command line, in order. */
  givenNames: string[] = [];
  console!: Console;
  /** Returns the lines that --help prints. */
  helpText!: () => string[];
  /** The format that the tool's own name implies, as with mkfs.edfs. */
  impliedFormat: string | undefined;

  format = value(
    "--format",
    "NAME|FILE",
    "Use this format, or the format that a YAML file describes, instead of detecting it",
    "formats",
  );
  partition = value("--partition", "N", "Use this partition of an MBR or GPT disk image");
  offset = value("--offset", "BYTES", "Use the file system that starts at this byte of the file");
  lockTimeout = value(
    "--lock-timeout",
    "SECONDS",
    `Wait this long for an image that is in use; the default is ${DEFAULTS.lockTimeout}`,
  );

  /** The format that the command line names. A tool that also has -t overrides this. */
  protected get namedFormat(): string | undefined {
    return this.format;
  }

  /** The options with which this command opens every image. */
  protected get access(): AccessOptions {
    const format = this.namedFormat ?? this.impliedFormat;
    return { ...this.accessWithoutFormat, format, isImplied: this.namedFormat === undefined };
  }

  /** Checks the format before any work starts, so that a wrong one is a single usage error, not one for each operand. */
  requireFormat(): void {
    const format = this.namedFormat ?? this.impliedFormat ?? process.env["INODEKIT_FORMAT"];
    try {
      if (format) DEFAULTS.requireFormat(format);
    } catch (error) {
      throw error instanceof InodekitError ? new UsageError(error.message) : error;
    }
  }

  /** The same options as `access`, without the format. */
  protected get accessWithoutFormat(): AccessOptions {
    return {
      lockTimeout: ifGiven(this.lockTimeout, (text) => parseCount(text, "number of seconds")),
      onWarning: this.console.warn,
      partition: ifGiven(this.partition, (text) => parseCount(text, "partition number", 1)),
      offset: ifGiven(this.offset, (text) => parseSize(text, "offset")),
    };
  }

  /** Refuses any of these options, because they cannot work in a `situation` such as "with --tar". */
  protected refuseOptions(names: readonly string[], situation: string): void {
    const name = this.givenNames.find((each) => names.includes(each));
    if (name !== undefined) throw new UsageError(`${name} cannot be used ${situation}`);
  }

  /** Like `refuseOptions`, but only warns. Use it for options that would change only what is displayed. */
  protected warnAboutOptions(names: readonly string[], situation: string): void {
    for (const name of names)
      if (this.givenNames.includes(name)) this.console.warn(`${name} has no effect ${situation}`);
  }

  /** Refuses to send two outputs to standard output. `outputs` maps each option to the file that it names. */
  protected requireOneStandardOutput(outputs: Record<string, string | undefined>): void {
    const [first, second] = Object.keys(outputs).filter((name) => ifGiven(outputs[name], outputName) === "-");
    if (second !== undefined)
      throw new UsageError(`${first} and ${second} would both write to standard output; name a file for ${second}`);
  }

  /** Writes a report to its file, or to standard output if there is no file. */
  protected async writeReport(file: ReportFile, text: string): Promise<void> {
    if (file) await runInterruptibly(file.write(text));
    else this.console.out.unescaped(text);
  }

  /** Runs `work` on each operand, and continues with the next one after a failure. Returns the exit status. */
  protected forEachOperand(work: (operand: string) => void): number {
    let status = 0;
    for (const operand of this.operands) {
      try {
        work(operand);
      } catch (error) {
        if (error instanceof UsageError || error instanceof OutputClosed) throw error;
        this.console.reportError(error);
        status = this.failureStatus;
      }
    }
    return status;
  }
}
