import { isUtf8 } from "node:buffer";
import { mainOf, Output, parseImageOrRoot, runInterruptibly, Tool, UsageError, values } from "@inodekit/cli";
import { bufferOf, decode, encode, finish, identify, ROOT_PATH, STANDARD_INPUT, streamFile } from "@inodekit/core";
import { COMMANDS, runStatements } from "./commands";
import { runInteractively } from "./interactive";
import { decodeScript, LineError, parseScript, type Statement } from "./script";
import { Session } from "./session";

function readStandardInput(): Buffer {
  const chunks: Buffer[] = [];
  finish(streamFile(STANDARD_INPUT, (bytes) => chunks.push(Buffer.from(bytes))));
  return Buffer.concat(chunks);
}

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
    identify(image, { ...this.access, warn: undefined, writable: false }).store.close();
    if (path !== ROOT_PATH) {
      const words = ["cd", decode(path)].map((text) => ({ text, isPattern: false }));
      const status = await this.runScript(session, () => [{ line: 1, words }]);
      if (status !== 0) return status;
    }
    if (this.commands.length > 0)
      return this.runScript(session, () => parseScript(this.commands.join("\n").replace(/^\ufeff/, "")));
    if (!new Output(0).isTerminal) return this.runScript(session, () => parseScript(decodeScript(readStandardInput())));
    await runInteractively(session);
    return 0;
  }

  private async runScript(session: Session, read: () => Statement[]): Promise<number> {
    try {
      const statements = read();
      const odd = statements.find(({ words }) => words.some(({ text }) => !isUtf8(bufferOf(encode(text)))));
      if (odd)
        this.console.warn(
          `line ${odd.line}: not UTF-8, so names keep its bytes; if it is text, save the script as UTF-8`,
        );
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
