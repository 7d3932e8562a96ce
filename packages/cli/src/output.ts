import { codeOf, printable, writeToStream } from "@inodekit/core/internal";

const FLUSH_CHARACTERS = 64 * 1024;

/** Thrown to stop streaming once nobody reads any more. */
export class OutputClosed extends Error {}

/** Standard output or error, buffered and synchronous. Once the reader has gone, as with `| head`, it drops the rest. */
export class Output {
  isClosed = false;
  private pending = "";

  constructor(readonly fd: number) {}

  get isTerminal(): boolean {
    return (require("node:tty") as typeof import("node:tty")).isatty(this.fd);
  }

  get isColoured(): boolean {
    return this.isTerminal && !process.env["NO_COLOR"] && process.env["TERM"] !== "dumb";
  }

  get columns(): number {
    return (this.isTerminal && process.stdout.columns) || Number(process.env["COLUMNS"]) || 80;
  }

  /** One line, with anything that could control a terminal escaped. */
  line(text = ""): void {
    this.trusted(`${printable(text)}\n`);
  }

  lines(lines: Iterable<string>): void {
    for (const line of lines) this.line(line);
  }

  json(value: unknown): void {
    this.trusted(`${jsonText(value)}\n`);
  }

  /** Text that holds nothing unescaped from an image. */
  trusted(text: string): void {
    this.pending += text;
    if (this.pending.length >= FLUSH_CHARACTERS) this.flush();
  }

  /** File content, unchanged. */
  bytes(bytes: Uint8Array): void {
    this.flush();
    this.send(bytes);
    if (this.isClosed) throw new OutputClosed();
  }

  flush(): void {
    const text = this.pending;
    this.pending = "";
    if (text !== "") this.send(Buffer.from(text));
  }

  private send(bytes: Uint8Array): void {
    if (this.isClosed) return;
    try {
      writeToStream(this.fd, bytes);
    } catch (error) {
      this.isClosed = true;
      if (codeOf(error) !== "EPIPE" && this.fd !== 2) throw error;
    }
  }
}

/** JSON that is also safe on a terminal. A byte that is not UTF-8 appears as one of \udc80 to \udcff. */
export function jsonText(value: unknown): string {
  return printable(JSON.stringify(value), (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" };

/** For HTML or XML, as text or as an attribute's value. XML has no way at all to write the last two characters. */
export function escapeMarkup(text: string): string {
  return printable(text).replace(/[&<>"'\ufffe\uffff]/g, (character) => ENTITIES[character] ?? "\ufffd");
}
