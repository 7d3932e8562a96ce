import { asBuffer } from "../base/buffers";
import { refusal, unsupported } from "../base/errors";
import { KIB } from "../base/quantities";
import type { Codec, Decoded } from "../parallel/decoders";
import { startThread } from "../parallel/threads";
import { isTarHeader } from "./header";

/** Small, as one piece can inflate a thousandfold. */
const COMPRESSED_PIECE_BYTES = 32 * KIB;
const THREAD_START_MILLISECONDS = 60_000;

export type Compression = "gzip" | Codec;

/** zstd may begin with a frame to skip. */
const SIGNATURES: [Compression, RegExp][] = [
  ["gzip", /^1f8b/],
  ["xz", /^fd377a585a00/],
  ["zstd", /^(28b52ffd|5.2a4d18)/],
];

export function compressionOf(head: Buffer): Compression | undefined {
  return isTarHeader(head) ? undefined : SIGNATURES.find(([, start]) => start.test(head.toString("hex", 0, 6)))?.[0];
}

function broken(compression: Compression, cause: string): Error {
  return refusal("EINVAL", `the ${compression} data is cut off or damaged (${cause})`);
}

function* inflated(input: Iterable<Buffer>): Iterable<Buffer> {
  // Node's own zlib cannot stream synchronously.
  const gunzip = new (require("minizlib") as typeof import("minizlib")).Gunzip({});
  const output: Buffer[] = [];
  gunzip.on("data", (piece) => output.push(piece));
  gunzip.on("error", (error) => {
    throw broken("gzip", (error as Error).message);
  });
  for (const bytes of input) {
    for (let at = 0; at < bytes.length; at += COMPRESSED_PIECE_BYTES) {
      gunzip.write(bytes.subarray(at, at + COMPRESSED_PIECE_BYTES));
      yield* output.splice(0);
    }
  }
  gunzip.end();
  yield* output;
}

function* decodedInThread(codec: Codec, input: Iterable<Buffer>): Iterable<Buffer> {
  const { channel, worker } = startThread<Uint8Array | null, Decoded>(codec);
  const pieces = input[Symbol.iterator]();
  try {
    if (!worker || !channel.receive(THREAD_START_MILLISECONDS))
      throw unsupported(`reading ${codec} takes a second thread, which could not be started; unpack it first`);
    for (let said = channel.receive() as Decoded; said !== "done"; said = channel.receive() as Decoded) {
      if (said === "more") channel.send((pieces.next().value as Buffer | undefined) ?? null);
      else if ("failure" in said)
        throw said.isUnsupported
          ? unsupported(
              `uses a check or a filter of ${codec} that inodekit lacks; pipe it through ${codec} -dc, and name "-"`,
            )
          : broken(codec, said.failure);
      else {
        channel.send(null);
        yield asBuffer(said);
      }
    }
  } finally {
    void worker?.terminate();
  }
}

/** Each piece of the input need be valid only until the next. */
export function decompressed(compression: Compression | undefined, input: Iterable<Buffer>): Iterable<Buffer> {
  if (compression === undefined) return input;
  return compression === "gzip" ? inflated(input) : decodedInThread(compression, input);
}
