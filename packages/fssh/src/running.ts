// Checks a whole script, and then runs it.
import { OutputClosed, UsageError } from "@inodekit/cli";
import { InodekitError } from "@inodekit/core";
import type { Steps } from "@inodekit/core/internal";
import { type Arguments, readArguments, type ShellCommand } from "./command";
import { commandNamed } from "./commands";
import { FALSE, QUIT } from "./control";
import { readsInput } from "./copying";
import { LineError, type Statement } from "./script";
import type { Session } from "./session";

/** A statement whose command and arguments have been checked. */
export interface Invocation extends Statement, Arguments {
  readonly command: ShellCommand;
  readonly writes: boolean;
  /** Whether a later || in its list handles its failure. */
  readonly isHandled: boolean;
}

export type Program = readonly (readonly Invocation[])[];

function prepareList(list: readonly Statement[], input: { isFree: boolean }): Invocation[] {
  const lastOr = list.findLastIndex(({ operator }) => operator === "||");
  return list.map((statement, index) => {
    try {
      const command = commandNamed(statement.words[0]!.text);
      const given = readArguments(command, statement.words);
      const isHandled = index < lastOr;
      if (isHandled && command.waitsForCommit)
        throw new UsageError(`${command.names[0]} runs after the script is saved, so || cannot handle its failure`);
      if (readsInput(command, given)) {
        if (!input.isFree)
          throw new UsageError(
            'standard input is in use, so "-" cannot be copied in; use it once, with fssh -c, or write ./- for a file',
          );
        input.isFree = false;
      }
      const writes = typeof command.writes === "function" ? command.writes(given.words) : command.writes === true;
      return { ...statement, ...given, command, writes, isHandled };
    } catch (error) {
      throw new LineError(statement.line, error);
    }
  });
}

/**
 * Checks every command that can be reached, so that a mistake on the last line stops the first from running.
 * `inputIsFree` says that the commands do not come from standard input, so one of them may read it.
 */
export function prepare(lists: Iterable<Statement[]>, inputIsFree = false): Program {
  const program: Invocation[][] = [];
  const input = { isFree: inputIsFree };
  for (const list of lists) {
    program.push(prepareList(list, input));
    if (program.at(-1)![0]!.command === QUIT) break;
  }
  return program;
}

function* invoke(session: Session, { command, options, words }: Invocation): Steps {
  try {
    const steps = command.run({ session, options, words });
    if (steps) yield* steps;
  } catch (error) {
    // A closed output, as in `fssh | head`, must not stop the remaining commands.
    if (!(error instanceof OutputClosed)) throw error;
  }
}

/**
 * Runs a list as a shell does: && and || have equal precedence, and each looks at the last command that ran. If that
 * command has failed when the list ends, the list throws its failure. A bug or a usage error is never handled by ||.
 */
function* runList(session: Session, list: readonly Invocation[], run: (invocation: Invocation) => Steps): Steps {
  let failed: { invocation: Invocation; error: LineError } | undefined;
  for (const invocation of list) {
    const { operator, command, words, line } = invocation;
    if (session.exitStatus !== undefined) return;
    if (operator === (failed ? "&&" : "||")) continue;
    // An exit without a status uses the status of the command before it.
    if (failed && command === QUIT && words.length === 0) {
      session.exitStatus = 1;
      break;
    }
    if (failed && failed.invocation.command !== FALSE) session.report(failed.error);
    failed = undefined;
    try {
      yield* run(invocation);
    } catch (error) {
      failed = { invocation, error: new LineError(line, error) };
      if (!(error instanceof InodekitError) || session.exitStatus) break;
    }
    yield;
  }
  if (failed) throw failed.error;
}

/** Runs a script as one transaction. A command whose failure is handled has a transaction of its own within that. */
export function runScript(session: Session, program: Program): Steps {
  function* run(invocation: Invocation): Steps {
    const work = (): Steps => invoke(session, invocation);
    yield* invocation.isHandled ? session.tentatively(invocation.writes, work) : work();
    if (session.exitStatus)
      throw new InodekitError("request", "ECANCELED", `the script exited with status ${session.exitStatus}`);
  }
  return session.atomically(
    program.some((list) => list.some(({ writes }) => writes)),
    function* () {
      for (const list of program) yield* runList(session, list, run);
    },
  );
}

/** Runs a line that was typed at the prompt, where each command commits by itself. */
export function* runTyped(session: Session, program: Program): Steps {
  const run = (invocation: Invocation): Steps =>
    session.atomically(invocation.writes, () => invoke(session, invocation));
  for (const list of program) yield* runList(session, list, run);
}
