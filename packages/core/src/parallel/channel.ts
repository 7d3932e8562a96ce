import type { MessagePort } from "node:worker_threads";

/**
 * One end of a connection between two threads, on which either can wait without an event loop. `counts` is in shared
 * memory, and holds the number of messages that each side has sent.
 */
export class Channel<Sent, Received> {
  private received = 0;

  constructor(
    private readonly port: MessagePort,
    private readonly counts: Int32Array,
    private readonly side: 0 | 1,
  ) {}

  send(message: Sent): void {
    this.port.postMessage(message, []);
    Atomics.add(this.counts, this.side, 1);
    Atomics.notify(this.counts, this.side);
  }

  /** Returns undefined if no message arrives in time. */
  receive(milliseconds = Infinity): Received | undefined {
    const sender = 1 - this.side;
    // A message can be taken before its notification arrives, and that notification then ends the next wait too early.
    while (Atomics.load(this.counts, sender) === this.received)
      if (Atomics.wait(this.counts, sender, this.received, milliseconds) === "timed-out") return undefined;
    this.received++;
    return (require("node:worker_threads") as typeof import("node:worker_threads")).receiveMessageOnPort(this.port)
      ?.message as Received;
  }
}
