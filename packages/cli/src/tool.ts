import { readFileSync } from "node:fs";
import { type AccessOptions, InodekitError } from "@inodekit/core";
import { admitReport, codeOf, decodeBytes, DEFAULTS, OutputRefusal } from "@inodekit/core/internal";
import { Cli, Command, type CommandClass } from "clipanion";
import { helpLines } from "./help";
import { runInterruptibly } from "./interrupt";
import { outputName } from "./operands";
import { type OptionSpec, settleAbsent, specsOf, splitArguments, value } from "./options";
import { Output, OutputClosed } from "./output";
import { ifGiven, parseCount, parseSize } from "./sizes";
import { UsageError } from "./usage-error";

/** Set by the bundler, from the root package. */
declare const INODEKIT_VERSION: string;

/** To name a file for a report that must not be written is a mistake in the command line. */
export function blamingUsage(error: unknown): unknown {
  return error instanceof OutputRefusal ? new UsageError(error.message) : error;
}

export function reportFile(...[name, kind, others]: Parameters<typeof admitReport>): ReturnType<typeof admitReport> {
  try {
    return admitReport(outputName(name), kind, others);
  } catch (error) {
    throw blamingUsage(error);
  }
}

/** A tool's name and streams. */
export class Console {
  readonly out = new Output(1);
  readonly err = new Output(2);

  constructor(readonly name: string) {}

  /** One line on stderr, after whatever is waiting for stdout. */
  readonly warn = (message: string): void => {
    this.out.flush();
    this.err.line(`${this.name}: ${message}`);
    this.err.flush();
  };

  /** Tells of a failure in one line; in more only where each is an obstacle of its own. */
  complain(error: unknown, prefix = "", suffix = ""): void {
    if (error instanceof InodekitError) for (const detail of error.details ?? []) this.warn(prefix + detail.message);
    const message = error instanceof Error ? error.message : String(error);
    const isExpected =
      error instanceof InodekitError || error instanceof UsageError || codeOf(error)?.match(/^E[A-Z]+$/);
    if (!isExpected && process.env["INODEKIT_DEBUG"]) throw error;
    this.warn(
      prefix +
        (isExpected ? message : `internal error: ${message}; set INODEKIT_DEBUG=1 for details to report`) +
        suffix,
    );
  }
}

/** A command-line tool: options and help beside the action, and no file-system logic. */
export abstract class Tool extends Command {
  /** What follows the name in the usage line. */
  abstract readonly synopsis: string;
  readonly usageStatus: number = 2;
  readonly failureStatus: number = 1;
  operands: string[] = [];
  /** The long names of the options given, in order. */
  given: string[] = [];
  console!: Console;
  /** Gives the lines that --help prints. */
  helpText!: () => string[];
  /** The format that the tool's own name implies, as with mkfs.edfs. */
  impliedFormat: string | undefined;
  format = value("--format", "NAME|FILE", "Insist on this format, or the one that a YAML file describes");
  partition = value("--partition", "N", "Use this partition of a disk image, MBR or GPT");
  offset = value("--offset", "BYTES", "Use the file system that starts this far into the file");
  lockTimeout = value(
    "--lock-timeout",
    "SECONDS",
    `How long to wait for an image that is in use; ${DEFAULTS.lockTimeout} by default`,
  );

  /** A tool may have a second option for it. */
  protected get namedFormat(): string | undefined {
    return this.format;
  }

  /** How this command opens every image. */
  protected get access(): AccessOptions {
    const format = this.namedFormat ?? this.impliedFormat;
    return { ...this.placeAndLock, format, isImplied: this.namedFormat === undefined };
  }

  /** A wrong format is one mistake, however many operands there are, and the command line's. */
  requireFormat(): void {
    const format = this.namedFormat ?? this.impliedFormat ?? process.env["INODEKIT_FORMAT"];
    try {
      if (format) DEFAULTS.requireFormat(format);
    } catch (error) {
      throw error instanceof InodekitError ? new UsageError(error.message) : error;
    }
  }

  protected get placeAndLock(): AccessOptions {
    return {
      lockTimeout: ifGiven(this.lockTimeout, (text) => parseCount(text, "number of seconds")),
      onWarning: this.console.warn,
      partition: ifGiven(this.partition, (text) => parseCount(text, "partition number", 1)),
      offset: ifGiven(this.offset, (text) => parseSize(text, "offset")),
    };
  }

  /** The long names of the options given, in order, without their values. */
  protected get givenNames(): string[] {
    return this.given.map((option) => option.split("=")[0]!);
  }

  /** Refuses any of these options, which could not be honoured in a `situation` such as "with --tar". */
  protected refuseOptions(names: readonly string[], situation: string): void {
    const name = this.givenNames.find((each) => names.includes(each));
    if (name !== undefined) throw new UsageError(`${name} cannot be used ${situation}`);
  }

