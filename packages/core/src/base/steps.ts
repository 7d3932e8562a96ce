/**
 * Long work is a generator that pauses between pieces. The core stays synchronous, yet whoever drives it can look
 * for Ctrl-C or draw progress, and abandon it with its `finally` blocks run.
 */
export type Steps<Result = void> = Generator<void, Result, void>;

/** How far a long call has come. */
export interface Progress {
  /** "copy" and "compare" count bytes, and "check" counts inodes once for each pass. A call may do a task again. */
  task: "copy" | "check" | "compare";
  done: number;
  /** 0 where it is not known, as for a stream. */
  total: number;
}

/** Tells of progress. It may throw, to stop the work. */
export type Tick = (progress: Progress) => void;

export function finish<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** For tidying up, which several ways out of a piece of work may each ask for. */
export function once<Result>(action: () => Result): () => Result {
  let isDone = false;
  let result: Result;
  return () => {
    if (isDone) return result;
    isDone = true;
    return (result = action());
  };
}

export function isSteps<Result>(value: Steps<Result> | Result): value is Steps<Result> {
  return typeof value === "object" && value !== null && Symbol.iterator in value;
}
