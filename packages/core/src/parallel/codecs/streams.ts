/**
 * Cuts the input so that each occurrence of `magic` starts a piece. The libraries for gzip and xz can drop the rest of
 * the piece in which a stream ends, which would lose the next stream. A cut inside a stream does no harm.
 */
export function* cutAtStreams(input: Iterable<Uint8Array>, magic: Buffer): Generator<Buffer> {
  let bytes = Buffer.alloc(0);
  for (const piece of input) {
    bytes = Buffer.concat([bytes, piece]);
    for (let at = bytes.indexOf(magic, 1); at > 0; at = bytes.indexOf(magic, 1)) {
      yield bytes.subarray(0, at);
      bytes = bytes.subarray(at);
    }
    if (bytes.length <= 2 * magic.length) continue;
    yield bytes.subarray(0, -magic.length);
    bytes = bytes.subarray(-magic.length);
  }
  yield bytes;
}
