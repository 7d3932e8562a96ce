import { asBuffer } from "../base/buffers";
import { InodekitError, refusal, unsupported } from "../base/errors";
import type { Channel } from "../parallel/channel";
import { DecodingError, type DecodingFailure, failureOf } from "../parallel/codecs/failure";
import { gzip } from "../parallel/codecs/gzip";
import type { Codec, DecoderOutput, DecoderInput } from "../parallel/decoders";
import { sharedBufferRing } from "../parallel/sharing";
import { startThread } from "../parallel/threads";
import { isTarHeader } from "./header";

/** This many chunks are sent before the decoder requests them, so that it does not have to wait. */
const INPUTS_AHEAD = 3;
const THREAD_START_MILLISECONDS = 60_000;
/** The thread sends a message for each chunk that it reads or writes. If it is silent for this long, it has died. */
const MAX_SILENT_SECONDS = 120;

/** The first bytes of each format, in hexadecimal. A zstd stream may begin with a skippable frame. */
const SIGNATURES: [Codec, RegExp][] = [
  ["gzip", /^1f8b/],
  ["xz", /^fd377a585a00/],
  ["zstd", /^(28b52ffd|5.2a4d18)/],
];

export function compressionOf(head: Buffer): Codec | undefined {
  return isTarHeader(head) ? undefined : SIGNATURES.find(([, start]) => start.test(head.toString("hex", 0, 6)))?.[0];
}

function errorFor(codec: Codec, { fault, detail }: DecodingFailure): Error {
  if (fault === "data") return refusal("EINVAL", `the ${codec} data is cut off or damaged (${detail})`);
  const advice = `unpack or recompress it first (${codec} -d${codec === "zstd" ? " --long=31" : ""} unpacks it)`;
  if (fault === "feature")
    return unsupported(`the ${codec} data uses ${detail}, which inodekit does not support; ${advice}`);
  return new InodekitError("io", "EIO", `the ${codec} decoder could not run (${detail}); ${advice}`);
}

function* inflated(input: Iterable<Buffer>): Generator<Buffer, void> {
  try {
    yield* gzip(input);
  } catch (error) {
    throw error instanceof DecodingError ? errorFor("gzip", failureOf(error)) : error;
  }
}

/** Waits one second at a time, so that the time during which the process was suspended does not count. */
function nextMessage(channel: Channel<DecoderInput, DecoderOutput | "ready">): DecoderOutput {
  for (let waited = 0; waited < MAX_SILENT_SECONDS; waited++) {
    const message = channel.receive(1000);
    if (message !== undefined) return message as DecoderOutput;
  }
  return { fault: "decoder", detail: "its thread stopped, probably for lack of memory" };
}

function* decodedInThread(codec: Codec, input: Iterable<Buffer>): Iterable<Buffer> {
  const { channel, worker } = startThread<DecoderInput, DecoderOutput>(codec);
  try {
    if (!worker || !channel.receive(THREAD_START_MILLISECONDS)) {
      if (codec === "gzip") return yield* inflated(input);
      throw unsupported(`reading ${codec} needs a second thread, which could not be started; unpack it first`);
    }
    const pieces = input[Symbol.iterator]();
    const share = sharedBufferRing(INPUTS_AHEAD + 1);
    const feed = (): void => {
      const piece = pieces.next();
      channel.send(piece.done ? null : share(piece.value));
    };
    for (let sent = 0; sent < INPUTS_AHEAD; sent++) feed();
    for (let message = nextMessage(channel); message !== "done"; message = nextMessage(channel)) {
      if (message === "more") feed();
      else if ("fault" in message) throw errorFor(codec, message);
      else {
        yield asBuffer(message);
        channel.send("taken");
      }
    }
  } finally {
    void worker?.terminate();
  }
}

/**
 * Decompresses a stream. Each input or output piece is valid only until the next piece is requested, and an input piece
 * must not exceed `CHUNK_BYTES`. Short gzip input is decompressed on this thread, which is faster than starting
 * another.
 */
export function decompressed(
  compression: Codec | undefined,
  input: Iterable<Buffer>,
  isShort: boolean,
): Iterable<Buffer> {
  if (compression === undefined) return input;
  return compression === "gzip" && isShort ? inflated(input) : decodedInThread(compression, input);
}
