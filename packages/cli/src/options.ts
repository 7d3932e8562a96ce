import { Option } from "clipanion";
import { UsageError } from "./usage-error";

export interface OptionSpec {
  /** The long name comes last. */
  readonly names: readonly string[];
  /** What help calls its value, if it takes one. One in brackets may be empty. */
  readonly value: string | undefined;
  readonly description: string;
  /** It may be given again with another value. Otherwise that is refused. */
  readonly mayRepeat?: boolean;
}

/** What is known of each option that was declared, beyond what clipanion has a place for. */
const declared = new Map<unknown, OptionSpec & { readonly absent: unknown }>();

function declare<Value>(option: Value, absent: Value, names: string, spec: Omit<OptionSpec, "names">): Value {
  declared.set(option, { ...spec, names: names.split(","), absent });
  return option;
}

export function flag(names: string, description: string): boolean {
  return declare(Option.Boolean(names, false), false, names, { description, value: undefined });
}

/** An option that takes one value. A second, different value is refused. */
export function value(names: string, valueName: string, description: string): string | undefined {
  return declare(Option.String(names), undefined, names, { description, value: valueName });
}

/** An option whose last value counts. Use it only where the program that we imitate does the same. */
export function lastValue(names: string, valueName: string, description: string): string | undefined {
  return declare(Option.String(names), undefined, names, { description, value: valueName, mayRepeat: true });
}

/** An option that may be given many times. */
export function values(names: string, valueName: string, description: string): string[] {
  return declare(Option.Array(names, []), [], names, { description, value: valueName, mayRepeat: true });
}

/** Gives the value of a setting that may have been given twice, and refuses two values that differ. */
export function singleValue<Value extends string | number>(
  name: string,
  first: Value | undefined,
  second: Value | undefined,
): Value | undefined {
  if (first !== undefined && second !== undefined && first !== second)
    throw new UsageError(`${name} is given twice, as "${first}" and as "${second}"; give it once`);
  return first ?? second;
}

/** The options of a command that has not yet been given its arguments. */
export function specsOf(command: object): OptionSpec[] {
  return Object.values(command).flatMap((option) => declared.get(option) ?? []);
}

/** Settles the options that are not among those given. clipanion takes time for each one that it is shown. */
export function settleAbsent(command: object, given: readonly string[]): void {
  const names = new Set(given.map((option) => option.split("=")[0]));
  for (const [key, option] of Object.entries(command)) {
    const spec = declared.get(option);
    if (spec && !names.has(spec.names.at(-1))) Object.assign(command, { [key]: spec.absent });
  }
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
  const earlier = new Map<OptionSpec, string | undefined>();

  /** Tells whether the option took a value. */
  const take = (name: string, attached: string | undefined): boolean => {
    const spec = specs.find((candidate) => candidate.names.includes(name));
    if (!spec) throw new UsageError(`unknown option ${name}`);
    const long = spec.names.at(-1)!;
    const given = spec.value === undefined ? undefined : (attached ?? left.pop());
    if (spec.value !== undefined && (given === undefined || (given === "" && !/^\[.*\]$/.test(spec.value))))
      throw new UsageError(`${name} needs a value, ${spec.value}`);
    if (!spec.mayRepeat) earlier.set(spec, singleValue(name, earlier.get(spec), given));
    options.push(given === undefined ? long : `${long}=${given}`);
    return given !== undefined;
  };

  for (let argument = left.pop(); argument !== undefined; argument = left.pop()) {
    if (argument === "--") operands.push(...left.splice(0).toReversed());
    else if (!/^-[^:]/.test(argument)) operands.push(argument);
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
