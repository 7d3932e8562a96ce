import {
  type ExitStatus,
  programOf,
  Output,
  parseImageOrRoot,
  runInterruptibly,
  Tool,
  UsageError,
  values,
} from "@inodekit/cli";
import { inspectImage } from "@inodekit/core";
import { readTextFile, invalidUtf8Warning } from "@inodekit/core/internal";
import { COMMANDS } from "./commands";
import { runInteractively } from "./interactive";
import { prepare, type Program, runScript } from "./running";
import { parseScript } from "./script";
import { Session } from "./session";

class Fssh extends Tool {
  static override usage = Tool.Usage({
    description: "Run a shell inside an image, to create, move, link, remove and examine its files.",
    details: `
      The commands are: ${COMMANDS.map(({ names }) => names[0]).join(", ")}. The "help" command describes them.

      Quotes, wildcards, comments, ";", "&&" and "||" work as in sh. Other shell syntax is refused.

      A script, from -c or from standard input, is one transaction. At the first error that "||" does not handle, fssh
      reports the line and saves no changes. At a terminal, the changes of each command are saved when it finishes.`,
    examples: [
      ["Work at a prompt, with history and completion", "$0 disk.img"],
      ["Make two changes, so that both or neither are saved", "$0 disk.img -c 'mkdir /a; ln /x /a/y'"],
      ["Run a script", "$0 disk.img < setup.txt"],
    ],
  });

  readonly synopsis = "[-c COMMANDS] IMAGE";
  override readonly exitStatuses: readonly ExitStatus[] = [
    [0, "The commands succeeded."],
    [1, 'A command failed. The "exit" command can choose another status.'],
    [2, "The command line is wrong."],
  ];
  commands = values("-c,--command", "COMMANDS", "Run these commands, separated by ; or newlines, and exit");

  async execute(): Promise<number> {
    const [operand, ...extra] = this.operands;
    if (operand === undefined || extra.length > 0) throw new UsageError("name one image");
    const { image, path } = parseImageOrRoot(operand);
    const session = new Session(image, this.console, this.access);
    // Open the image now, so that a file that is not an image is refused before any command is read.
    inspectImage(image, { ...this.access, onWarning: undefined, views: {} });
    if (path !== "/") {
      const status = await this.run(session, () => prepare([[{ line: 1, words: [{ text: "cd" }, { text: path }] }]]));
      if (status !== 0) return status;
    }
    if (this.commands.length > 0) return this.run(session, () => prepare(parseScript(this.commands.join("\n")), true));
    if (!new Output(0).isTerminal)
      return this.run(session, () => prepare(parseScript(readTextFile("-", "the script"))));
    await runInteractively(session);
    return session.exitStatus ?? 0;
  }

  private async run(session: Session, read: () => Program): Promise<number> {
    try {
      const program = read();
      for (const { line, words } of program.flat()) {
        const warning = invalidUtf8Warning(words.map((word) => word.text).join(" "));
        if (warning) this.console.warn(`line ${line}: ${warning}`);
      }
      await runInterruptibly(runScript(session, program));
      return 0;
    } catch (error) {
      session.reportFailedScript(error);
      return session.exitStatus || this.failureStatus;
    }
  }
}

export const { main, describe } = programOf("fssh", Fssh);
