import type { ZlibOptions as NodeZlibOptions } from "node:zlib";
import type { ZlibOptions } from "minizlib";
import { codeOf } from "../../base/errors";
import { KIB } from "../../base/quantities";
import { DecodingError } from "./failure";
import { cutAtStreams } from "./streams";

const MAGIC = Buffer.of(0x1f, 0x8b, 0x08);
/** Input is passed in small pieces, because a piece can expand to a thousand times its size. */
const PIECE_BYTES = 32 * KIB;
const DATA_ERRORS = ["Z_DATA_ERROR", "Z_BUF_ERROR"];

export function* gzip(input: Iterable<Uint8Array>): Iterable<Buffer> {
  // Node's own zlib cannot stream synchronously.
  const options: ZlibOptions & NodeZlibOptions = { chunkSize: 8 * PIECE_BYTES };
  const gunzip = new (require("minizlib") as typeof import("minizlib")).Gunzip(options);
  const output: Buffer[] = [];
  gunzip.on("data", (piece) => output.push(piece));
  gunzip.on("error", (error) => {
    throw new DecodingError(DATA_ERRORS.includes(codeOf(error) ?? "") ? "data" : "decoder", (error as Error).message);
  });
  for (const bytes of cutAtStreams(input, MAGIC)) {
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      gunzip.write(bytes.subarray(at, at + PIECE_BYTES));
      yield* output.splice(0);
    }
  }
  gunzip.end();
  yield* output;
}
