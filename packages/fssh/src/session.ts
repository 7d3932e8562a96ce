import type { Console } from "@inodekit/cli";
import {
  type Access,
  type CheckReport,
  checkSource,
  decode,
  examine,
  expandWildcards,
  type HostPath,
  Image,
  imagePath,
  Inspector,
  joinPath,
  openVolume,
  OutputGate,
  refusal,
  reportOf,
  ROOT_PATH,
  type Steps,
  Volume,
} from "@inodekit/core";
import { PendingCopies } from "./pending-copies";
import type { Word } from "./script";

/** What commands share: the image, opened when first needed, and the current directory. */
export class Session {
  cwd = ROOT_PATH;
  hasQuit = false;
  private opened: Image | undefined;
  readonly pending = new PendingCopies();
  readonly gate: OutputGate;

  constructor(
    readonly file: HostPath,
    readonly console: Console,
    private readonly options: Access,
  ) {
    this.gate = new OutputGate([file]);
  }

  get image(): Image {
    return (this.opened ??= new Image(openVolume(this.file, { ...this.options, writable: false })));
  }

  get volume(): Volume {
    return this.image.volume;
  }

  /** Runs commands as one transaction, and holds the image only for that long. */
  *atomically(writes: boolean, work: () => Steps): Steps {
    try {
      if (writes) {
        this.opened = new Image(openVolume(this.file, { ...this.options, writable: true }));
        yield* this.volume.transactSteps(work);
      } else yield* work();
      this.pending.publish();
    } finally {
      this.pending.discard();
      this.opened?.close();
      this.opened = undefined;
    }
  }

  /** A word as a path from the root. */
  path({ text }: Pick<Word, "text">): string {
    if (text === "") throw refusal("ENOENT", "a path may not be empty");
    return text.startsWith("/") ? text : joinPath(decode(this.cwd), text);
  }

  /** As `path`, with wildcards expanded. */
  paths(words: readonly Word[]): string[] {
    return words.flatMap((word) =>
      word.isPattern ? expandWildcards(this.volume, imagePath(this.path(word))).map(decode) : [this.path(word)],
    );
  }

  /** Sees uncommitted changes if there are any, and otherwise works even where the image cannot be opened. */
  check(): CheckReport {
    const { opened } = this;
    return opened
      ? reportOf(
          opened.format,
          examine(() => opened.volume.settled()),
        )
      : checkSource(this.file, this.options);
  }

  inspect(look: (inspector: Inspector) => void): void {
    const inspector = this.opened ? Inspector.over(this.volume) : Inspector.open(this.file, this.options);
    try {
      look(inspector);
    } finally {
      if (!this.opened) inspector.close();
    }
  }
}
