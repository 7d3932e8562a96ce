import { MIB } from "../base/quantities";
import { Volume } from "../volume/volume";

/** A change waits at most this long, which leaves room for the commit itself within five seconds. */
const COMMIT_AFTER_MILLISECONDS = 3000;
const COMMIT_WHEN_IDLE_MILLISECONDS = 500;
const MOST_PENDING_BYTES = 32 * MIB;

/** Gathers a mount's operations into one transaction, in which each can fail by itself, and commits it now and then. */
export class Batch {
  private openedAt: number | undefined;
  private lastChangeAt = 0;

  constructor(private readonly volume: Volume) {}

  change<Result>(work: () => Result): Result {
    const { volume } = this;
    if (volume.disk.pendingBytes > MOST_PENDING_BYTES && this.tryToExcludeReaders()) this.commit();
    if (this.openedAt === undefined) {
      volume.begin();
      this.openedAt = Date.now();
      // Readers wait from here on, so that one that starts right after the unmount sees the last commit.
      this.tryToExcludeReaders();
    }
    this.lastChangeAt = Date.now();
    // Before, as nothing may fail once the change is made.
    volume.relieve();
    return volume.transact(work);
  }

  /** If this fails the changes stay pending, and the next commit tries them again. */
  commit(): void {
    if (this.openedAt === undefined) return;
    this.openedAt = this.lastChangeAt = Date.now();
    this.volume.commit();
    this.openedAt = undefined;
  }

  commitIfDue(): void {
    if (this.openedAt === undefined) return;
    const now = Date.now();
    const isDue =
      now - this.openedAt >= COMMIT_AFTER_MILLISECONDS || now - this.lastChangeAt >= COMMIT_WHEN_IDLE_MILLISECONDS;
    if (isDue && this.tryToExcludeReaders()) this.commit();
  }

  /** Never waits, as the reader may itself be waiting on the mount. */
  private tryToExcludeReaders(): boolean {
    const attempt = this.volume.disk.store.gate?.excludeReaders();
    const isDone = attempt?.next().done ?? true;
    attempt?.return();
    return isDone;
  }
}
