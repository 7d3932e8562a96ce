// How a tool declares its options, and how their values reach the tool's fields.
//
// A tool is a clipanion command. Each option is a field of the command, and until the command line has been read, that
// field holds clipanion's declaration of the option. `parseArguments` reads the command line once, and `bindOptions`
// then lets each declaration turn the result into the field's value.
//
// clipanion's `Cli` class would normally read the command line, but the tools do not use it, for two reasons. It cannot
// read getopt's syntax, such as `-b4096` or `-s -1K`. And loading it opens process.stdin, stdout and stderr, which
// makes inherited pipes non-blocking for every program that shares them.
import { Command, Option } from "clipanion";
import { UsageError } from "./usage-error";

/** The values that shell completion offers: a fixed list, or the names of all formats. */
export type Choices = readonly string[] | "formats";

export interface OptionSpec {
  /** The last name is the long name by which the tool's code and messages refer to the option. */
  readonly names: readonly string[];
  /** The name of the value in the help, or undefined for a flag. */
  readonly value: string | undefined;
  readonly description: string;
  /** The option may be given again with a different value. Otherwise a different value is refused. */
  readonly mayRepeat?: boolean;
  /** The value may be the empty string. Otherwise an empty value is refused. */
  readonly mayBeEmpty?: boolean;
  /** Without choices, shell completion offers file names. */
  readonly choices?: Choices | undefined;
}

/** One use of an option on the command line, under its long name. The value of a flag is `true`. */
export interface GivenOption {
  readonly name: string;
  readonly value: string | true;
}

type Declaration = Option.CommandOption<unknown> & { readonly spec: OptionSpec };

/** clipanion gives a declaration the type of the value that will replace it, and this function does the same. */
function declare<Value>(option: Value, names: string, spec: Omit<OptionSpec, "names">): Value {
  return Object.assign(option as Value & object, { spec: { ...spec, names: names.split(",") } });
}

/** An option without a value. */
export function flag(names: string, description: string): boolean {
  return declare(Option.Boolean(names, false), names, { description, value: undefined });
}

/** An option that takes one value. A second, different value is refused. */
export function value(names: string, valueName: string, description: string, choices?: Choices): string | undefined {
  return declare(Option.String(names), names, { description, value: valueName, choices });
}

/** An option whose last value is used. Use it only where the program that we imitate does the same. */
export function lastValue(
  names: string,
  valueName: string,
  description: string,
  choices?: Choices,
): string | undefined {
  return declare(Option.String(names), names, { description, value: valueName, choices, mayRepeat: true });
}

/** An option that may be given many times, and collects its values. */
export function values(names: string, valueName: string, description: string, choices?: Choices): string[] {
  return declare(Option.Array(names, []), names, { description, value: valueName, choices, mayRepeat: true });
}

/** Lets an option that was declared with one of the functions above take the empty string as its value. */
export function allowingEmpty<Value>(option: Value): Value {
  Object.assign((option as Declaration).spec, { mayBeEmpty: true });
  return option;
}

/** Returns the value of a setting that may have been given twice, and refuses two values that differ. */
export function singleValue<Value extends string | number>(
  name: string,
  first: Value | undefined,
  second: Value | undefined,
): Value | undefined {
  if (first !== undefined && second !== undefined && first !== second)
    throw new UsageError(`${name} is given twice, as "${first}" and as "${second}"; give it once`);
  return first ?? second;
}

function declarationsOf(command: Command): [string, Declaration][] {
  return Object.entries(command).filter(
    (field): field is [string, Declaration] =>
      (field[1] as Partial<Declaration> | undefined)?.[Command.isOption] === true,
  );
}

/** Returns the options that a command declares. Call it before `bindOptions`, which replaces the declarations. */
export function specsOf(command: Command): OptionSpec[] {
  return declarationsOf(command).map(([, { spec }]) => spec);
}

/** Replaces each declaration in a command's fields with the value of that option. */
export function bindOptions(command: Command, options: readonly GivenOption[]): void {
  for (const [key, { transformer }] of declarationsOf(command)) {
    // Option.Boolean, Option.String and Option.Array read only the list of options. The other arguments belong to `Cli`.
    const bound = transformer(undefined as never, key, { options } as never, undefined as never);
    Object.assign(command, { [key]: bound });
  }
}
