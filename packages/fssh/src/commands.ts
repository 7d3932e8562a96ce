import { alignedLines, UsageError } from "@inodekit/cli";
import { ATTRIBUTE_COMMANDS } from "./attributes";
import { CHANGING_COMMANDS } from "./changing";
import type { Call, ShellCommand } from "./command";
import { CONTROL_COMMANDS } from "./control";
import { COPYING_COMMANDS } from "./copying";
import { LISTING_COMMANDS } from "./listing";
import { INSPECTING_COMMANDS } from "./inspecting";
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
  ...INSPECTING_COMMANDS,
  ...CHANGING_COMMANDS,
  ...COPYING_COMMANDS,
  ...ATTRIBUTE_COMMANDS,
  ...WHOLE_IMAGE_COMMANDS,
  {
    names: ["help", "?"],
    synopsis: "[COMMAND]",
    description: "List the commands",
    operands: [0, 1],
    validate: ({ words }) => words.map((word) => commandNamed(word.text)),
    run: help,
  },
  ...CONTROL_COMMANDS,
];

export function commandNamed(name: string): ShellCommand {
  const command = COMMANDS.find(({ names }) => names.includes(name.toLowerCase()));
  if (!command) throw new UsageError(`there is no command "${name}"; "help" lists them`);
  return command;
}
