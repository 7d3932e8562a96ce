// parallel/: batches of system calls, for either of two threads.
import { FAKER } from "../host/stat";
import { Channel } from "./channel";
import {
  errorFromFailure,
  type InputOf,
  type Order,
  type Outcome,
  type ResultOf,
  runTask,
  type TaskName,
} from "./tasks";
import { startThread } from "./threads";

/** Enough that the worker is never idle while this thread does a task of its own. */
const MOST_HANDED_OVER = 4;
/** A job of fewer tasks is over before a thread could start. */
const TASKS_BEFORE_WORKER = 4;

/** One worker serves the process. Null where there is none to be had. */
let running: Channel<Order, Outcome | "ready"> | null | undefined;
/** A worker that fails to start never says that it is ready, and so is never given anything. */
let isReady = false;

function startWorker(): typeof running {
  // A faker has one line to its daemon for the whole process.
  if (FAKER || (require("node:os") as typeof import("node:os")).availableParallelism() < 2) return null;
  return startThread<Order, Outcome>().channel;
}

/**
 * Shares tasks between this thread and a worker: a task goes to the worker if that has room, and otherwise runs here.
 * To its caller it is synchronous. One pool works at a time, and is drained or abandoned before the next.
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
    if (running && isReady && this.waiting.length < MOST_HANDED_OVER) {
      this.waiting.push(onDone as (result: unknown) => void);
      running.send({ name, input });
    } else onDone(runTask(name, input));
  }

  /** Finishes the oldest task that the worker has, and tells whether there was one. Throws what that task threw. */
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

  /** After a failure: waits until the worker has stopped touching the job's files. */
  abandon(): void {
    while (this.take(true)) this.waiting.shift();
  }

  private take(waits: boolean): Outcome | undefined {
    if (!running || this.waiting.length === 0) return undefined;
    return running.receive(waits ? Infinity : 0) as Outcome | undefined;
  }
}
