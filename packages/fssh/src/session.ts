import { resolve, sep } from "node:path";
import type { Console } from "@inodekit/cli";
import {
  type Access,
  type CheckReport,
  checkSource,
  decode,
  encode,
  examine,
  expandWildcards,
  type HostPath,
  hostPath,
  HostSink,
  Image,
  imagePath,
  Inspector,
  joinPath,
  openVolume,
  refusal,
  reportOf,
  ROOT_PATH,
  type Steps,
  Volume,
} from "@inodekit/core";
import type { Word } from "./script";

/** What commands share: the image, opened when first needed, and the current directory. */
export class Session {
  cwd = ROOT_PATH;
  hasQuit = false;
  private opened: Image | undefined;
  /** Copies to the host, which appear there only when the image commits. */
  private readonly pendingCopies: HostSink[] = [];

  constructor(
    readonly file: HostPath,
    readonly console: Console,
    private readonly options: Access,
  ) {}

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
      for (const copy of this.pendingCopies) copy.publish();
    } finally {
      for (const copy of this.pendingCopies.splice(0)) copy.discard();
      this.opened?.close();
      this.opened = undefined;
    }
  }

  readonly hold = (copy: HostSink): void => void this.pendingCopies.push(copy);

  /** A host path that a command is about to use. Copies still pending at or above it are published first. */
  host(word: Word): HostPath {
    const path = hostPath(word.text);
    const full = (of: string): string => resolve(encode(process.cwd()), of) + sep;
    const dependsOn = (destination: HostPath): boolean => full(path).startsWith(full(destination));
    for (const copy of this.pendingCopies) if (copy.destinations.some(dependsOn)) copy.publish();
    return path;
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
