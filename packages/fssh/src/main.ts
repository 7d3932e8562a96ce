import { programOf, Output, parseImageOrRoot, runInterruptibly, Tool, UsageError, values } from "@inodekit/cli";
import { inspectImage } from "@inodekit/core";
import { readTypedText, strayByteWarning } from "@inodekit/core/internal";
import { COMMANDS } from "./commands";
import { runInteractively } from "./interactive";
import { prepare, type Program, runScript } from "./running";
import { parseScript } from "./script";
import { Session } from "./session";

class Fssh extends Tool {
  static override usage = Tool.Usage({
    description: "A shell for an image: make, move, link and remove files, and look around.",
    details: `
      Commands: ${COMMANDS.map(({ names }) => names[0]).join(", ")}. "help" describes them.

      Quotes, wildcards, comments, ";", "&&" and "||" work as in sh. Other shell syntax is refused.

      A script, from -c or standard input, is one transaction: at the first error that "||" does not handle, it names
      the line and saves nothing. At a terminal each command commits by itself.`,
    examples: [
      ["Work at a prompt, with history and completion", "$0 disk.img"],
      ["Two changes, both or neither", "$0 disk.img -c 'mkdir /a; ln /x /a/y'"],
      ["Run a script", "$0 disk.img < setup.txt"],
    ],
  });

  readonly synopsis = "[-c COMMANDS] IMAGE";
  commands = values("-c,--command", "COMMANDS", "Run these, parted by ; or new lines, and stop");

  async execute(): Promise<number> {
    const [operand, ...extra] = this.operands;
    if (operand === undefined || extra.length > 0) throw new UsageError("name one image");
    const { image, path } = parseImageOrRoot(operand);
    const session = new Session(image, this.console, this.access);
    // What is no image is refused before any command is read.
    inspectImage(image, { ...this.access, onWarning: undefined, views: {} });
    if (path !== "/") {
      const status = await this.run(session, () => prepare([[{ line: 1, words: [{ text: "cd" }, { text: path }] }]]));
      if (status !== 0) return status;
    }
    if (this.commands.length > 0) return this.run(session, () => prepare(parseScript(this.commands.join("\n")), true));
    if (!new Output(0).isTerminal)
      return this.run(session, () => prepare(parseScript(readTypedText("-", "the script"))));
    await runInteractively(session);
    return session.exitStatus ?? 0;
  }

  private async run(session: Session, read: () => Program): Promise<number> {
    try {
      const program = read();
      for (const { line, words } of program.flat()) {
        const warning = strayByteWarning(words.map((word) => word.text).join(" "));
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
