import { asBuffer } from "../base/buffers";
import { refusal, unsupported } from "../base/errors";
import { type Codec, type Decoded, type Feed, gzip } from "../parallel/decoders";
import { sharingInTurn } from "../parallel/sharing";
import { startThread } from "../parallel/threads";
import { isTarHeader } from "./header";

/** Sent before they are asked for, so that the decoder does not wait. */
const INPUTS_AHEAD = 3;
const THREAD_START_MILLISECONDS = 60_000;

/** zstd may begin with a frame to skip. */
const SIGNATURES: [Codec, RegExp][] = [
  ["gzip", /^1f8b/],
  ["xz", /^fd377a585a00/],
  ["zstd", /^(28b52ffd|5.2a4d18)/],
];

export function compressionOf(head: Buffer): Codec | undefined {
  return isTarHeader(head) ? undefined : SIGNATURES.find(([, start]) => start.test(head.toString("hex", 0, 6)))?.[0];
}

function broken(compression: Codec, cause: string): Error {
  return refusal("EINVAL", `the ${compression} data is cut off or damaged (${cause})`);
}

function* inflated(input: Iterable<Buffer>): Generator<Buffer, void> {
  try {
    yield* gzip(input);
  } catch (error) {
    throw error instanceof Error && error.name === "ZlibError" ? broken("gzip", error.message) : error;
  }
}

function* decodedInThread(codec: Codec, input: Iterable<Buffer>): Iterable<Buffer> {
  const { channel, worker } = startThread<Feed, Decoded>(codec);
  try {
    if (!worker || !channel.receive(THREAD_START_MILLISECONDS)) {
      if (codec === "gzip") return yield* inflated(input);
      throw unsupported(`reading ${codec} takes a second thread, which could not be started; unpack it first`);
    }
    const pieces = input[Symbol.iterator]();
    const share = sharingInTurn(INPUTS_AHEAD + 1);
    const feed = (): void => {
      const piece = pieces.next();
      channel.send(piece.done ? null : share(piece.value));
    };
    for (let sent = 0; sent < INPUTS_AHEAD; sent++) feed();
    for (let said = channel.receive() as Decoded; said !== "done"; said = channel.receive() as Decoded) {
      if (said === "more") feed();
      else if ("failure" in said)
        throw said.isUnsupported
          ? unsupported(
              `uses a check or a filter of ${codec} that inodekit lacks; pipe it through ${codec} -dc, and name "-"`,
            )
          : broken(codec, said.failure);
      else {
        yield asBuffer(said);
        channel.send("taken");
      }
    }
  } finally {
    void worker?.terminate();
  }
}

/**
 * Pieces, in and out, are valid only until the next, and those that come in are a chunk at most. A short input is
 * inflated before a thread could start.
 */
export function decompressed(
  compression: Codec | undefined,
  input: Iterable<Buffer>,
  isShort: boolean,
): Iterable<Buffer> {
  if (compression === undefined) return input;
  return compression === "gzip" && isShort ? inflated(input) : decodedInThread(compression, input);
}
