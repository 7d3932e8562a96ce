// parallel/: batches of system calls that run on the main thread or a worker, and the thread that decompresses data.
import { FAKEROOT_PROGRAM } from "../host/stat";
import { Channel } from "./channel";
import {
  errorFromFailure,
  type InputOf,
  type TaskRequest,
  type Outcome,
  type ResultOf,
  runTask,
  type TaskName,
} from "./tasks";
import { startThread } from "./threads";

/** The worker's queue is long enough to keep it busy while this thread runs a task itself. */
const MAX_QUEUED_TASKS = 4;
/** A job with fewer tasks than this would finish before a thread could start. */
const TASKS_BEFORE_WORKER = 4;

/** The process has at most one worker. This is undefined until one is needed, and null if none can be used. */
let running: Channel<TaskRequest, Outcome | "ready"> | null | undefined;
/** A worker that fails to start never sends "ready", so it is never given a task. */
let isReady = false;

function startWorker(): typeof running {
  // fakeroot and similar tools have one connection to their daemon for the whole process, which threads cannot share.
  if (FAKEROOT_PROGRAM || (require("node:os") as typeof import("node:os")).availableParallelism() < 2) return null;
  return startThread<TaskRequest, Outcome>().channel;
}

/**
 * Shares tasks between this thread and a worker. A task goes to the worker if its queue has room, and otherwise runs
 * here. The pool is synchronous to its caller. Only one pool may be active, so drain or abandon it before using
 * another.
 */
export class TaskPool {
  private readonly waiting: ((result: unknown) => void)[] = [];
  private submitted = 0;

  submit<Name extends TaskName>(
    name: Name,
    input: InputOf<Name>,
    onDone: (result: ResultOf<Name>) => void = () => {},
  ): void {
    if (++this.submitted > TASKS_BEFORE_WORKER && running === undefined) running = startWorker();
    while (this.receive(false));
    isReady ||= running?.receive(0) === "ready";
    if (running && isReady && this.waiting.length < MAX_QUEUED_TASKS) {
      this.waiting.push(onDone as (result: unknown) => void);
      running.send({ name, input });
    } else onDone(runTask(name, input));
  }

  /**
   * Collects the result of the worker's oldest task, and returns whether there was one. If the task failed, this
   * throws.
   */
  receive(waits = true): boolean {
    const outcome = this.take(waits);
    if (!outcome) return false;
    const onDone = this.waiting.shift()!;
    if ("failure" in outcome) throw errorFromFailure(outcome.failure);
    onDone(outcome.result);
    return true;
  }

  drain(): void {
    while (this.receive());
  }

  /** Call this after a failure. It waits until the worker has stopped using the job's files. */
  abandon(): void {
    while (this.take(true)) this.waiting.shift();
  }

  private take(waits: boolean): Outcome | undefined {
    if (!running || this.waiting.length === 0) return undefined;
    return running.receive(waits ? Infinity : 0) as Outcome | undefined;
  }
}
