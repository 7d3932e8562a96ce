import { asBuffer } from "../base/buffers";
import { InodekitError, refusal, unsupported } from "../base/errors";
import type { Channel } from "../parallel/channel";
import { DecodingError, type DecodingFailure, failureOf } from "../parallel/codecs/failure";
import { gzip } from "../parallel/codecs/gzip";
import type { Codec, Decoded, Feed } from "../parallel/decoders";
import { sharingInTurn } from "../parallel/sharing";
import { startThread } from "../parallel/threads";
import { isTarHeader } from "./header";

/** Sent before they are asked for, so that the decoder does not wait. */
const INPUTS_AHEAD = 3;
const THREAD_START_MILLISECONDS = 60_000;
/** The thread answers for each chunk that it reads or writes, so one that is silent for this long has died. */
const MOST_SILENT_SECONDS = 120;

/** zstd may begin with a frame to skip. */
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

/** Waits a second at a time, so that time for which the process was suspended does not count. */
function nextMessage(channel: Channel<Feed, Decoded | "ready">): Decoded {
  for (let waited = 0; waited < MOST_SILENT_SECONDS; waited++) {
    const message = channel.receive(1000);
    if (message !== undefined) return message as Decoded;
  }
  return { fault: "decoder", detail: "its thread stopped, probably for lack of memory" };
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
    for (let said = nextMessage(channel); said !== "done"; said = nextMessage(channel)) {
      if (said === "more") feed();
      else if ("fault" in said) throw errorFor(codec, said);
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
