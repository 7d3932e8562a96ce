import { crcOfRange, crcOfWords, ZeroRun } from "../../../base/crc32c";
import { EXTRA_BYTES, INODE, SMALL_INODE_BYTES } from "../structs";

const { generation, checksum_lo, extra_isize } = INODE.fields;
const GENERATION = generation.offset;
/** Each half of the checksum shares a word with another field: the low half comes first in its word, and the high half last. */
const LOW_WORD = checksum_lo.offset;
const HIGH_WORD = extra_isize.offset;
const USUAL_END = SMALL_INODE_BYTES + EXTRA_BYTES;

export function isZeroRange(view: DataView, from: number, to: number): boolean {
  let any = 0;
  for (let at = from; at < to; at += 8) any |= view.getInt32(at, true) | view.getInt32(at + 4, true);
  return any === 0;
}

/** Computes the checksums of inodes of one size, in place in the buffer that holds them. */
export class InodeChecksums {
  /** The bytes after the fields are nearly always zeros, whose effect on a CRC is precomputed. */
  private readonly tail: ZeroRun;

  constructor(
    private readonly seed: number,
    private readonly size: number,
  ) {
    this.tail = new ZeroRun(size - USUAL_END);
  }

  /** Returns all 32 bits of the checksum, although the inode may have room for only the low 16. */
  of(number: number, view: DataView, base: number): number {
    const { size } = this;
    let crc = crcOfWords(this.seed | 0, number | 0, view.getInt32(base + GENERATION, true));
    crc = crcOfRange(crc, view, base, base + LOW_WORD - 4);
    crc = crcOfWords(crc, view.getInt32(base + LOW_WORD - 4, true), view.getInt32(base + LOW_WORD, true) & ~0xffff);
    if (size === SMALL_INODE_BYTES) return crc;
    const word = view.getInt32(base + HIGH_WORD, true);
    crc = crcOfWords(crc, this.isWhole(view, base) ? word & 0xffff : word, view.getInt32(base + HIGH_WORD + 4, true));
    crc = crcOfRange(crc, view, base + HIGH_WORD + 8, base + USUAL_END);
    return isZeroRange(view, base + USUAL_END, base + size)
      ? this.tail.after(crc)
      : crcOfRange(crc, view, base + USUAL_END, base + size);
  }

  /** The bits in which the stored checksum is wrong. */
  difference(number: number, view: DataView, base: number): number {
    const low = this.of(number, view, base) ^ view.getUint16(base + LOW_WORD, true);
    return this.isWhole(view, base) ? low ^ (view.getInt32(base + HIGH_WORD, true) & ~0xffff) : low & 0xffff;
  }

  seal(number: number, view: DataView, base: number): void {
    const checksum = this.of(number, view, base);
    view.setUint16(base + LOW_WORD, checksum, true);
    if (this.isWhole(view, base)) view.setUint16(base + HIGH_WORD + 2, checksum >>> 16, true);
  }

  isWhole(view: DataView, base: number): boolean {
    return this.size > SMALL_INODE_BYTES && view.getUint16(base + HIGH_WORD, true) > 2;
  }
}
