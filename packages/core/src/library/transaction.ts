import type { AsyncLocalStorage } from "node:async_hooks";
import { types } from "node:util";
import { type InodekitError, refusal } from "../base/errors";
import { tagOf, wrongKind } from "./option-kinds";

/** One call of `transaction`. */
interface Attempt {
  readonly guard: TransactionGuard;
  readonly outer: Attempt | undefined;
  wasRefused: boolean;
}

let context: AsyncLocalStorage<Attempt> | undefined;
/**
 * The running transactions and the refused ones. The context slows every promise, so it is off while there are none.
 */
let attemptsInContext = 0;

function leaveContext(count: number): void {
  attemptsInContext -= count;
  if (attemptsInContext === 0) context?.disable();
}

function notSynchronous(cause: string): InodekitError {
  const advice = "await what it needs first, and then make the changes in a synchronous function";
  return refusal("EINVAL", `a transaction cannot be async or a generator, but its function ${cause}; ${advice}`);
}

/** Refuses, before it runs, a function that is known to return before its work is done. */
export function requireSynchronous(work: unknown): void {
  if (typeof work !== "function") throw wrongKind("the work of a transaction", "a function", work);
  if (tagOf(work).endsWith("GeneratorFunction")) throw notSynchronous("is a generator");
  if (tagOf(work) === "AsyncFunction") throw notSynchronous("is async");
}

/**
 * Keeps the second half of an asynchronous transaction from being committed alone.
 *
 * A plain function that returns a promise can be recognised only after its first half has run. That half is rolled
 * back, but the rest is already scheduled and cannot be cancelled, so the image must refuse its changes. Two tests
 * identify them. The asynchronous context follows the function through its promises and timers, even after the
 * returned promise has settled. It does not follow a listener that other code calls, so the image also refuses every
 * change while the promise is pending, except those that the caller makes right after it catches the refusal.
 */
export class TransactionGuard {
  private refusedAttempts = 0;
  private pendingPromises = 0;

  /** Runs `work`, and throws if it leaves something to be run later. */
  run<Result>(work: () => Result): Result {
    context ??= new (require("node:async_hooks") as typeof import("node:async_hooks")).AsyncLocalStorage();
    const attempt: Attempt = { guard: this, outer: context.getStore(), wasRefused: false };
    attemptsInContext++;
    try {
      const result = context.run(attempt, work);
      if (types.isGeneratorObject(result)) {
        result.return(undefined);
        throw notSynchronous("returned a generator");
      }
      if (typeof (result as Partial<PromiseLike<unknown>> | undefined)?.then !== "function") return result;
      attempt.wasRefused = true;
      if (types.isPromise(result)) this.waitFor(result);
      throw notSynchronous("returned a promise");
    } finally {
      if (attempt.wasRefused) this.refusedAttempts++;
      else leaveContext(1);
    }
  }

  /** Throws if a change could come from the second half of a refused transaction. */
  admitChange(): void {
    if (this.refusedAttempts === 0) return;
    let attempt = context?.getStore();
    while (attempt && !(attempt.guard === this && attempt.wasRefused)) attempt = attempt.outer;
    if (!attempt && this.pendingPromises === 0) return;
    const cause = "this change may be the rest of a transaction that was rolled back because it returned a promise";
    throw refusal("EINVAL", `${cause}; make that transaction synchronous`);
  }

  close(): void {
    leaveContext(this.refusedAttempts);
    this.refusedAttempts = 0;
  }

  /** This also handles the promise's rejection, which the caller cannot do, because it never receives the promise. */
  private waitFor(promise: Promise<unknown>): void {
    queueMicrotask(() => this.pendingPromises++);
    const onSettled = (): number => this.pendingPromises--;
    promise.then(onSettled, onSettled);
  }
}
