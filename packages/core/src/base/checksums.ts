type Crc = typeof import("crc-32");

// The package builds its tables when it is loaded, so it is loaded only when a checksum is needed.
let ieee: Crc | undefined;

/** The CRC-32 of zip and Ethernet. To continue a checksum, pass the last result as `previous`. */
export function crc32(bytes: Uint8Array, previous = 0): number {
  ieee ??= require("crc-32") as Crc;
  return ieee.buf(bytes, previous | 0) >>> 0;
}

/** The product of two polynomials, modulo the CRC-32 polynomial. The top bit represents x^0. */
function multiplyPolynomials(a: number, b: number): number {
  let product = 0;
  for (; a !== 0; a <<= 1) {
    if (a < 0) product ^= b;
    b = (b >>> 1) ^ (b & 1 ? POLYNOMIALS.crc32 : 0);
  }
  return product;
}

/** The `crc32` of `count` zero bytes, in logarithmic time. Each zero byte only multiplies the register by x^8. */
export function crc32OfZeros(count: number, previous: number): number {
  let register = ~previous;
  for (let power = 1 << 23; count > 0; count = Math.floor(count / 2), power = multiplyPolynomials(power, power)) {
    if (count % 2 === 1) register = multiplyPolynomials(power, register);
  }
  return ~register >>> 0;
}

let unreflected: Int32Array | undefined;

/** CRC-32 with the high bit first and no inversion, as in MPEG-2. */
export function crc32HighFirst(bytes: Uint8Array, previous: number): number {
  unreflected ??= Int32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
    return crc;
  });
  let crc = previous;
  for (const byte of bytes) crc = (crc << 8) ^ unreflected[(crc >>> 24) ^ byte]!;
  return crc >>> 0;
}

export const POLYNOMIALS = { crc32: 0xedb88320, crc32c: 0x82f63b78 } as const;

/**
 * Whether two 32-bit checksums agree in their upper or lower half. `difference` is their XOR. Damage to the content has
 * this effect only once in 32,768 times, so it suggests that the stored checksum itself is damaged.
 */
export function halfMatches(difference: number): boolean {
  return (difference & 0xffff) === 0 || difference >>> 16 === 0;
}

/** Flipping the bits of `mask` in the byte at `offset` makes the checksum match. */
export interface WrongByte {
  readonly offset: number;
  readonly mask: number;
}

/**
 * Runs a CRC backwards over `bytes` zero bytes. If `register` is the XOR of two checksums whose last `bytes` bytes of
 * data were equal, the result is the XOR of their registers before those bytes.
 */
export function crcBackwards(kind: keyof typeof POLYNOMIALS, register: number, bytes: number): number {
  register |= 0;
  for (let bit = 0; bit < 8 * bytes; bit++)
    register = register < 0 ? ((register ^ POLYNOMIALS[kind]) << 1) | 1 : register << 1;
  return register;
}

/**
 * Finds a single damaged byte that explains a CRC mismatch, among the last `length` bytes of the data. A CRC is linear,
 * so running the difference backwards reduces it to eight bits at the damaged byte. Larger damage is mistaken for a
 * single byte once in 2^24 / `length` times.
 */
export function findWrongByte(
  kind: keyof typeof POLYNOMIALS,
  length: number,
  stored: number,
  actual: number,
): WrongByte | undefined {
  let mask = stored ^ actual;
  for (let offset = length - 1; offset >= 0 && mask !== 0; offset--) {
    mask = crcBackwards(kind, mask, 1);
    if (mask >>> 8 === 0) return { offset, mask };
  }
  return undefined;
}
