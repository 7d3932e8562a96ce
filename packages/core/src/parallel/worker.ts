import { type MessagePort, workerData } from "node:worker_threads";
import { Channel } from "./channel";
import { type Codec, serveDecoding } from "./decoders";
import { failureFromError, type TaskRequest, type Outcome, runTask } from "./tasks";

const { port, counts, codec } = workerData as { port: MessagePort; counts: Int32Array; codec: Codec | undefined };

function outcomeOf({ name, input }: TaskRequest): Outcome {
  try {
    return { result: runTask(name, input) };
  } catch (error) {
    return { failure: failureFromError(error) };
  }
}

const channel = new Channel<Outcome | "ready", TaskRequest>(port, counts, 1);
channel.send("ready");
if (codec) void serveDecoding(codec, new Channel(port, counts, 1));
else port.on("message", (order: TaskRequest) => channel.send(outcomeOf(order)));
