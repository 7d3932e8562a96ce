import { roughSize } from "../../base/quantities";
import { DecodingError, OUT_OF_MEMORY, requireWebAssembly } from "./failure";
import { type Frame, framesIn } from "./zstd-frames";

/** The library cannot be set to accept a larger window. */
const MAX_WINDOW_LOG = 27;
const MAX_WINDOW_BYTES = 2 ** MAX_WINDOW_LOG;
/** A valid header or block is consumed in two steps at most. */
const MAX_IDLE_STEPS = 16;

/**
 * The library reports no errors; it only stops making progress. To distinguish the causes, it is given each frame's
 * header and blocks separately. It allocates the window when it reads a header, which we have already validated, so a
 * stop at a header means that memory ran out. A stop at a block means that the data is damaged.
 *
 * If a frame states too large a window, its header is changed to state the largest that the library accepts. The output
 * is still correct as long as it fits in that window, because nothing can then be copied from further back.
 */
export async function* zstd(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  requireWebAssembly();
  const decoder = new (await import("zstddec/stream")).ZSTDDecoder();
  await decoder.init();
  let frame: Frame | undefined;
  let [isAtHeader, idleSteps, outputBytes] = [true, 0, 0];
  const parts = function* (): Iterable<Uint8Array> {
    for (frame of framesIn(input)) {
      if (frame.needsDictionary) throw new DecodingError("feature", "a separate dictionary");
      [isAtHeader, idleSteps, outputBytes] = [true, 0, 0];
      yield frame.header(MAX_WINDOW_LOG);
      for (const block of frame.blocks) {
        [isAtHeader, idleSteps] = [false, 0];
        yield block;
      }
    }
  };
  for (const piece of decoder.decodeStreaming(parts())) {
    if (piece.length === 0 && ++idleSteps > MAX_IDLE_STEPS)
      throw isAtHeader ? new DecodingError("decoder", OUT_OF_MEMORY) : new DecodingError("data", "a block is invalid");
    const { windowBytes } = frame!;
    const isTooLong = windowBytes > MAX_WINDOW_BYTES && (outputBytes += piece.length) > MAX_WINDOW_BYTES;
    if (isTooLong) throw new DecodingError("feature", `a window of over ${roughSize(MAX_WINDOW_BYTES)}`);
    yield piece;
  }
}
