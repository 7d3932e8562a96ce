// Decoding, for a thread of its own: the libraries for xz and zstd are asynchronous, and the first thread has other work.
import type { ZlibOptions as NodeZlibOptions } from "node:zlib";
import type { ZlibOptions } from "minizlib";
import { asBuffer, CHUNK_BYTES, isZero } from "../base/buffers";
import { KIB } from "../base/quantities";
import { Channel } from "./channel";
import { sharingInTurn } from "./sharing";

export type Codec = "gzip" | "xz" | "zstd";
/** What that thread is told: the next input, null at the end, or that a piece of its output is done with. */
export type Feed = Uint8Array | null | "taken";
/** What it says; "more" as it starts on a piece of input, and is done with the last. */
export type Decoded = "more" | "done" | { readonly failure: string; readonly isUnsupported: boolean } | Uint8Array;

/** The library's codes for a check, a size of dictionary or a filter that it lacks. */
const XZ_UNSUPPORTED = /error code [2346]$/;
const XZ_MAGIC = Buffer.from("\xfd7zXZ\0", "latin1");
/** Each empty frame is a step with no output, and a piece of input has room for fewer than this. */
const MOST_IDLE_STEPS = CHUNK_BYTES / 4;

/** Small, as one piece can inflate a thousandfold. */
const GZIP_PIECE_BYTES = 32 * KIB;
/** How far the thread may run ahead, in pieces of output. */
const MOST_UNTAKEN = 4;

/** Throws an error of the library's own for bad data. */
export function* gzip(input: Iterable<Uint8Array>): Iterable<Buffer> {
  // Node's own zlib cannot stream synchronously.
  const options: ZlibOptions & NodeZlibOptions = { chunkSize: 8 * GZIP_PIECE_BYTES };
  const gunzip = new (require("minizlib") as typeof import("minizlib")).Gunzip(options);
  const output: Buffer[] = [];
  gunzip.on("data", (piece) => output.push(piece));
  gunzip.on("error", (error) => {
    throw error;
  });
  for (const bytes of input) {
    for (let at = 0; at < bytes.length; at += GZIP_PIECE_BYTES) {
      gunzip.write(asBuffer(bytes.subarray(at, at + GZIP_PIECE_BYTES)));
      yield* output.splice(0);
    }
  }
  gunzip.end();
  yield* output;
}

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
    if (idleSteps > MOST_IDLE_STEPS) throw new Error("a frame is invalid, or needs a window of over 128 MiB");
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

export async function serveDecoding(codec: Codec, channel: Channel<Decoded, Feed>): Promise<void> {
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
    const { message } = error as Error;
    channel.send({
      failure: message.replace(/.*error code (\d+)$/, (_, code) =>
        code === "8" ? "it ends too soon" : "it is invalid",
      ),
      isUnsupported: XZ_UNSUPPORTED.test(message),
    });
  }
}
