import { join } from "node:path";
import type { Worker } from "node:worker_threads";
import { tryToStartThread } from "../host/threads";
import { Channel } from "./channel";
import type { Codec } from "./decoders";

/**
 * Starts worker.ts, which decodes with `codec` if one is given, and otherwise runs tasks. Its first message is "ready".
 */
export function startThread<Sent, Received>(
  codec?: Codec,
): { channel: Channel<Sent, Received | "ready">; worker: Worker | undefined } {
  const threads = require("node:worker_threads") as typeof import("node:worker_threads");
  const { port1, port2 } = new threads.MessageChannel();
  const counts = new Int32Array(new SharedArrayBuffer(8));
  const options = {
    workerData: { port: port2, counts, codec },
    transferList: [port2],
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  };
  const worker = tryToStartThread(join(__dirname, "worker.js"), options);
  return { channel: new Channel(port1, counts, 0), worker };
}
