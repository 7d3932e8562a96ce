// Decompression runs on a thread of its own, because the libraries for xz and zstd are asynchronous, and because the
// main thread has other work to do.
import { CHUNK_BYTES } from "../base/buffers";
import type { Channel } from "./channel";
import { type DecodingFailure, failureOf } from "./codecs/failure";
import { gzip } from "./codecs/gzip";
import { xz } from "./codecs/xz";
import { zstd } from "./codecs/zstd";
import { sharedBufferRing } from "./sharing";

export type Codec = "gzip" | "xz" | "zstd";
/**
 * A message to the decoding thread: more input, null at the end, or "taken" when a piece of output has been consumed.
 */
export type DecoderInput = Uint8Array | null | "taken";
/**
 * A message from the decoding thread. It sends "more" when it starts a piece of input and no longer needs the previous
 * one.
 */
export type DecoderOutput = "more" | "done" | DecodingFailure | Uint8Array;

/** How far the thread may run ahead, in pieces of output. */
const MAX_PENDING_OUTPUTS = 4;

export async function serveDecoding(codec: Codec, channel: Channel<DecoderOutput, DecoderInput>): Promise<void> {
  // The main thread waits without an event loop, so it would not see this thread die.
  process.on("uncaughtException", (error) => channel.send(failureOf(error)));
  // The zstd library loads its code through fetch if there is one, which compiles a whole HTTP client.
  Reflect.deleteProperty(globalThis, "fetch");
  const inputs: (Uint8Array | null)[] = [];
  let untaken = 0;
  const listen = (): void => {
    const feed = channel.receive() as DecoderInput;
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
  const share = sharedBufferRing(MAX_PENDING_OUTPUTS);
  const gathered = new Uint8Array(CHUNK_BYTES);
  let used = 0;
  const handOver = (): void => {
    untaken++;
    for (let isFull = untaken > MAX_PENDING_OUTPUTS; isFull; isFull = untaken > MAX_PENDING_OUTPUTS) listen();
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
