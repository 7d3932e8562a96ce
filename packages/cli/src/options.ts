import { Option } from "clipanion";
import { UsageError } from "./usage-error";

export interface OptionSpec {
  /** The long name comes last. */
  readonly names: readonly string[];
  /** What help calls its value, if it takes one. One in brackets may be empty. */
  readonly value: string | undefined;
  readonly description: string;
}

/** Parts an option's value name from its description, as clipanion has no place for the former. */
const SEPARATOR = "\t";

export function flag(names: string, description: string): boolean {
  return Option.Boolean(names, false, { description });
}

export function value(names: string, valueName: string, description: string): string | undefined {
  return Option.String(names, { description: valueName + SEPARATOR + description });
}

/** An option that may be given many times. */
export function values(names: string, valueName: string, description: string): string[] {
  return Option.Array(names, [], { description: valueName + SEPARATOR + description });
}

export function specOf({ definition, description = "" }: { definition: string; description?: string }): OptionSpec {
  const parts = description.split(SEPARATOR);
  return { names: definition.split(" ")[0]!.split(","), value: parts.at(-2), description: parts.at(-1)! };
}

/**
 * Reads arguments as getopt does, which clipanion does not: `-b4096`, `-qF`, `-s -100`, and options after operands.
 * Options come out as `--name` or `--name=value`, for clipanion.
 */
export function splitArguments(
  argv: readonly string[],
  specs: readonly OptionSpec[],
): { options: string[]; operands: string[] } {
  const options: string[] = [];
  const operands: string[] = [];
  const left = argv.toReversed();

  /** Tells whether the option took a value. */
  const take = (name: string, attached: string | undefined): boolean => {
    const spec = specs.find((candidate) => candidate.names.includes(name));
    if (!spec) throw new UsageError(`unknown option ${name}`);
    const long = spec.names.at(-1)!;
    const given = spec.value === undefined ? undefined : (attached ?? left.pop());
    if (spec.value !== undefined && (given === undefined || (given === "" && !/^\[.*\]$/.test(spec.value))))
      throw new UsageError(`${name} needs a value, ${spec.value}`);
    options.push(given === undefined ? long : `${long}=${given}`);
    return given !== undefined;
  };

  for (let argument = left.pop(); argument !== undefined; argument = left.pop()) {
    if (argument === "--") operands.push(...left.splice(0).toReversed());
    else if (argument === "-" || !argument.startsWith("-")) operands.push(argument);
    else if (argument.startsWith("--")) {
      const [name, attached] = argument.split(/=(.*)/s) as [string, string?];
      if (!take(name, attached) && attached !== undefined) throw new UsageError(`${name} takes no value`);
    } else {
      for (let at = 1; at < argument.length; at++) {
        if (take(`-${argument.charAt(at)}`, argument.slice(at + 1) || undefined)) break;
      }
    }
  }
  return { options, operands };
}
