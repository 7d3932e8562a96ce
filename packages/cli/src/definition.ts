import type { Usage } from "clipanion";
import { type OptionSpec, specsOf } from "./options";
import type { ExitStatus, Tool } from "./tool";

export type ToolClass = (new () => Tool) & { readonly usage?: Usage };

/** A command as plain data. The help, the man pages, the manual's tables and shell completion are all made from it. */
export interface CommandDefinition {
  readonly name: string;
  /** Each form of the command line, without the command's name. */
  readonly synopses: readonly string[];
  readonly description: string;
  /** Further paragraphs. */
  readonly details: readonly string[];
  readonly options: readonly (OptionSpec & { readonly isCommon: boolean })[];
  readonly exitStatuses: readonly ExitStatus[];
  readonly examples: readonly { readonly purpose: string; readonly command: string }[];
}

const HELP_AND_VERSION: OptionSpec[] = [
  { names: ["-h", "--help"], value: undefined, description: "Show the help" },
  { names: ["-V", "--version"], value: undefined, description: "Show the version" },
];

/** The options that every tool has. `Tool` declares the first four. */
const COMMON_OPTIONS = ["--format", "--partition", "--offset", "--lock-timeout", "--help", "--version"];

function isCommon({ names }: OptionSpec): boolean {
  return COMMON_OPTIONS.includes(names.at(-1)!);
}

/** Returns a tool's own options, then the common ones. If the tool uses -h or -V itself, that meaning is kept. */
export function optionsOf(tool: Tool): OptionSpec[] {
  const declared = specsOf(tool);
  const isFree = (name: string): boolean => !declared.some((spec) => spec.names.includes(name));
  return [
    ...declared.filter((spec) => !isCommon(spec)),
    ...declared.filter(isCommon),
    ...HELP_AND_VERSION.map((spec) => ({ ...spec, names: spec.names.filter(isFree) })),
  ];
}

export function definitionOf(toolClass: ToolClass, name: string, impliedFormat?: string): CommandDefinition {
  const tool = new toolClass();
  const { description = "", details, examples = [] } = toolClass.usage ?? {};
  return {
    name,
    synopses: [tool.synopsis].flat(),
    description: impliedFormat
      ? `${description} Under this name, the command uses the ${impliedFormat} format.`
      : description,
    details: details?.split(/\n\s*\n/).map((paragraph) => paragraph.trim().replaceAll(/\s+/g, " ")) ?? [],
    options: optionsOf(tool).map((spec) => ({ ...spec, isCommon: isCommon(spec) })),
    exitStatuses: tool.exitStatuses,
    examples: examples
      // An example that chooses a format does not apply to a command whose name has already chosen one.
      .filter(([, command]) => !(impliedFormat && command.includes(" -t ")))
      .map(([purpose, command]) => ({ purpose, command: command.replaceAll("$0", name) })),
  };
}
