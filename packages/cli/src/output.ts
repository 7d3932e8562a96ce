import { codeOf, printable, writeToStream } from "@inodekit/core/internal";

const FLUSH_CHARACTERS = 64 * 1024;

/** Thrown to stop writing file content after the reader has closed the pipe. */
export class OutputClosed extends Error {}

/**
 * Standard output or standard error, buffered and synchronous. It writes to the descriptor directly, because opening
 * process.stdout would make a pipe non-blocking. After the reader closes the pipe, as `head` does, output is discarded.
 */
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

  /** Writes one line, and escapes any characters that could control a terminal. */
  line(text = ""): void {
    this.unescaped(`${printable(text)}\n`);
  }

  lines(lines: Iterable<string>): void {
    for (const line of lines) this.line(line);
  }

  json(value: unknown): void {
    this.unescaped(`${jsonText(value)}\n`);
  }

  /** Writes text without escaping it. The caller must already have escaped everything that came from an image. */
  unescaped(text: string): void {
    this.pending += text;
    if (this.pending.length >= FLUSH_CHARACTERS) this.flush();
  }

  /** Writes file content unchanged. */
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

/** Returns JSON that is also safe to print on a terminal. A byte that is not UTF-8 appears as one of \udc80 to \udcff. */
export function jsonText(value: unknown): string {
  return printable(JSON.stringify(value), (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" };

/** Escapes text or an attribute's value for HTML or XML. XML cannot represent U+FFFE or U+FFFF, so they become U+FFFD. */
export function escapeMarkup(text: string): string {
  return printable(text).replace(/[&<>"'\ufffe\uffff]/g, (character) => ENTITIES[character] ?? "\ufffd");
}
