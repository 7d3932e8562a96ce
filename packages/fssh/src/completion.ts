import { readdirSync } from "node:fs";
import { printable } from "@inodekit/core/internal";
import { commandNamed, COMMANDS } from "./commands";
import { parseScript } from "./script";
import { Session } from "./session";

/** The last word of a line as typed so far, with its backslashes. */
const LAST_WORD = /(?:[^\s;&|\\]|\\.)*$/;

function escapeWord(text: string): string {
  return text.replace(/[\s;'"\\#*?[&|<>()$`{]|^~/g, "\\$&");
}

function namesIn(session: Session, directory: string, isHost: boolean): string[] {
  const withSlash = (entry: { name: string; isDirectory(): boolean }): string =>
    entry.name + (entry.isDirectory() ? "/" : "");
  if (isHost) return readdirSync(directory || ".", { withFileTypes: true }).map(withSlash);
  try {
    return session.image.readdirSync(session.path({ text: directory || "." }), { withFileTypes: true }).map(withSlash);
  } finally {
    session.release();
  }
}

/** Completes a command's name, or a path in the image or on the host, in the form that readline takes. */
export function complete(session: Session, line: string): [string[], string] {
  const typed = LAST_WORD.exec(line)?.[0] ?? "";
  const before = line
    .slice(0, line.length - typed.length)
    .split(/(?<!\\)[;&|]/)
    .at(-1)!;
  try {
    const [list] = parseScript(before);
    const [name, ...earlier] = list?.[0]?.words ?? [];
    if (!name)
      return [
        COMMANDS.flatMap(({ names }) => names.filter((each) => each.startsWith(typed)).map((each) => `${each} `)),
        typed,
      ];
    const isHost = commandNamed(name.text).hostOperand === earlier.filter((word) => !word.text.startsWith("-")).length;
    const text = typed.replace(/\\(.)/g, "$1");
    const directory = text.slice(0, text.lastIndexOf("/") + 1);
    const paths = namesIn(session, directory, isHost).map((each) => directory + each);
    // Readline echoes what it completes, so a name that could control the terminal is not offered.
    return [paths.filter((path) => path.startsWith(text) && printable(path) === path).map(escapeWord), typed];
  } catch {
    return [[], typed];
  }
}
