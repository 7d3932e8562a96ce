// Commits: how a set of changes reaches an image file either completely or not at all.
//
// A command changes many blocks, and the host can write only some of them before a kill or a power cut. So before it
// overwrites anything, a commit saves the old and the new bytes of every change in a second file, IMAGE-journal. One
// rule then decides the state of the image: while a complete journal exists, the image counts as being in its old
// state. This is an undo log, unlike xv6's redo log: recovery cancels an interrupted commit, and never finishes it.
//
// `commit` takes these steps. Each is followed by what a crash during that step leaves on the disk.
//
// 1. Sync the image. The transaction has already written data to blocks that were free (see disk.ts), and that data
//    must be durable before any metadata points to it. Then wait for readers to leave (see lock.ts). After a crash,
//    only free blocks have changed, so the file system is in its old state.
// 2. Create the journal, write its header and sync it. Append the changes and a checksum, and sync the journal and its
//    directory. After a crash, the journal is missing, torn (its checksum fails) or complete. Step 3 has not begun, so
//    recovery can simply delete a torn journal. The header has its own sync so that a torn journal can still be
//    distinguished from a user's file of the same name, which must never be deleted.
// 3. Write the new bytes to the image, and sync it. After a crash, each changed byte may be old or new, but the journal
//    is complete and durable. Recovery writes all the old bytes back.
// 4. Remove the journal, and sync its directory. The removal is the commit point. After a crash, either the journal is
//    gone and all the new bytes are durable, or the journal is still there and recovery restores all the old bytes.
//
// The next writer runs `recover` when it opens the image. Recovery syncs the old bytes before it removes the journal,
// and writing them twice does no harm, so a crash during recovery only means that recovery runs again. A reader may not
// write, so `committedView` shows it the old bytes from the journal instead. If step 2 or 3 fails with an error, such
// as a full host disk, `commit` performs the same rollback at once.
//
// The user may have replaced the image since the crash, and applying the journal would then damage it. So a journal is
// applied only if the image has the expected length, each recorded byte has its old or its new value, and a checksum of
// other parts of the image matches (see `Journal.matches`).
//
// A commit may also change the file's length. A growing file is extended at the start of step 3, and recovery restores
// its old length. A shrinking file is truncated at the end of step 3. The journal does not hold the bytes that are cut
// off, so in that case the truncation is the commit point: recovery rolls back a file that has its old length, and only
// removes the journal of a file that has its new length.
import { InodekitError, refusal, tolerating } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { expectLeftovers } from "../host/leftovers";
import { allocateZeros, type Device } from "./device";
import { COVERAGE, Journal, kindOfJournal } from "./journal";
import { type Change, type NewLength, type ReaderGate, setLength, type Store, writeChanges } from "./store";

/** Access to the journal file of one image. Tests supply their own version, to simulate power cuts. */
export interface JournalLocation {
  /** The journal's name in messages. */
  readonly label: string;
  /** Returns undefined if there is no such file, and "not a journal" if it is not a regular file. */
  open(): Device | "not a journal" | undefined;
  create(): Device;
  remove(): void;
  /** Makes the last creation or removal durable. */
  sync(): void;
  scratch(): Device;
}

function staleJournal(location: JournalLocation): string {
  return `${location.label} does not match the image's contents, and is not applied; delete it, or restore the image that it belongs to`;
}

function notAJournal(location: JournalLocation): string {
  return `${location.label} is not a journal that inodekit wrote, and is left alone; the image cannot be changed until that file is renamed`;
}

interface ExistingJournal {
  readonly file: Device;
  /** Undefined if the journal is torn, which means that the commit had not yet changed the image. */
  readonly journal: Journal | undefined;
}

/** Reads the file that has the journal's name, if there is one. The caller must close a journal's `file`. */
function readJournal(location: JournalLocation): ExistingJournal | "not a journal" | undefined {
  const file = location.open();
  if (file === undefined || file === "not a journal") return file;
  try {
    if (kindOfJournal(file) === "journal") return { file, journal: Journal.read(file) };
  } catch (error) {
    file.close();
    throw error;
  }
  file.close();
  return "not a journal";
}

/** The last committed state of an image, for a reader. Nothing is written. */
export function committedView(image: Device, location: JournalLocation, warn?: (message: string) => void): Device {
  const existing = readJournal(location);
  if (existing === "not a journal") warn?.(notAJournal(location));
  if (existing === "not a journal" || !existing) return image;
  if (existing.journal?.matches(image, "partly")) return existing.journal.viewBefore(image);
  if (existing.journal && !existing.journal.isCompleteIn(image)) warn?.(staleJournal(location));
  existing.file.close();
  return image;
}

