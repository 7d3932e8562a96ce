import { UsageError } from "@inodekit/cli";
import type { Steps } from "@inodekit/core/internal";
import type { Word } from "./script";
import { Session } from "./session";

export interface Call {
  readonly session: Session;
  /** The option letters given, with their values. */
  readonly options: ReadonlyMap<string, string>;
  readonly words: readonly Word[];
}

export interface ShellCommand {
  /** The first is its own name; the others are the courses' spellings. */
  readonly names: readonly string[];
  readonly synopsis: string;
  readonly description: string;
  /** Option letters as getopt takes them: a colon follows one that has a value. */
  readonly options?: string;
  readonly longOptions?: readonly string[];
  readonly operands: readonly [least: number, most: number];
  readonly writes?: boolean | ((words: readonly Word[]) => boolean);
  /** The operand that is a host path, for completion. */
  readonly hostOperand?: number;
  run(call: Call): Steps | void;
}

/** Takes the options that lead a command's words, and checks how many operands are left. */
export function readCall(command: ShellCommand, [name, ...given]: readonly Word[]): Omit<Call, "session"> {
  const misuse = (fault: string): UsageError =>
    new UsageError(`${name?.text}: ${fault}; usage: ${name?.text} ${command.synopsis}`.trim());
  const options = new Map<string, string>();
  const words = [...given];
  while (command.options !== undefined && /^-./.test(words[0]?.text ?? "")) {
    const { text } = words.shift()!;
    if (text === "--") break;
    if (text.startsWith("--")) {
      if (!command.longOptions?.includes(text.slice(2))) throw misuse(`unknown option ${text}`);
      options.set(text.slice(2), "");
      continue;
    }
    for (let at = 1; at < text.length; at++) {
      const letter = text.charAt(at);
      if (letter === ":" || !command.options.includes(letter)) throw misuse(`unknown option -${letter}`);
      const takesValue = command.options.includes(`${letter}:`);
      options.set(letter, takesValue ? text.slice(at + 1) || (words.shift()?.text ?? "") : "");
      if (takesValue) break;
    }
  }
  const [least, most] = command.operands;
  if (words.length < least || words.length > most)
    throw misuse(words.length < least ? "too few operands" : "too many operands");
  return { options, words };
}
