import type { Console } from "@inodekit/cli";
import { type AccessOptions, type Image, InodekitError, openImage } from "@inodekit/core";
import { PendingCopies, type Steps, transactionSteps } from "@inodekit/core/internal";
import { LineError } from "./script";
import type { Word } from "./words";

export function joinPath(directory: string, name: string): string {
  return directory.endsWith("/") ? directory + name : `${directory}/${name}`;
}

const OUTCOMES = {
  nothing: "nothing was saved",
  copies: "nothing was saved in the image, but the copies that had already appeared on the host remain",
  image: "the script's other changes to the image were saved",
};

/** The state that commands share: the current directory, and the image, which is opened when it is first needed. */
export class Session {
  cwd = "/";
  /** Is set when no further command is to run. */
  exitStatus: number | undefined;
  isInteractive = false;
  readonly pending = new PendingCopies();
  /** Work that cannot be rolled back, and therefore runs after the commit. */
  afterCommit: ((image: Image) => void) | undefined;
  private opened: Image | undefined;
  /** Which part of the last transaction has been saved permanently. */
  private saved: keyof typeof OUTCOMES = "nothing";

  constructor(
    readonly file: string,
    readonly console: Console,
    readonly options: AccessOptions,
  ) {}

  get image(): Image {
    return (this.opened ??= openImage(this.file, this.options));
  }

  /**
   * The open image, which shows uncommitted changes, or else the file's path, which also works if the image is too
   * damaged to open.
   */
  get imageOrFile(): Image | string {
    return this.opened ?? this.file;
  }

  /** Runs commands as one transaction, and keeps the image locked only for that time. */
  *atomically(writes: boolean, work: () => Steps): Steps {
    this.saved = "nothing";
    try {
      if (writes)
        yield* transactionSteps((this.opened = openImage(this.file, { ...this.options, writable: true })), work);
      else yield* work();
      if (writes) this.saved = "image";
      this.pending.publish();
      this.afterCommit?.(this.image);
    } finally {
      if (this.saved === "nothing" && this.pending.hasPublished) this.saved = "copies";
      this.release();
    }
  }

  /** Runs one command within `atomically`. If it fails, none of its changes remain, in the image or on the host. */
  *tentatively(writes: boolean, work: () => Steps): Steps {
    const [cwd, copies] = [this.cwd, this.pending.count];
    try {
      yield* writes ? transactionSteps(this.image, work) : work();
    } catch (error) {
      this.cwd = cwd;
      this.pending.discardAfter(copies);
      throw error;
    }
  }

  /** Reports a failure, with its line if it comes from a script. */
  report(error: unknown, suffix = ""): void {
    if (!(error instanceof LineError)) return this.console.reportError(error, "", suffix);
    this.console.reportError(error.failure, this.isInteractive ? "" : `line ${error.line}: `, suffix);
  }

  /** Reports the failure that ended a script, and whether its changes were saved. */
  reportFailedScript(error: unknown): void {
    this.report(error, `; ${OUTCOMES[this.saved]}`);
  }

  release(): void {
    this.pending.discard();
    this.opened?.close();
    this.opened = this.afterCommit = undefined;
  }

  /** Converts a word to an absolute path. */
  path({ text }: Pick<Word, "text">): string {
    if (text === "") throw new InodekitError("request", "ENOENT", "a path may not be empty");
    return text.startsWith("/") ? text : joinPath(this.cwd, text);
  }

  /**
   * The names that a word's wildcards match, relative if the word is. A word that matches nothing stands for itself.
   */
  expand({ text, pattern }: Word): string[] {
    // If a file has exactly this name, use it. The pattern might not match that file, because it contains escapes.
    const isName = pattern === undefined || (pattern !== text && this.image.existsSync(this.path({ text })));
    const matches = isName ? [] : this.image.globSync(pattern, pattern.startsWith("/") ? {} : { cwd: this.cwd });
    return matches.length > 0 ? matches : [text];
  }

  /** Like `path`, but it expands wildcards. */
  paths(words: readonly Word[]): string[] {
    return words.flatMap((word) => this.expand(word)).map((text) => this.path({ text }));
  }

  /** Like `paths`, for a recursive command. It leaves out the matches of `**` that are inside another match. */
  trees(words: readonly Word[]): string[] {
    return words.flatMap((word) => {
      let top: string | undefined;
      return this.paths([word]).filter((path) => {
        if (top !== undefined && path.startsWith(joinPath(top, "")) && this.image.lstatSync(top).isDirectory())
          return false;
        top = path;
        return true;
      });
    });
  }

  /** Like `paths`, for an operand that must be a single path. */
  onePath(word: Word): string {
    const [path, ...others] = this.paths([word]);
    if (others.length === 0) return path!;
    throw new InodekitError(
      "request",
      "EINVAL",
      `${word.text}: matches ${others.length + 1} names, but only one can be used here`,
    );
  }
}
