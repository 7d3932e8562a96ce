import { mainOf, Output, parseImageOrRoot, runInterruptibly, Tool, UsageError, values } from "@inodekit/cli";
import { inspectImage } from "@inodekit/core";
import { readTypedText, strayByteWarning } from "@inodekit/core/internal";
import { COMMANDS, runStatements } from "./commands";
import { runInteractively } from "./interactive";
import { LineError, parseScript, type Statement } from "./script";
import { Session } from "./session";

class Fssh extends Tool {
  static override usage = Tool.Usage({
    description: "A shell for an image: make, move, link and remove files, and look around.",
    details: `
      Commands: ${COMMANDS.map(({ names }) => names[0]).join(", ")}. "help" describes them.

      A script, from -c or standard input, is one transaction: at the first error it names the line and changes
      nothing. At a terminal each command commits by itself.`,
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
      const words = ["cd", path].map((text) => ({ text, isPattern: false }));
      const status = await this.runScript(session, () => [{ line: 1, words }]);
      if (status !== 0) return status;
    }
    if (this.commands.length > 0) return this.runScript(session, () => parseScript(this.commands.join("\n")));
    if (!new Output(0).isTerminal) return this.runScript(session, () => parseScript(readTypedText("-", "the script")));
    await runInteractively(session);
    return 0;
  }

  private async runScript(session: Session, read: () => Statement[]): Promise<number> {
    try {
      const statements = read();
      for (const { line, words } of statements) {
        const warning = strayByteWarning(words.map((word) => word.text).join(" "));
        if (warning) this.console.warn(`line ${line}: ${warning}`);
      }
      await runInterruptibly(runStatements(session, statements));
      return 0;
    } catch (error) {
      if (!(error instanceof LineError)) throw error;
      this.console.complain(error.failure, `line ${error.line}: `);
      return this.failureStatus;
    }
  }
}

export const main = mainOf("fssh", Fssh);
