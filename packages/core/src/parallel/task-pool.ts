// parallel/: batches of system calls, for either of two threads.
import { join } from "node:path";
import type { MessagePort } from "node:worker_threads";
import { InodekitError, keepSubject, tolerating } from "../base/errors";
import { FAKER } from "../host/stat";
import { type InputOf, type Outcome, type ResultOf, runTask, SIGNALS, type TaskName } from "./tasks";

type Threads = typeof import("node:worker_threads");

/** Enough that the worker is never idle while this thread does a task of its own. */
const MOST_HANDED_OVER = 4;
/** A job of fewer tasks is over before a thread could start. */
const TASKS_BEFORE_WORKER = 4;

interface RunningWorker {
  readonly port: MessagePort;
  readonly signals: Int32Array;
  received: number;
}

/** One worker serves the process. Null where there is none to be had. */
let running: RunningWorker | null | undefined;

function startWorker(): RunningWorker | null {
  // A faker has one line to its daemon for the whole process.
  if (FAKER || (require("node:os") as typeof import("node:os")).availableParallelism() < 2) return null;
  const { MessageChannel, Worker } = require("node:worker_threads") as Threads;
  const { port1, port2 } = new MessageChannel();
  const signals = new Int32Array(new SharedArrayBuffer(8));
  const options = {
    workerData: { port: port2, signals },
    transferList: [port2],
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  };
  // A worker that fails to start never says that it is ready, and so is never given anything.
  const worker = tolerating(
    ["ERR_WORKER_INIT_FAILED", "ERR_ACCESS_DENIED"],
    () => new Worker(join(__dirname, "worker.js"), options),
  );
  worker?.on("error", () => {}).unref();
  return { port: port1, signals, received: 0 };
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
    if (running && Atomics.load(running.signals, SIGNALS.ready) === 1 && this.waiting.length < MOST_HANDED_OVER) {
      this.waiting.push(onDone as (result: unknown) => void);
      running.port.postMessage({ name, input }, []);
    } else onDone(runTask(name, input));
  }

  /** Finishes the oldest task that the worker has, and tells whether there was one. Throws what that task threw. */
  receive(waits = true): boolean {
    const outcome = this.take(waits);
    if (!outcome) return false;
    const onDone = this.waiting.shift()!;
    if ("failure" in outcome) {
      const error = new InodekitError(outcome.failure.kind, outcome.failure.code, outcome.failure.message);
      keepSubject(error);
      throw error;
    }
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
    if (Atomics.wait(running.signals, SIGNALS.finished, running.received, waits ? Infinity : 0) === "timed-out")
      return undefined;
    running.received++;
    return (require("node:worker_threads") as Threads).receiveMessageOnPort(running.port)?.message as Outcome;
  }
}
