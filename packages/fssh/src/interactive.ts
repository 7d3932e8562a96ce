import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runInterruptibly } from "@inodekit/cli";
import { admitReport, codeOf, OutputRefusal, printable } from "@inodekit/core/internal";
import { complete } from "./completion";
import { prepare, runTyped } from "./running";
import { LineError, parseScript, UnfinishedCommand } from "./script";
import { Session } from "./session";

const HISTORY_LINES = 500;
const NO_HISTORY_FILE = ["ENOENT", "EACCES", "EROFS", "EISDIR", "ENOTDIR", "EPERM", "ENOSPC"];

const HISTORY_FILE = { noun: "a history of commands", start: /^[^\0]*$/, streams: true };

/** Ignores the errors of a history file that cannot be used, because the shell also works without a history. */
function ignoringHistoryErrors<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (NO_HISTORY_FILE.includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

/** The path of the history file, or undefined if no history can be kept. */
function historyFile({ file, console }: Session): string | Buffer | undefined {
  const path =
    process.env["FSSH_HISTORY"] ?? join((require("node:os") as typeof import("node:os")).homedir(), ".fssh_history");
  try {
    // A history is read and then written again, which a stream does not allow.
    if (path === "-" || statSync(path, { throwIfNoEntry: false })?.isFIFO())
      throw new OutputRefusal("EINVAL", `${path}: is a pipe, so no history is kept; set FSSH_HISTORY to a file`);
    return admitReport(path, HISTORY_FILE, { images: [file] })?.path;
  } catch (error) {
    if (error instanceof OutputRefusal) console.reportError(error);
    return undefined;
  }
}

/**
 * Runs the typed text and returns true, or returns false if the text needs another line. An error skips the rest of the
 * text, but does not end the shell.
 */
async function runText(session: Session, text: string): Promise<boolean> {
  try {
    await runInterruptibly(runTyped(session, prepare(parseScript(text))));
  } catch (error) {
    if (error instanceof LineError && error.failure instanceof UnfinishedCommand) return false;
    session.report(error);
  }
  session.console.out.flush();
  return true;
}

/** The image is open only while a command runs, so an idle shell does not keep it locked. */
export async function runInteractively(session: Session): Promise<void> {
  const { createInterface } = require("node:readline") as typeof import("node:readline");
  const history = historyFile(session);
  const saved = (history && ignoringHistoryErrors(() => readFileSync(history, "utf8"))) ?? "";
  const terminal = createInterface({
    input: process.stdin,
    output: process.stdout,
    history: saved.split("\n").filter(Boolean).toReversed(),
    historySize: HISTORY_LINES,
    completer: (line: string) => complete(session, line),
  });
  session.isInteractive = true;
  let isOpen = true;
  /** The lines so far of a command that is not complete. */
  let unfinished = "";
  const prompt = (): void => {
    terminal.setPrompt(unfinished ? "> " : printable(`${session.file}:${session.cwd}> `));
    if (isOpen) terminal.prompt();
  };
  terminal.on("close", () => (isOpen = false));
  terminal.on("history", (lines) => {
    if (history)
      ignoringHistoryErrors(() => writeFileSync(history, `${lines.toReversed().join("\n")}\n`, { mode: 0o600 }));
  });
  terminal.on("SIGINT", () => {
    terminal.write(null, { ctrl: true, name: "e" });
    terminal.write(null, { ctrl: true, name: "u" });
    process.stdout.write("^C\n");
    unfinished = "";
    prompt();
  });

  prompt();
  for await (const line of terminal) {
    // In raw mode Ctrl-C is only a key, and could not stop a long command.
    process.stdin.setRawMode(false);
    const text = unfinished + line;
    unfinished = (await runText(session, text)) ? "" : `${text}\n`;
    if (session.exitStatus !== undefined) break;
    process.stdin.setRawMode(isOpen && terminal.terminal);
    prompt();
  }
  if (session.exitStatus === undefined) session.console.out.line();
  if (unfinished) session.console.warn("the last command was not finished, and did not run");
  terminal.close();
}
