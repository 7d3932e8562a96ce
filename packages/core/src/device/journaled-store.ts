import { InodekitError, refusal, tolerating } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import type { Device } from "./device";
import { COVERAGE, Journal } from "./journal";
import { type Change, type Store, writeChanges } from "./store";

/** The place beside an image where its journal goes. */
export interface JournalHome {
  /** What messages call the journal. */
  readonly label: string;
  open(): Device | undefined;
  create(): Device;
  remove(): void;
  /** Makes the last creation or removal durable. */
  sync(): void;
  scratch(): Device;
}

/** Keeps readers out while the image is between two states. */
export interface ReaderGate {
  excludeReaders(): Steps;
  admitReaders(): void;
}

function foreignJournal(home: JournalHome): string {
  return `${home.label} was left by a command on other contents, and is not applied; delete it, or put back the image that it belongs to`;
}

/** The journal that a crash left, if it is whole. A torn one means that the image was not yet touched. */
function readJournal(home: JournalHome): { file: Device; journal: Journal | undefined } | undefined {
  const file = home.open();
  try {
    return file && { file, journal: Journal.read(file) };
  } catch (error) {
    file?.close();
    throw error;
  }
}

/** The last committed state of an image, for a reader. Nothing is written. */
export function committedView(image: Device, home: JournalHome, warn?: (message: string) => void): Device {
  const left = readJournal(home);
  if (left?.journal?.matches(image, "partly")) return left.journal.viewBefore(image);
  if (left?.journal) warn?.(foreignJournal(home));
  left?.file.close();
  return image;
}

/**
 * Commits through a journal that is written ahead of the image. The commit takes effect when the journal is removed:
 * while it exists, the image counts as being in the state before.
 */
export class JournaledStore implements Store {
  readonly writable = true;
  readonly unpublished = false;
  /** A failed commit could not be taken back, so the image is not as this process believes. */
  private needsRecovery = false;

  constructor(
    private readonly image: Device,
    private readonly home: JournalHome,
    readonly gate?: ReaderGate,
  ) {}

  get device(): Device {
    if (this.needsRecovery) throw new InodekitError("io", "EIO", "a commit failed; open the image again to recover it");
    return this.image;
  }

  /** Takes back the commit that a crash cut short, if there is one. */
  recover(onForeign: "refuse" | "discard" = "refuse"): void {
    const { image, home, gate } = this;
    const left = readJournal(home);
    if (!left) return;
    try {
      const isOurs = left.journal?.matches(image, "partly");
      if (isOurs === false && onForeign === "refuse") throw refusal("ESTALE", foreignJournal(home));
      if (gate) finish(gate.excludeReaders());
      if (isOurs) left.journal?.rollBack(image);
      home.remove();
      home.sync();
    } finally {
      left.file.close();
      gate?.admitReaders();
    }
  }

  commit(changes: Iterable<Change>): void {
    const { device: image, home, gate } = this;
    // New data went straight to free blocks. It must be safe before anything points at it.
    image.sync();
    if (gate) finish(gate.excludeReaders());
    const file = home.create();
    let journal: Journal | undefined;
    try {
      const written = Journal.write(file, image, changes, COVERAGE.sampled);
      file.sync();
      home.sync();
      journal = written;
      writeChanges(image, journal.changes("after"));
      image.sync();
      home.remove();
    } catch (error) {
      this.takeBack(journal);
      throw error;
    } finally {
      file.close();
    }
    // The commit stands by now. If this fails, a power cut may still take it back, but whole.
    tolerating(["EIO", "ENOSPC"], () => home.sync());
  }

  scratch(): Device {
    return this.home.scratch();
  }

  close(): void {
    this.image.close();
  }

  private takeBack(journal: Journal | undefined): void {
    try {
      journal?.rollBack(this.image);
      this.home.remove();
    } catch {
      // The journal stays, and whoever opens the image next finishes this.
      this.needsRecovery = true;
    }
  }
}
