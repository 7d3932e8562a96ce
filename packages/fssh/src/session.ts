import type { Console } from "@inodekit/cli";
import { type AccessOptions, type Image, InodekitError, openImage } from "@inodekit/core";
import { PendingCopies, type Steps, transactionSteps } from "@inodekit/core/internal";
import type { Word } from "./script";

export function joinPath(directory: string, name: string): string {
  return directory.endsWith("/") ? directory + name : `${directory}/${name}`;
}

/** What commands share: the image, opened when first needed, and the current directory. */
export class Session {
  cwd = "/";
  hasQuit = false;
  readonly pending = new PendingCopies();
  /** What could not be taken back waits here. */
  afterCommit: ((image: Image) => void) | undefined;
  private opened: Image | undefined;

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
    try {
      if (writes)
        yield* transactionSteps((this.opened = openImage(this.file, { ...this.options, writable: true })), work);
      else yield* work();
      this.pending.publish();
      this.afterCommit?.(this.image);
    } finally {
      this.release();
    }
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

  /** As `path`, with wildcards expanded. One that matches nothing stands for itself. */
  paths(words: readonly Word[]): string[] {
    return words.flatMap((word) => {
      const matches = word.isPattern ? this.image.globSync(this.path(word)) : [];
      return matches.length > 0 ? matches : [this.path(word)];
    });
  }
}
