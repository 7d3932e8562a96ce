// The libraries that decode xz and zstd are asynchronous, so they run in a thread of their own.
import { CHUNK_BYTES, isZero } from "../base/buffers";
import { Channel } from "./channel";

export type Codec = "xz" | "zstd";
/** What that thread says. It is answered with the next input, or null at the end; and for output, with null. */
export type Decoded = "more" | "done" | { readonly failure: string; readonly isUnsupported: boolean } | Uint8Array;

/** The library's codes for a check, a size of dictionary or a filter that it lacks. */
const XZ_UNSUPPORTED = /error code [2346]$/;
const XZ_MAGIC = Buffer.from("\xfd7zXZ\0", "latin1");
/** Each empty frame is a step with no output, and a piece of input has room for fewer than this. */
const MOST_IDLE_STEPS = CHUNK_BYTES / 4;

async function* zstd(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const decoder = new (await import("zstddec/stream")).ZSTDDecoder();
  await decoder.init();
  let idleSteps = 0;
  const counted = function* (): Iterable<Uint8Array> {
    for (const piece of input) {
      idleSteps = 0;
      yield piece;
    }
  };
  for (const piece of decoder.decodeStreaming(counted())) {
    // The library reports no error amid the data; it just stands still.
    idleSteps = piece.length > 0 ? 0 : idleSteps + 1;
    if (idleSteps > MOST_IDLE_STEPS) throw new Error("or its window is over 128 MiB");
    yield piece;
  }
}

/** Cuts before whatever may start a stream, as the decoder drops the rest of the piece in which one ends. */
function* cutAtStreams(input: Iterable<Uint8Array>): Generator<Buffer> {
  let bytes = Buffer.alloc(0);
  for (const piece of input) {
    bytes = Buffer.concat([bytes, piece]);
    for (let at = bytes.indexOf(XZ_MAGIC, 1); at > 0; at = bytes.indexOf(XZ_MAGIC, 1)) {
      yield bytes.subarray(0, at);
      bytes = bytes.subarray(at);
    }
    if (bytes.length <= 2 * XZ_MAGIC.length) continue;
    yield bytes.subarray(0, -XZ_MAGIC.length);
    bytes = bytes.subarray(-XZ_MAGIC.length);
  }
  yield bytes;
}

async function* xz(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const { XzReadableStream } = require("xz-decompress") as typeof import("xz-decompress");
  const pieces = cutAtStreams(input);
  for (let first = pieces.next(); !first.done; first = pieces.next()) {
    if (isZero(first.value)) continue;
    const waiting: IteratorResult<Buffer>[] = [first];
    const pull = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
      const next = waiting.pop() ?? pieces.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    };
    yield* new XzReadableStream(new ReadableStream({ pull }, { highWaterMark: 0 }));
  }
}

export async function serveDecoding(codec: Codec, channel: Channel<Decoded, Uint8Array | null>): Promise<void> {
  const ask = (message: Decoded): Uint8Array | null | undefined => {
    channel.send(message);
    return channel.receive();
  };
  const input = function* (): Iterable<Uint8Array> {
    for (let piece = ask("more"); piece; piece = ask("more")) yield piece;
  };
  try {
    const gathered: Uint8Array[] = [];
    for await (const piece of { xz, zstd }[codec](input())) {
      if (piece.length > 0 && gathered.push(piece) === 8) ask(Buffer.concat(gathered.splice(0)));
    }
    ask(Buffer.concat(gathered));
    channel.send("done");
  } catch (error) {
    const { message } = error as Error;
    channel.send({ failure: message, isUnsupported: XZ_UNSUPPORTED.test(message) });
  }
}
