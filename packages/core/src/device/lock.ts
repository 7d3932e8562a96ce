// Locking: how several processes share one image.
//
// An image may have one writer and any number of readers at the same time. That is safe because, until it commits, a
// writer changes only free blocks, which are not part of the state that readers see. So readers need to be excluded
// only during a commit or a recovery. Three separate locks, called slots, arrange this:
//
// - "writer" is held exclusively for as long as the image is open for writing. A second writer waits for it.
// - "contents" is held shared by each reader for as long as it has the image open. The writer takes it exclusively
//   before it commits, and releases it when the transaction ends.
// - "gate" is held only while a process waits for "contents", and in the same mode. Without it, a steady stream of
//   overlapping readers could delay a commit for ever. A waiting writer holds the gate exclusively, so new readers
//   queue behind it, and the writer needs to wait only for the readers that are already there.
//
// The slots are always taken in the order writer, gate, contents, so they cannot deadlock on one image. A process polls
// for a slot instead of blocking, so that it can announce a long wait, give up after a timeout, and notice Ctrl-C
// before a commit. It fails at once if the slot is held within the same process, because that wait would never end.
//
// The locks are advisory: programs other than inodekit ignore them. lock-kinds.ts has the two ways to implement a slot.
import { withSubject, refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { sleep } from "../base/time";
import type { LockKind, LockMode, Slot } from "./lock-kinds";
import type { ReaderGate } from "./store";

const ANNOUNCE_MILLISECONDS = 2000;
export const DEFAULT_LOCK_TIMEOUT_SECONDS = 60;

export interface WaitOptions {
  /** Seconds to wait for another process before failing with EBUSY. */
  readonly lockTimeout?: number | undefined;
  /** Receives a warning about a long wait, or about a journal that was ignored. */
  readonly warn?: ((message: string) => void) | undefined;
}

function timeoutSeconds({ lockTimeout }: WaitOptions): number {
  const fromEnvironment = Number(process.env["INODEKIT_LOCK_TIMEOUT"] || NaN);
  return lockTimeout ?? (fromEnvironment >= 0 ? fromEnvironment : DEFAULT_LOCK_TIMEOUT_SECONDS);
}

/** All the locks that this process has open, to detect a wait for itself. */
const openLocks = new Set<ImageLock>();

/** The locks that one reader or writer holds on an image. */
export class ImageLock implements ReaderGate {
  private readonly held = new Map<Slot, LockMode>();

  constructor(
    private readonly kind: LockKind,
    private readonly image: { readonly label: string; readonly identity: string },
    private readonly options: WaitOptions,
  ) {
    openLocks.add(this);
  }

  lockForWriting(): void {
    finish(this.acquire("writer", "exclusive", "another writer"));
  }

  lockForReading(): void {
    finish(this.lockContents("shared", "a writer"));
  }

  *excludeReaders(): Steps {
    if (!this.held.has("contents")) yield* this.lockContents("exclusive", "a reader");
  }

  admitReaders(): void {
    this.unlock("contents");
  }

  release(): void {
    for (const slot of this.held.keys()) this.unlock(slot);
    openLocks.delete(this);
  }

  private *lockContents(mode: LockMode, holder: string): Steps {
    yield* this.acquire("gate", mode, holder);
    try {
      yield* this.acquire("contents", mode, holder);
    } finally {
      this.unlock("gate");
    }
  }

  private *acquire(slot: Slot, mode: LockMode, holder: string): Steps {
    const { label, identity } = this.image;
    const started = Date.now();
    const seconds = timeoutSeconds(this.options);
    let isAnnounced = false;
    while (!this.kind.tryLock(slot, mode)) {
      if ([...openLocks].some((other) => other.image.identity === identity && other.held.has(slot))) {
        throw withSubject(label, refusal("EBUSY", `is held by ${holder} in this same program; close that image first`));
      }
      const waited = Date.now() - started;
      if (waited >= seconds * 1000) {
        const cause = `is locked: ${holder} (a command or a mount) still holds it after ${seconds} s`;
        throw withSubject(label, refusal("EBUSY", `${cause}; wait for it to finish, or raise --lock-timeout`));
      }
      if (waited >= ANNOUNCE_MILLISECONDS && !isAnnounced) {
        isAnnounced = true;
        this.options.warn?.(`${label}: waiting up to ${seconds} s for ${holder} to release the lock`);
      }
      // The delay is random, so that competing processes do not keep retrying at the same moment.
      sleep(1 + Math.random() * Math.min(40, 4 + waited / 10));
      yield;
    }
    this.held.set(slot, mode);
  }

  private unlock(slot: Slot): void {
    if (this.held.delete(slot)) this.kind.unlock(slot);
  }
}
