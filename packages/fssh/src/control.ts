// The commands that work on the script, and not on the image.
import { parseCount, UsageError } from "@inodekit/cli";
import { InodekitError } from "@inodekit/core";
import { printable } from "@inodekit/core/internal";
import type { Arguments, Call, ShellCommand } from "./command";

const LARGEST_STATUS = 255;

function statusIn({ words: [word] }: Arguments): number {
  const status = word ? parseCount(word.text, "exit status") : 0;
  if (status > LARGEST_STATUS) throw new UsageError(`an exit status may be at most ${LARGEST_STATUS}`);
  return status;
}

function echo({ session, words }: Call): void {
  const endsLine = words[0]?.text !== "-n";
  const texts = words
    .slice(endsLine ? 0 : 1)
    .flatMap((word) => session.expand(word).map((name) => (name === word.text ? name : printable(name))));
  session.console.out.unescaped(texts.join(" ") + (endsLine ? "\n" : ""));
}

function validateEcho({ words }: Arguments): void {
  const option = words[words[0]?.text === "-n" ? 1 : 0]?.text ?? "";
  if (/^-[neE]+$/.test(option)) throw new UsageError(`echo: ${option} is not supported; it takes only one -n`);
}

export const FALSE: ShellCommand = {
  names: ["false"],
  synopsis: "",
  description: "Do nothing, and fail",
  operands: [0, 0],
  run() {
    throw new InodekitError("request", "ECANCELED", "false: the command failed");
  },
};

export const QUIT: ShellCommand = {
  names: ["quit", "exit"],
  synopsis: "[STATUS]",
  description: "Stop and save the changes; in a script, a status other than 0 discards them",
  operands: [0, 1],
  validate: statusIn,
  run: (call) => void (call.session.exitStatus = statusIn(call)),
};

export const CONTROL_COMMANDS: ShellCommand[] = [
  {
    names: ["echo"],
    synopsis: "[-n] [WORD...]",
    description: "Print words; with -n, print no newline",
    operands: [0, Infinity],
    validate: validateEcho,
    run: echo,
  },
  {
    names: ["true", ":"],
    synopsis: "",
    description: "Do nothing, and succeed, as in: rm x || true",
    operands: [0, 0],
    run() {},
  },
  FALSE,
  QUIT,
];
