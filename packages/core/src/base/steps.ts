/**
 * A long operation is a generator that pauses between steps. The core stays synchronous, but the caller can check for
 * Ctrl-C or draw progress at each pause. If the caller abandons the operation, its `finally` blocks still run.
 */
export type Steps<Result = void> = Generator<void, Result, void>;

/** The progress of a long call. */
export interface Progress {
  /** "copy" and "compare" count bytes, and "check" counts inodes once for each pass. A call may repeat a task. */
  task: "copy" | "check" | "compare";
  done: number;
  /** 0 if the total is not known, as for a stream. */
  total: number;
}

/** Receives progress reports. It may throw to stop the work. */
export type ProgressCallback = (progress: Progress) => void;

/** Runs a long operation to its end without pausing. */
export function finish<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Wraps a clean-up action that several code paths may call, so that it runs only the first time. */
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
