// CRC-32C without the initial and final inversion. It works on whole words and copies nothing, because a check spends
// most of its time here.
import { POLYNOMIALS } from "./checksums";

/** Eight tables. Table n holds the effect of a byte on the register after n more bytes have followed it. */
const TABLES = new Int32Array(8 * 256);

function fillTables(): void {
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIALS.crc32c : 0);
    TABLES[byte] = crc;
  }
  for (let at = 256; at < TABLES.length; at++)
    TABLES[at] = (TABLES[at - 256]! >>> 8) ^ TABLES[TABLES[at - 256]! & 0xff]!;
}

/** Updates a CRC with two little-endian 32-bit words. */
export function crcOfWords(crc: number, first: number, second: number): number {
  if (TABLES[1] === 0) fillTables();
  const low = crc ^ first;
  return (
    TABLES[0x700 | (low & 0xff)]! ^
    TABLES[0x600 | ((low >>> 8) & 0xff)]! ^
    TABLES[0x500 | ((low >>> 16) & 0xff)]! ^
    TABLES[0x400 | (low >>> 24)]! ^
    TABLES[0x300 | (second & 0xff)]! ^
    TABLES[0x200 | ((second >>> 8) & 0xff)]! ^
    TABLES[0x100 | ((second >>> 16) & 0xff)]! ^
    TABLES[second >>> 24]!
  );
}

export function crcOfWord(crc: number, word: number): number {
  return crcOfWords(0, 0, crc ^ word);
}

export function crcOfRange(crc: number, view: DataView, from: number, to: number): number {
  if (TABLES[1] === 0) fillTables();
  let at = from;
  for (crc |= 0; at + 8 <= to; at += 8) crc = crcOfWords(crc, view.getInt32(at, true), view.getInt32(at + 4, true));
  for (; at < to; at++) crc = (crc >>> 8) ^ TABLES[(crc ^ view.getUint8(at)) & 0xff]!;
  return crc;
}

/**
 * Updates a CRC with a fixed number of zero bytes, which must be a multiple of 8. The update is a linear function of
 * the register, so it takes only four table look-ups, one for each byte of the register.
 */
export class ZeroRun {
  private readonly table = new Int32Array(4 * 256);

  constructor(bytes: number) {
    const { table } = this;
    for (let bit = 0; bit < 32; bit++) {
      let crc = 1 << bit;
      for (let done = 0; done < bytes; done += 8) crc = crcOfWords(crc, 0, 0);
      const [base, mask] = [256 * (bit >> 3), 1 << (bit & 7)];
      for (let lower = 0; lower < mask; lower++) table[base + mask + lower] = table[base + lower]! ^ crc;
    }
  }

  after(crc: number): number {
    const { table } = this;
    return (
      table[crc & 0xff]! ^
      table[0x100 | ((crc >>> 8) & 0xff)]! ^
      table[0x200 | ((crc >>> 16) & 0xff)]! ^
      table[0x300 | (crc >>> 24)]!
    );
  }
}
