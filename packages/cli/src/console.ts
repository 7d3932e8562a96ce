import { InodekitError } from "@inodekit/core";
import { codeOf } from "@inodekit/core/internal";
import { Output } from "./output";
import { UsageError } from "./usage-error";

/** A tool's name, with its standard output and standard error. */
export class Console {
  readonly out = new Output(1);
  readonly err = new Output(2);

  constructor(readonly name: string) {}

  /** Prints one line on standard error. Standard output is flushed first, so that the two appear in order. */
  readonly warn = (message: string): void => {
    this.out.flush();
    this.err.line(`${this.name}: ${message}`);
    this.err.flush();
  };

  /** Prints an error on one line. If the error lists several separate problems, each gets a line before it. */
  reportError(error: unknown, prefix = "", suffix = ""): void {
    if (error instanceof InodekitError) for (const detail of error.details ?? []) this.warn(prefix + detail.message);
    const message = error instanceof Error ? error.message : String(error);
    const isExpected =
      error instanceof InodekitError || error instanceof UsageError || codeOf(error)?.match(/^E[A-Z]+$/);
    if (!isExpected && process.env["INODEKIT_DEBUG"]) throw error;
    this.warn(
      prefix +
        (isExpected ? message : `internal error: ${message}; set INODEKIT_DEBUG=1 for details to report`) +
        suffix,
    );
  }
}
