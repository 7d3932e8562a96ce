// Runs a tool: reads its command line, handles --help and --version, and turns the outcome into an exit status.
import { exactArguments, parseArguments } from "./arguments";
import { Console } from "./console";
import { type CommandDefinition, definitionOf, optionsOf, type ToolClass } from "./definition";
import { helpLines } from "./help";
import { bindOptions } from "./options";
import { OutputClosed } from "./output";
import type { Tool } from "./tool";
import { UsageError } from "./usage-error";

/** Set by the bundler, from the root package.json. */
declare const INODEKIT_VERSION: string;

/** What a tool's bundle exports. `impliedFormat` is the format in a name such as mkfs.edfs. */
export interface Program {
  /** Runs the tool on the arguments of this process, and sets the exit status. */
  readonly main: (impliedFormat?: string) => Promise<void>;
  readonly describe: (impliedFormat?: string) => CommandDefinition;
}

async function run(tool: Tool): Promise<number> {
  const { console } = tool;
  const { options, operands } = parseArguments(exactArguments(), optionsOf(tool));
  bindOptions(tool, options);
  tool.operands = operands;
  tool.givenNames = options.map(({ name }) => name);
  if (tool.givenNames.includes("--help")) console.out.lines(tool.helpText());
  else if (tool.givenNames.includes("--version")) console.out.line(`${console.name} (inodekit) ${INODEKIT_VERSION}`);
  else {
    tool.requireFormat();
    return tool.validateAndExecute();
  }
  return 0;
}

async function exitStatusOf(tool: Tool): Promise<number> {
  const { console } = tool;
  try {
    const status = await run(tool);
    console.out.flush();
    return status;
  } catch (error) {
    if (error instanceof OutputClosed) return 0;
    const isUsage = error instanceof UsageError;
    console.reportError(isUsage ? new UsageError(`${error.message}; see ${console.name} --help`) : error);
    return isUsage ? tool.usageStatus : tool.failureStatus;
  }
}

export function programOf(name: string, toolClass: ToolClass): Program {
  const fullName = (impliedFormat: string | undefined): string => (impliedFormat ? `${name}.${impliedFormat}` : name);
  const describe: Program["describe"] = (impliedFormat) =>
    definitionOf(toolClass, fullName(impliedFormat), impliedFormat);
  const main: Program["main"] = async (impliedFormat) => {
    const tool = new toolClass();
    tool.console = new Console(fullName(impliedFormat));
    tool.impliedFormat = impliedFormat;
    tool.helpText = () => helpLines(describe(impliedFormat));
    process.exitCode = await exitStatusOf(tool);
  };
  return { main, describe };
}
