import { alignedLines, OutputClosed, UsageError } from "@inodekit/cli";
import type { Steps } from "@inodekit/core/internal";
import { ATTRIBUTE_COMMANDS } from "./attributes";
import { CHANGING_COMMANDS } from "./changing";
import { type Call, readCall, type ShellCommand } from "./command";
import { COPYING_COMMANDS } from "./copying";
import { LISTING_COMMANDS } from "./listing";
import { LOOKING_COMMANDS } from "./looking";
import { LineError, type Statement } from "./script";
import { Session } from "./session";
import { WHOLE_IMAGE_COMMANDS } from "./whole-image";

function help({ session, words }: Call): void {
  const shown = words.length > 0 ? words.map((word) => commandNamed(word.text)) : COMMANDS;
  const rows = shown.map(({ names: [name, ...others], synopsis, description }) => [
    `${name} ${synopsis}`,
    description + (others.length > 0 ? ` (also: ${others.join(", ")})` : ""),
  ]);
  session.console.out.lines(alignedLines(rows, [false, false]));
}

export const COMMANDS: readonly ShellCommand[] = [
  ...LISTING_COMMANDS,
  ...LOOKING_COMMANDS,
  ...CHANGING_COMMANDS,
  ...COPYING_COMMANDS,
  ...ATTRIBUTE_COMMANDS,
  ...WHOLE_IMAGE_COMMANDS,
  { names: ["help", "?"], synopsis: "[COMMAND]", description: "List the commands", operands: [0, 1], run: help },
  {
    names: ["quit", "exit"],
    synopsis: "",
    description: "Stop here, keeping what was done",
    operands: [0, 0],
    run: ({ session }) => void (session.hasQuit = true),
  },
];

export function commandNamed(name: string): ShellCommand {
  const command = COMMANDS.find(({ names }) => names.includes(name.toLowerCase()));
  if (!command) throw new UsageError(`there is no command "${name}"; "help" lists them`);
  return command;
}

/** Runs statements as one transaction. All are read first, so a slip on the last line stops the first from running. */
export function runStatements(session: Session, statements: readonly Statement[]): Steps {
  const calls: (Omit<Call, "session"> & { command: ShellCommand; line: number })[] = [];
  for (const { line, words } of statements) {
    try {
      const command = commandNamed(words[0]!.text);
      calls.push({ command, line, ...readCall(command, words) });
      if (command.names.includes("quit")) break;
    } catch (error) {
      throw new LineError(line, error);
    }
  }
  return session.atomically(
    calls.some(({ command: { writes }, words }) => (typeof writes === "function" ? writes(words) : writes)),
    function* () {
      for (const { command, line, options, words } of calls) {
        try {
          const steps = command.run({ session, options, words });
          if (steps) yield* steps;
        } catch (error) {
          // That nobody reads the output any more is no reason to abandon the rest.
          if (!(error instanceof OutputClosed)) throw new LineError(line, error);
        }
        yield;
      }
    },
  );
}
