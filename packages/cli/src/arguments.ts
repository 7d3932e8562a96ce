import { readFileSync } from "node:fs";
import { decodeBytes } from "@inodekit/core/internal";
import { type GivenOption, type OptionSpec, singleValue } from "./options";
import { UsageError } from "./usage-error";

/** Node replaces bytes that are not UTF-8 with U+FFFD in process.argv. On Linux, /proc still has the original bytes. */
export function exactArguments(): string[] {
  const given = process.argv.slice(2);
  if (process.platform !== "linux" || !given.some((argument) => argument.includes("\ufffd"))) return given;
  const all = decodeBytes(readFileSync("/proc/self/cmdline")).split("\0");
  return all.slice(-1 - given.length, -1);
}

/** "-" is an operand that means standard input or output, and so is "-:/path", a path in an image on standard input. */
function isOperand(argument: string): boolean {
  return !/^-[^:]/.test(argument);
}

/**
 * Reads a command line as GNU getopt does, except that a long option cannot be abbreviated. It accepts attached values
 * (`-b4096`, `--size=1K`), clusters (`-qF`), values that start with a dash (`-s -100`) and options after operands.
 * Every argument after `--` is an operand.
 */
export function parseArguments(
  argv: readonly string[],
  specs: readonly OptionSpec[],
): { options: GivenOption[]; operands: string[] } {
  const options: GivenOption[] = [];
  const operands: string[] = [];
  const unread = argv.toReversed();
  const earlierValues = new Map<OptionSpec, string | undefined>();

  /** Records one option. Returns true if it takes a value, which is `attached` or else the next argument. */
  const readOption = (name: string, attached: string | undefined): boolean => {
    const spec = specs.find((candidate) => candidate.names.includes(name));
    if (!spec) throw new UsageError(`unknown option ${name}`);
    const longName = spec.names.at(-1)!;
    if (spec.value === undefined) {
      options.push({ name: longName, value: true });
      return false;
    }
    const value = attached ?? unread.pop();
    if (value === undefined || (value === "" && !spec.mayBeEmpty))
      throw new UsageError(`${name} needs a value, ${spec.value}`);
    if (!spec.mayRepeat) earlierValues.set(spec, singleValue(name, earlierValues.get(spec), value));
    options.push({ name: longName, value });
    return true;
  };

  for (let argument = unread.pop(); argument !== undefined; argument = unread.pop()) {
    if (argument === "--") operands.push(...unread.splice(0).toReversed());
    else if (isOperand(argument)) operands.push(argument);
    else if (argument.startsWith("--")) {
      const [name, attached] = argument.split(/=(.*)/s) as [string, string?];
      if (!readOption(name, attached) && attached !== undefined) throw new UsageError(`${name} takes no value`);
    } else {
      // In a cluster, the first option that takes a value uses the rest of the argument as that value.
      let at = 1;
      for (const letter of argument.slice(1)) {
        at += letter.length;
        if (readOption(`-${letter}`, argument.slice(at) || undefined)) break;
      }
    }
  }
  return { options, operands };
}
