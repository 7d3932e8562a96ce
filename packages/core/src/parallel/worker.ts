import { type MessagePort, workerData } from "node:worker_threads";
import { codeOf, InodekitError } from "../base/errors";
import { type Order, type Outcome, runTask, SIGNALS } from "./tasks";

const { port, signals } = workerData as { port: MessagePort; signals: Int32Array };

function outcomeOf({ name, input }: Order): Outcome {
  try {
    return { result: runTask(name, input) };
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    return {
      failure: { kind: error instanceof InodekitError ? error.kind : "io", code: codeOf(error) ?? "EIO", message },
    };
  }
}

port.on("message", (order: Order) => {
  port.postMessage(outcomeOf(order));
  Atomics.add(signals, SIGNALS.finished, 1);
  Atomics.notify(signals, SIGNALS.finished);
});
Atomics.store(signals, SIGNALS.ready, 1);
