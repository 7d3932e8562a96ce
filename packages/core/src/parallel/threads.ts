import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Worker } from "node:worker_threads";
import { tolerating } from "../base/errors";
import { GIB } from "../base/quantities";
import { Channel } from "./channel";
import type { Codec } from "./decoders";

/** A thread reserves much address space, and V8 ends the whole process if it cannot. */
function hasRoomForThread(): boolean {
  const limits = tolerating(["ENOENT", "EACCES", "ERR_ACCESS_DENIED"], () =>
    readFileSync("/proc/self/limits", "latin1"),
  );
  return Number(/^Max address space +(\d+)/m.exec(limits ?? "")?.[1] ?? Infinity) >= 3 * GIB;
}

/** Starts worker.ts, to decode with a codec or else to run tasks. It says "ready" first, unless it fails to start. */
export function startThread<Sent, Received>(
  codec?: Codec,
): { channel: Channel<Sent, Received | "ready">; worker: Worker | undefined } {
  const threads = require("node:worker_threads") as typeof import("node:worker_threads");
  const { port1, port2 } = new threads.MessageChannel();
  const counts = new Int32Array(new SharedArrayBuffer(8));
  const options = {
    workerData: { port: port2, counts, codec },
    transferList: [port2],
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  };
  const worker = tolerating(["ERR_WORKER_INIT_FAILED", "ERR_ACCESS_DENIED"], () =>
    hasRoomForThread() ? new threads.Worker(join(__dirname, "worker.js"), options) : undefined,
  );
  worker?.on("error", () => {}).unref();
  return { channel: new Channel(port1, counts, 0), worker };
}
