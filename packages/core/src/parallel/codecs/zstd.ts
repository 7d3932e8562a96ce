import { roughSize } from "../../base/quantities";
import { DecodingError, OUT_OF_MEMORY, requireWebAssembly } from "./failure";
import { type Frame, framesIn } from "./zstd-frames";

/** The library cannot be set to accept a larger window. */
const MOST_WINDOW_LOG = 27;
const MOST_WINDOW_BYTES = 2 ** MOST_WINDOW_LOG;
/** A valid header or block is consumed in two steps at most. */
const MOST_IDLE_STEPS = 16;

/**
 * The library reports no errors; it only stops making progress. To tell the causes apart, it is given each frame's
 * header and blocks separately. It allocates the window when it reads a header, which has been validated by then, so to
 * stop at a header means that memory ran out. To stop at a block means that the data is damaged.
 *
 * A frame that states too large a window is presented with the largest that the library accepts. That is exact for as
 * long as the frame's output fits in that window, because nothing can then be copied from further back.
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
      yield frame.header(MOST_WINDOW_LOG);
      for (const block of frame.blocks) {
        [isAtHeader, idleSteps] = [false, 0];
        yield block;
      }
    }
  };
  for (const piece of decoder.decodeStreaming(parts())) {
    if (piece.length === 0 && ++idleSteps > MOST_IDLE_STEPS)
      throw isAtHeader ? new DecodingError("decoder", OUT_OF_MEMORY) : new DecodingError("data", "a block is invalid");
    const { windowBytes } = frame!;
    const isTooLong = windowBytes > MOST_WINDOW_BYTES && (outputBytes += piece.length) > MOST_WINDOW_BYTES;
    if (isTooLong) throw new DecodingError("feature", `a window of over ${roughSize(MOST_WINDOW_BYTES)}`);
    yield piece;
  }
}