/**
 * Deletes a journal whose image is gone, so that it is not mistaken for the journal of a new image of the same name.
 */
export function discardJournal(location: JournalLocation, warn?: (message: string) => void): void {
  const existing = readJournal(location);
  if (existing === "not a journal") warn?.(notAJournal(location));
  if (existing === "not a journal" || !existing) return;
  existing.file.close();
  location.remove();
}

/** A writable image file whose commits go through a journal. */
export class JournaledStore implements Store {
  readonly writable = true;
  readonly unpublished = false;
  /** A commit failed and so did its rollback, so the image may differ from the state that this process holds. */
  private needsRecovery = false;
  private isDurable = true;
  /** A file with the journal's name exists, but does not describe this image. The next commit removes it or fails. */
  private hasLeftover = false;

  constructor(
    private readonly image: Device,
    private readonly location: JournalLocation,
    readonly gate?: ReaderGate,
  ) {}

  get device(): Device {
    if (this.needsRecovery) throw new InodekitError("io", "EIO", "a commit failed; open the image again to recover it");
    return this.image;
  }

  /**
   * Rolls back the commit that a crash interrupted, if there is one. A journal of another image, or another kind of
   * file with the journal's name, is an error, unless the caller is `replacing` the whole image.
   */
  recover(replacing = false): void {
    const { image, location, gate } = this;
    const existing = readJournal(location);
    if (existing === "not a journal" && !replacing) throw refusal("EEXIST", notAJournal(location));
    this.hasLeftover = existing !== undefined;
    if (existing === "not a journal" || !existing) return;
    try {
      const isComplete = existing.journal?.isCompleteIn(image);
      if (!isComplete && existing.journal?.matches(image, "partly") === false) {
        if (replacing) return;
        throw refusal("ESTALE", staleJournal(location));
      }
      if (gate) finish(gate.excludeReaders());
      expectLeftovers();
      if (isComplete) image.sync();
      else existing.journal?.rollBack(image);
      this.removeJournal();
    } finally {
      existing.file.close();
      gate?.admitReaders();
    }
  }

  *commit(changes: Iterable<Change>, newLength?: NewLength): Steps {
    const { device: image, location, gate } = this;
    const length = newLength?.length ?? image.size;
    const shrinks = length < image.size;
    // Step 1.
    image.sync();
    if (gate) yield* gate.excludeReaders();
    expectLeftovers();
    if (this.hasLeftover) this.removeLeftover();
    // Step 2.
    const file = location.create();
    let journal: Journal | undefined;
    let isCommitted = false;
    try {
      const written = yield* Journal.write(file, image, changes, COVERAGE.sampled, length);
      file.sync();
      location.sync();
      journal = written;
      // Step 3.
      if (!shrinks) setLength(image, length);
      yield* allocateZeros(image, [...(newLength?.zeros ?? []), ...journal.unchangedZeros]);
      writeChanges(image, journal.changes("after"));
      image.sync();
      // The commit point.
      if (shrinks) setLength(image, length);
      else location.remove();
      isCommitted = true;
    } finally {
      if (!isCommitted) this.rollBackFailedCommit(journal);
      file.close();
    }
    // The commit has taken effect. If a sync below fails, a power cut may still undo it, but never only a part of it.
    this.hasLeftover = shrinks;
    this.isDurable = false;
    tolerating(["EIO", "ENOSPC"], () => {
      if (shrinks) {
        image.sync();
        this.removeJournal();
      } else location.sync();
      this.isDurable = true;
    });
  }

  mayBeRolledBack(): boolean {
    return !this.isDurable;
  }

  scratch(): Device {
    return this.location.scratch();
  }

  close(): void {
    this.image.close();
  }

  private removeJournal(): void {
    this.location.remove();
    this.location.sync();
    this.hasLeftover = false;
  }

  private removeLeftover(): void {
    const existing = readJournal(this.location);
    if (existing === "not a journal") throw refusal("EEXIST", notAJournal(this.location));
    existing?.file.close();
    this.removeJournal();
  }

  private rollBackFailedCommit(journal: Journal | undefined): void {
    try {
      journal?.rollBack(this.image);
      this.removeJournal();
    } catch {
      // The journal remains, and the next writer to open the image finishes the rollback.
      this.needsRecovery = true;
    }
  }
}
