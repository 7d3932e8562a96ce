import { isZero } from "../../base/buffers";
import { CUT_OFF, DecodingError, type Fault, OUT_OF_MEMORY, requireWebAssembly } from "./failure";
import { cutAtStreams } from "./streams";

const MAGIC = Buffer.from("\xfd7zXZ\0", "latin1");

/**
 * The result codes of XZ Embedded. The library's error has no field for the code, so it must be read from the end of
 * the message. An unrecognised message is reported as a failure of the decoder.
 */
const RESULTS: Record<string, [Fault, string]> = {
  2: ["feature", "a check other than a CRC"],
  3: ["decoder", OUT_OF_MEMORY],
  4: ["feature", "a dictionary of over 64 MiB"],
  5: ["data", "something other than a stream follows a stream"],
  6: ["feature", "a filter other than LZMA2 or a check other than a CRC"],
  7: ["data", "it is invalid"],
  8: ["data", CUT_OFF],
};

export async function* xz(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  requireWebAssembly();
  const { XzReadableStream } = require("xz-decompress") as typeof import("xz-decompress");
  const pieces = cutAtStreams(input, MAGIC);
  for (let first = pieces.next(); !first.done; first = pieces.next()) {
    if (isZero(first.value)) continue;
    const waiting: IteratorResult<Buffer>[] = [first];
    const pull = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
      const next = waiting.pop() ?? pieces.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    };
    try {
      yield* new XzReadableStream(new ReadableStream({ pull }, { highWaterMark: 0 }));
    } catch (error) {
      const known = RESULTS[/error code (\d+)$/.exec(String(error))?.[1] ?? ""];
      throw known ? new DecodingError(...known) : error;
    }
  }
}
