import { readFileSync } from "node:fs";
import type { Worker, WorkerOptions } from "node:worker_threads";
import { tolerating } from "../base/errors";
import { GIB } from "../base/quantities";

const MIN_ADDRESS_SPACE = 3 * GIB;

/** A thread reserves a large amount of address space, and V8 aborts the whole process if the reservation fails. */
function hasRoomForThread(): boolean {
  const limits = tolerating(["ENOENT", "EACCES", "ERR_ACCESS_DENIED"], () =>
    readFileSync("/proc/self/limits", "latin1"),
  );
  return Number(/^Max address space +(\d+)/m.exec(limits ?? "")?.[1] ?? Infinity) >= MIN_ADDRESS_SPACE;
}

/** Starts a thread that does not keep the process alive. Returns undefined if the host does not allow a thread. */
export function tryToStartThread(program: string, options: WorkerOptions): Worker | undefined {
  const threads = require("node:worker_threads") as typeof import("node:worker_threads");
  const worker = tolerating(["ERR_WORKER_INIT_FAILED", "ERR_ACCESS_DENIED"], () =>
    hasRoomForThread() ? new threads.Worker(program, { execArgv: [], ...options }) : undefined,
  );
  worker?.on("error", () => {}).unref();
  return worker;
}
