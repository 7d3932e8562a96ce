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

/** What commands share: the image, opened when first needed, and the current directory. */
export class Session {
  cwd = "/";
  /** Set once the commands are to stop. */
  exitStatus: number | undefined;
  isInteractive = false;
  readonly pending = new PendingCopies();
  /** What could not be taken back waits here. */
  afterCommit: ((image: Image) => void) | undefined;
  private opened: Image | undefined;
  /** How much of the last transaction stands, whatever happens next. */
  private saved: keyof typeof OUTCOMES = "nothing";

  constructor(
    readonly file: string,
    readonly console: Console,
    readonly options: AccessOptions,
  ) {}

  get image(): Image {
    return (this.opened ??= openImage(this.file, this.options));
  }

  /** Shows uncommitted changes if there are any, and otherwise serves even where the image cannot be opened. */
  get imageOrFile(): Image | string {
    return this.opened ?? this.file;
  }

  /** Runs commands as one transaction, and holds the image only for that long. */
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

  /** Tells of a failure, with its line if it comes from a script. */
  report(error: unknown, suffix = ""): void {
    if (!(error instanceof LineError)) return this.console.complain(error, "", suffix);
    this.console.complain(error.failure, this.isInteractive ? "" : `line ${error.line}: `, suffix);
  }

  /** Tells of the failure that ended a script, and of what became of its changes. */
  reportFailedScript(error: unknown): void {
    this.report(error, `; ${OUTCOMES[this.saved]}`);
  }

  release(): void {
    this.pending.discard();
    this.opened?.close();
    this.opened = this.afterCommit = undefined;
  }

  /** A word as a path from the root. */
  path({ text }: Pick<Word, "text">): string {
    if (text === "") throw new InodekitError("request", "ENOENT", "a path may not be empty");
    return text.startsWith("/") ? text : joinPath(this.cwd, text);
  }

  /** The names that a word's wildcards match, relative if the word is. A word that matches nothing stands for itself. */
  expand({ text, pattern }: Word): string[] {
    // A name that exists as written is taken as written, which the escapes in the pattern would hide.
    const isName = pattern === undefined || (pattern !== text && this.image.existsSync(this.path({ text })));
    const matches = isName ? [] : this.image.globSync(pattern, pattern.startsWith("/") ? {} : { cwd: this.cwd });
    return matches.length > 0 ? matches : [text];
  }

  /** As `path`, with wildcards expanded. */
  paths(words: readonly Word[]): string[] {
    return words.flatMap((word) => this.expand(word)).map((text) => this.path({ text }));
  }

  /** As `paths`, for a command that takes directories whole. `**` also matches what they hold, which is left out. */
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

  /** As `paths`, for an operand that must be a single path. */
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
