import { type Steps, watchLeftovers } from "@inodekit/core/internal";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const LOOK_MILLISECONDS = 25;

function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Signals are noticed between two checks of the event loop, so one turn is not always enough. */
async function noticeSignals(): Promise<void> {
  await nextTurn();
  await nextTurn();
}

/**
 * Runs work that may have to tidy up after itself. Until it makes a host file, Ctrl-C ends the process at once. After
 * that, Ctrl-C ends it at its next pause, runs its `finally` blocks, and only then ends the process with that signal.
 */
export async function runInterruptibly<Result>(steps: Steps<Result>, tidy?: () => void): Promise<Result> {
  let received: NodeJS.Signals | undefined;
  const note = (signal: NodeJS.Signals): void => void (received = signal);
  const stopWatching = watchLeftovers((needsTidying) => {
    for (const signal of SIGNALS) process[needsTidying ? "on" : "off"](signal, note);
  });
  try {
    for (let nextLook = Date.now() + LOOK_MILLISECONDS; ;) {
      const step = steps.next();
      if (step.done) return step.value;
      if (Date.now() < nextLook) continue;
      await noticeSignals();
      if (received) break;
      nextLook = Date.now() + LOOK_MILLISECONDS;
    }
    steps.return(undefined as Result);
    tidy?.();
  } finally {
    stopWatching();
    for (const signal of SIGNALS) process.off(signal, note);
  }
  process.kill(process.pid, received);
  return new Promise(() => {});
}
