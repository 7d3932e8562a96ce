// Decoding, for a thread of its own: the libraries for xz and zstd are asynchronous, and the first thread has other work.
import { CHUNK_BYTES } from "../base/buffers";
import type { Channel } from "./channel";
import { type DecodingFailure, failureOf } from "./codecs/failure";
import { gzip } from "./codecs/gzip";
import { xz } from "./codecs/xz";
import { zstd } from "./codecs/zstd";
import { sharingInTurn } from "./sharing";

export type Codec = "gzip" | "xz" | "zstd";
/** What that thread is told: the next input, null at the end, or that a piece of its output is done with. */
export type Feed = Uint8Array | null | "taken";
/** What it says; "more" as it starts on a piece of input, and is done with the last. */
export type Decoded = "more" | "done" | DecodingFailure | Uint8Array;

/** How far the thread may run ahead, in pieces of output. */
const MOST_UNTAKEN = 4;

export async function serveDecoding(codec: Codec, channel: Channel<Decoded, Feed>): Promise<void> {
  // The first thread waits without an event loop, so it would not see this thread die.
  process.on("uncaughtException", (error) => channel.send(failureOf(error)));
  // The zstd library loads its code through fetch if there is one, which compiles a whole HTTP client.
  Reflect.deleteProperty(globalThis, "fetch");
  const inputs: (Uint8Array | null)[] = [];
  let untaken = 0;
  const listen = (): void => {
    const feed = channel.receive() as Feed;
    if (feed === "taken") untaken--;
    else inputs.push(feed);
  };
  const input = function* (): Iterable<Uint8Array> {
    for (;;) {
      while (inputs.length === 0) listen();
      const piece = inputs.shift();
      if (!piece) return;
      channel.send("more");
      yield piece;
    }
  };
  const share = sharingInTurn(MOST_UNTAKEN);
  const gathered = new Uint8Array(CHUNK_BYTES);
  let used = 0;
  const handOver = (): void => {
    untaken++;
    for (let isFull = untaken > MOST_UNTAKEN; isFull; isFull = untaken > MOST_UNTAKEN) listen();
    channel.send(share(gathered.subarray(0, used)));
    used = 0;
  };
  try {
    for await (const piece of { gzip, xz, zstd }[codec](input())) {
      for (let at = 0; at < piece.length;) {
        const part = piece.subarray(at, at + CHUNK_BYTES - used);
        gathered.set(part, used);
        at += part.length;
        if ((used += part.length) === CHUNK_BYTES) handOver();
      }
    }
    handOver();
    channel.send("done");
  } catch (error) {
    channel.send(failureOf(error));
  }
}
