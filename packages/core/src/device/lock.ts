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
  /** Told of a long wait, and of a journal that was ignored. */
  readonly warn?: ((message: string) => void) | undefined;
}

function timeoutSeconds({ lockTimeout }: WaitOptions): number {
  const fromEnvironment = Number(process.env["INODEKIT_LOCK_TIMEOUT"] || NaN);
  return lockTimeout ?? (fromEnvironment >= 0 ? fromEnvironment : DEFAULT_LOCK_TIMEOUT_SECONDS);
}

/** Every lock of this process, as waiting for one of those would never end. */
const openLocks = new Set<ImageLock>();

/** One writer at a time, and any number of readers. A writer shuts readers out only while it commits. */
export class ImageLock implements ReaderGate {
  private readonly held = new Map<Slot, LockMode>();

  constructor(
    private readonly kind: LockKind,
    private readonly image: { readonly label: string; readonly identity: string },
    private readonly options: WaitOptions,
  ) {
    openLocks.add(this);
  }

  takeWritersTurn(): void {
    finish(this.take("writer", "exclusive", "another writer"));
  }

  startReading(): void {
    finish(this.passGate("shared", "a writer"));
  }

  *excludeReaders(): Steps {
    if (!this.held.has("contents")) yield* this.passGate("exclusive", "a reader");
  }

  admitReaders(): void {
    this.drop("contents");
  }

  release(): void {
    for (const slot of this.held.keys()) this.drop(slot);
    openLocks.delete(this);
  }

  private *passGate(mode: LockMode, whom: string): Steps {
    yield* this.take("gate", mode, whom);
    try {
      yield* this.take("contents", mode, whom);
    } finally {
      this.drop("gate");
    }
  }

  private *take(slot: Slot, mode: LockMode, whom: string): Steps {
    const { label, identity } = this.image;
    const started = Date.now();
    const seconds = timeoutSeconds(this.options);
    let isAnnounced = false;
    while (!this.kind.tryLock(slot, mode)) {
      if ([...openLocks].some((other) => other.image.identity === identity && other.held.has(slot))) {
        throw withSubject(label, refusal("EBUSY", `is held by ${whom} in this same program; close that one first`));
      }
      const waited = Date.now() - started;
      if (waited >= seconds * 1000) {
        const cause = `is locked: ${whom} (a command or a mount) still holds it after ${seconds} s`;
        throw withSubject(label, refusal("EBUSY", `${cause}; let that finish, or raise --lock-timeout`));
      }
      if (waited >= ANNOUNCE_MILLISECONDS && !isAnnounced) {
        isAnnounced = true;
        this.options.warn?.(`${label}: waiting up to ${seconds} s for ${whom} to release the lock`);
      }
      // Uneven, so that contenders fall out of step.
      sleep(1 + Math.random() * Math.min(40, 4 + waited / 10));
      yield;
    }
    this.held.set(slot, mode);
  }

  private drop(slot: Slot): void {
    if (this.held.delete(slot)) this.kind.unlock(slot);
  }
}