  /** As `refuseOptions`, for options that would change only what is displayed, and so are no reason to stop. */
  protected warnOfOptions(names: readonly string[], situation: string): void {
    for (const name of names)
      if (this.givenNames.includes(name)) this.console.warn(`${name} has no effect ${situation}`);
  }

  /** Refuses to send two of these outputs, which are keyed by their options, to standard output. */
  protected requireOneStandardOutput(outputs: Record<string, string | undefined>): void {
    const [first, second] = Object.keys(outputs).filter((name) => ifGiven(outputs[name], outputName) === "-");
    if (second !== undefined)
      throw new UsageError(`${first} and ${second} would both write to standard output; name a file for ${second}`);
  }

  /** Writes a report to its file, or without one to standard output. */
  protected async writeReport(file: ReturnType<typeof admitReport>, text: string): Promise<void> {
    if (file) await runInterruptibly(file.write(text));
    else this.console.out.trusted(text);
  }

  /** Goes on after a failure, as tools that take many operands do. Gives the exit status. */
  protected forEachOperand(work: (operand: string) => void): number {
    let status = 0;
    for (const operand of this.operands) {
      try {
        work(operand);
      } catch (error) {
        if (error instanceof UsageError || error instanceof OutputClosed) throw error;
        this.console.complain(error);
        status = this.failureStatus;
      }
    }
    return status;
  }
}

/** Node turns argument bytes that are not UTF-8 into U+FFFD; Linux still has them. */
function exactArguments(): string[] {
  const given = process.argv.slice(2);
  if (process.platform !== "linux" || !given.some((argument) => argument.includes("\ufffd"))) return given;
  const all = decodeBytes(readFileSync("/proc/self/cmdline")).split("\0");
  return all.slice(-1 - given.length, -1);
}

/** Declared by `Tool`, and listed after a tool's own. */
const SHARED_OPTIONS = ["--format", "--partition", "--offset", "--lock-timeout"];

const COMMON_OPTIONS: OptionSpec[] = [
  { names: ["-h", "--help"], value: undefined, description: "Show this help" },
  { names: ["-V", "--version"], value: undefined, description: "Show the version" },
];

type ToolClass = (new () => Tool) & CommandClass;

function parse(toolClass: ToolClass, options: string[]): Command {
  class AsGiven extends (toolClass as new () => object) {
    constructor() {
      super();
      settleAbsent(this, options);
    }
  }
  return Cli.from(AsGiven as unknown as CommandClass, { enableColors: false }).process(options);
}

/** A tool may use -h or -V for an option of its own. */
function optionsOf(toolClass: ToolClass): OptionSpec[] {
  const isShared = (spec: OptionSpec): number => Number(SHARED_OPTIONS.includes(spec.names.at(-1)!));
  const own = specsOf(new toolClass()).toSorted((a, b) => isShared(a) - isShared(b));
  const isFree = (name: string): boolean => !own.some((spec) => spec.names.includes(name));
  return [...own, ...COMMON_OPTIONS.map((spec) => ({ ...spec, names: spec.names.filter(isFree) }))];
}

function helpOf(toolClass: ToolClass, name: string): string[] {
  return helpLines(name, new toolClass().synopsis, toolClass.usage ?? {}, optionsOf(toolClass));
}

async function execute(toolClass: ToolClass, console: Console, impliedFormat: string | undefined): Promise<number> {
  const { options, operands } = splitArguments(exactArguments(), optionsOf(toolClass));
  if (options.includes("--help")) console.out.lines(helpOf(toolClass, console.name));
  else if (options.includes("--version")) console.out.line(`${console.name} (inodekit) ${INODEKIT_VERSION}`);
  else {
    const tool = parse(toolClass, options);
    const helpText = (): string[] => helpOf(toolClass, console.name);
    Object.assign(tool, { operands, given: options, console, impliedFormat, helpText });
    if (tool instanceof Tool) tool.requireFormat();
    return (await tool.execute()) ?? 0;
  }
  return 0;
}

async function statusOf(toolClass: ToolClass, console: Console, impliedFormat: string | undefined): Promise<number> {
  try {
    const status = await execute(toolClass, console, impliedFormat);
    console.out.flush();
    return status;
  } catch (error) {
    if (error instanceof OutputClosed) return 0;
    const { usageStatus, failureStatus } = new toolClass();
    const isUsage = error instanceof UsageError;
    console.complain(isUsage ? new UsageError(`${error.message}; see ${console.name} --help`) : error);
    return isUsage ? usageStatus : failureStatus;
  }
}

/** Gives the `main` of a tool, which its launcher calls. */
export function mainOf(name: string, toolClass: ToolClass): (impliedFormat?: string) => Promise<void> {
  return async (impliedFormat) => {
    const console = new Console(impliedFormat ? `${name}.${impliedFormat}` : name);
    process.exitCode = await statusOf(toolClass, console, impliedFormat);
  };
}
