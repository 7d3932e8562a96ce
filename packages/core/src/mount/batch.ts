import { MIB } from "../base/quantities";
import { Volume } from "../volume/volume";

/** The longest time before a change is committed. It leaves time for the commit to finish within five seconds. */
const COMMIT_AFTER_MILLISECONDS = 3000;
const COMMIT_WHEN_IDLE_MILLISECONDS = 500;
const MAX_PENDING_BYTES = 32 * MIB;

/**
 * Groups a mount's operations into one transaction, which it commits periodically. Each operation is a nested
 * transaction, so it can fail without affecting the others.
 */
export class Batch {
  private openedAt: number | undefined;
  private lastChangeAt = 0;

  constructor(private readonly volume: Volume) {}

  change<Result>(work: () => Result): Result {
    const { volume } = this;
    if (volume.disk.pendingBytes > MAX_PENDING_BYTES && this.tryToExcludeReaders()) this.commit();
    if (this.openedAt === undefined) {
      volume.begin();
      this.openedAt = Date.now();
      // Try to exclude readers from now on, so that a reader that starts just after the unmount waits for the last
      // commit.
      this.tryToExcludeReaders();
    }
    this.lastChangeAt = Date.now();
    // This can fail, so it comes first: an operation must not report a failure after it has made its change.
    volume.limitMemory();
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

  /** This never waits, because a reader may itself be waiting for the mount. */
  private tryToExcludeReaders(): boolean {
    const attempt = this.volume.disk.store.gate?.excludeReaders();
    const isDone = attempt?.next().done ?? true;
    attempt?.return();
    return isDone;
  }
}
