type Crc = typeof import("crc-32");

// Each builds its tables when loaded, which a tool that needs no checksum should not wait for.
let ieee: Crc | undefined;
let castagnoli: Crc | undefined;

/** The CRC-32 of zip and Ethernet. Pass the last result as `previous` to go on. */
export function crc32(bytes: Uint8Array, previous = 0): number {
  ieee ??= require("crc-32") as Crc;
  return ieee.buf(bytes, previous | 0) >>> 0;
}

/** CRC-32C, with the same conventions. */
export function crc32c(bytes: Uint8Array, previous = 0): number {
  castagnoli ??= require("crc-32/crc32c") as Crc;
  return castagnoli.buf(bytes, previous | 0) >>> 0;
}
