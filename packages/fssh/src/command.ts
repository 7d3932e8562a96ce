import { singleValue, UsageError } from "@inodekit/cli";
import type { Steps } from "@inodekit/core/internal";
import { Session } from "./session";
import type { Word } from "./words";

export interface Arguments {
  /** The option letters given, with their values, in the order of their last use. */
  readonly options: ReadonlyMap<string, string>;
  readonly words: readonly Word[];
}

export interface Call extends Arguments {
  readonly session: Session;
}

export interface ShellCommand {
  /** The first is the command's name. The others are aliases that courses use. */
  readonly names: readonly string[];
  readonly synopsis: string;
  readonly description: string;
  /**
   * Option letters as getopt takes them: a colon follows one that has a value. Without this, every word is an operand.
   */
  readonly options?: string;
  readonly longOptions?: readonly string[];
  /**
   * Whether an option's last value counts, as in the program that this command imitates. Otherwise a second value is
   * refused.
   */
  readonly takesLastValue?: boolean;
  readonly operands: readonly [minimum: number, maximum: number];
  readonly writes?: boolean | ((words: readonly Word[]) => boolean);
  /** Whether the command runs after the commit, because it cannot be rolled back. */
  readonly waitsForCommit?: boolean;
  /** The index of the operand that is a host path. */
  readonly hostOperand?: number;
  /** Checks the arguments without reading the image. It is called before any command of a script runs. */
  validate?(given: Arguments): unknown;
  run(call: Call): Steps | void;
}

/**
 * Options may follow operands, as in the GNU tools. After an operand, a quoted word or a negative number is another
 * operand.
 */
function isOption({ options }: ShellCommand, { text, startsQuoted }: Word, followsOperand: boolean): boolean {
  if (options === undefined || !/^-./s.test(text)) return false;
  return !((followsOperand || options === "") && (startsQuoted || /^-[\d.]/.test(text)));
}

/** Separates a command's options from its operands, and checks both. */
export function readArguments(command: ShellCommand, [name, ...given]: readonly Word[]): Arguments {
  const misuse = (fault: string): UsageError =>
    new UsageError(`${name?.text}: ${fault}; usage: ${name?.text} ${command.synopsis}`.trim());
  const unknown = (option: string): UsageError =>
    misuse(`unknown option ${option} (put -- before a name that starts with a dash)`);
  const options = new Map<string, string>();
  const set = (key: string, value: string): void => {
    if (!command.takesLastValue) singleValue(`${name?.text}: -${key}`, options.get(key), value);
    options.delete(key);
    options.set(key, value);
  };
  const words: Word[] = [];
  const left = given.toReversed();
  for (let word = left.pop(); word; word = left.pop()) {
    const { text } = word;
    if (!isOption(command, word, words.length > 0)) words.push(word);
    else if (text === "--") while (left.length > 0) words.push(left.pop()!);
    else if (text.startsWith("--")) {
      if (!command.longOptions?.includes(text.slice(2))) throw unknown(text);
      set(text.slice(2), "");
    } else {
      for (let at = 1; at < text.length; at++) {
        const letter = text.charAt(at);
        if (letter === ":" || !command.options!.includes(letter)) throw unknown(`-${letter}`);
        const takesValue = command.options!.includes(`${letter}:`);
        const value = takesValue ? text.slice(at + 1) || left.pop()?.text : "";
        if (value === undefined) throw misuse(`-${letter} needs a value`);
        set(letter, value);
        if (takesValue) break;
      }
    }
  }
  const [minimum, maximum] = command.operands;
  if (words.length < minimum || words.length > maximum)
    throw misuse(words.length < minimum ? "too few operands" : "too many operands");
  command.validate?.({ options, words });
  return { options, words };
}
