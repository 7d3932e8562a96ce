import { InodekitError, refusal, tolerating } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { expectLeftovers } from "../host/leftovers";
import { allocateZeros, type Device } from "./device";
import { COVERAGE, Journal, kindOfJournal } from "./journal";
import { type Change, type NewLength, type ReaderGate, setLength, type Store, writeChanges } from "./store";

/** The place beside an image where its journal goes. */
export interface JournalHome {
  /** What messages call the journal. */
  readonly label: string;
  /** A "stranger" is something there that is no regular file. */
  open(): Device | "stranger" | undefined;
  create(): Device;
  remove(): void;
  /** Makes the last creation or removal durable. */
  sync(): void;
  scratch(): Device;
}

function staleJournal(home: JournalHome): string {
  return `${home.label} was left by a command on other contents, and is not applied; delete it, or put back the image that it belongs to`;
}

function strangerAt(home: JournalHome): string {
  return `${home.label} is not a journal of inodekit's, and is left alone; the image cannot be changed until it is renamed`;
}

interface Left {
  readonly file: Device;
  /** Undefined if it is torn, which means that the image was not yet touched. */
  readonly journal: Journal | undefined;
}

/** What bears the journal's name, if anything does. */
function readJournal(home: JournalHome): Left | "stranger" | undefined {
  const file = home.open();
  if (file === undefined || file === "stranger") return file;
  try {
    if (kindOfJournal(file) === "journal") return { file, journal: Journal.read(file) };
  } catch (error) {
    file.close();
    throw error;
  }
  file.close();
  return "stranger";
}

/** The last committed state of an image, for a reader. Nothing is written. */
export function committedView(image: Device, home: JournalHome, warn?: (message: string) => void): Device {
  const left = readJournal(home);
  if (left === "stranger") warn?.(strangerAt(home));
  if (left === "stranger" || !left) return image;
  if (left.journal?.matches(image, "partly")) return left.journal.viewBefore(image);
  if (left.journal && !left.journal.isCompleteIn(image)) warn?.(staleJournal(home));
  left.file.close();
  return image;
}

/** A journal can outlive its image, and must not meet the next of that name. */
export function discardJournal(home: JournalHome, warn?: (message: string) => void): void {
  const left = readJournal(home);
  if (left === "stranger") warn?.(strangerAt(home));
  if (left === "stranger" || !left) return;
  left.file.close();
  home.remove();
}

/**
 * Commits through a journal that is written ahead of the image. The commit takes effect when the journal is removed:
 * while it exists, the image counts as being in the state before. A commit that shortens the file takes effect
 * earlier, at the truncation, because the journal does not hold the bytes that are cut off.
 */
export class JournaledStore implements Store {
  readonly writable = true;
  readonly unpublished = false;
  /** A failed commit could not be taken back, so the image is not as this process believes. */
  private needsRecovery = false;
  private isDurable = true;
  /** Something with the journal's name remains, which does not describe the image. The next commit deals with it. */
  private hasLeftover = false;

  constructor(
    private readonly image: Device,
    private readonly home: JournalHome,
    readonly gate?: ReaderGate,
  ) {}

  get device(): Device {
    if (this.needsRecovery) throw new InodekitError("io", "EIO", "a commit failed; open the image again to recover it");
    return this.image;
  }

  /** Takes back the commit that a crash cut short, if there is one. Any other file there stops all but `replacing`. */
  recover(replacing = false): void {
    const { image, home, gate } = this;
    const left = readJournal(home);
    if (left === "stranger" && !replacing) throw refusal("EEXIST", strangerAt(home));
    this.hasLeftover = left !== undefined;
    if (left === "stranger" || !left) return;
    try {
      const isComplete = left.journal?.isCompleteIn(image);
      if (!isComplete && left.journal?.matches(image, "partly") === false) {
        if (replacing) return;
        throw refusal("ESTALE", staleJournal(home));
      }
      if (gate) finish(gate.excludeReaders());
      expectLeftovers();
      if (isComplete) image.sync();
      else left.journal?.rollBack(image);
      this.removeJournal();
    } finally {
      left.file.close();
      gate?.admitReaders();
    }
  }

  *commit(changes: Iterable<Change>, newLength?: NewLength): Steps {
    const { device: image, home, gate } = this;
    const length = newLength?.length ?? image.size;
    const shrinks = length < image.size;
    // New data went straight to free blocks. It must be safe before anything points at it.
    image.sync();
    if (gate) yield* gate.excludeReaders();
    expectLeftovers();
    if (this.hasLeftover) this.removeLeftover();
    const file = home.create();
    let journal: Journal | undefined;
    let isCommitted = false;
    try {
      const written = yield* Journal.write(file, image, changes, COVERAGE.sampled, length);
      file.sync();
      home.sync();
      journal = written;
      if (!shrinks) setLength(image, length);
      yield* allocateZeros(image, [...(newLength?.zeros ?? []), ...journal.idleZeros]);
      writeChanges(image, journal.changes("after"));
      image.sync();
      if (shrinks) setLength(image, length);
      else home.remove();
      isCommitted = true;
    } finally {
      if (!isCommitted) this.takeBack(journal);
      file.close();
    }
    // The commit stands by now. If the rest fails, a power cut may still take it back, but whole.
    this.hasLeftover = shrinks;
    this.isDurable = false;
    tolerating(["EIO", "ENOSPC"], () => {
      if (shrinks) {
        image.sync();
        this.removeJournal();
      } else home.sync();
      this.isDurable = true;
    });
  }

  mayBeRolledBack(): boolean {
    return !this.isDurable;
  }

  scratch(): Device {
    return this.home.scratch();
  }

  close(): void {
    this.image.close();
  }

  private removeJournal(): void {
    this.home.remove();
    this.home.sync();
    this.hasLeftover = false;
  }

  private removeLeftover(): void {
    const left = readJournal(this.home);
    if (left === "stranger") throw refusal("EEXIST", strangerAt(this.home));
    left?.file.close();
    this.removeJournal();
  }

  private takeBack(journal: Journal | undefined): void {
    try {
      journal?.rollBack(this.image);
      this.removeJournal();
    } catch {
      // The journal stays, and whoever opens the image next finishes this.
      this.needsRecovery = true;
    }
  }
}
