import { asBuffer } from "./buffers";
import type { Span } from "./run-set";

/** A sequence of bits, in memory or on disk. A 1 means that the item is in use. */
export interface Bits {
  /** Returns the index of the first bit in `from..to` that equals `value`, or `to` if there is none. */
  find(value: boolean, from: number, to: number): number;
  fill(start: number, count: number, value: boolean): void;
}

const SHORT_RUN = 64;
const PAGE_SHIFT = 15;
const PAGE_BITS = 2 ** PAGE_SHIFT;

/** Bit `n % 8` of byte `n / 8` is item `n`, as every format stores it. Holds up to 2^32 items. */
export class Bitset implements Bits {
  constructor(readonly bytes: Uint8Array) {}

  static ofLength(length: number): Bitset {
    return new Bitset(new Uint8Array(Math.ceil(length / 8)));
  }

  has(index: number): boolean {
    return ((this.bytes[index >>> 3] ?? 0) & (1 << (index & 7))) !== 0;
  }

  add(index: number): void {
    this.bytes[index >>> 3]! |= 1 << (index & 7);
  }

  find(value: boolean, from: number, to: number): number {
    const unwanted = value ? 0 : 0xff;
    for (let at = from; at < to;) {
      if (this.bytes[at >>> 3] === unwanted) at = 8 * this.endOfEqualBytes(at >>> 3, Math.ceil(to / 8));
      else if (this.has(at) === value) return at;
      else at++;
    }
    return to;
  }

  fill(start: number, count: number, value: boolean): void {
    const { bytes } = this;
    const end = start + count;
    for (let at = start; at < end;) {
      if ((at & 7) === 0 && end - at >= 64) {
        bytes.fill(value ? 0xff : 0, at >>> 3, end >>> 3);
        at = end - (end & 7);
      } else {
        if (value) bytes[at >>> 3]! |= 1 << (at & 7);
        else bytes[at >>> 3]! &= ~(1 << (at & 7));
        at++;
      }
    }
  }

  /**
   * Finds the end of the run of bytes that equal the byte at `from`. A long run is compared with itself shifted by one
   * byte, which `Buffer.compare` does much faster than a loop.
   */
  private endOfEqualBytes(from: number, to: number): number {
    const { bytes } = this;
    const [byte, end] = [bytes[from], Math.min(to, bytes.length)];
    let at = from + 1;
    for (const near = Math.min(end, from + SHORT_RUN); at < near; at++) if (bytes[at] !== byte) return at;
    if (at >= end) return at;
    const buffer = asBuffer(bytes);
    for (let step = end - at; step >= SHORT_RUN; step = Math.min(step >> 1, end - at)) {
      if (buffer.compare(buffer, at - 1, at - 1 + step, at, at + step) === 0) at += step;
    }
    while (at < end && bytes[at] === byte) at++;
    return at;
  }
}

/**
 * A bitset whose searches skip the pages that were never written. Their cost depends only on the part in use, and the
 * memory of the other pages is never touched.
 */
export class SparseBitset extends Bitset {
  private readonly touched: Uint8Array;

  constructor(length: number) {
    super(new Uint8Array(Math.ceil(length / 8)));
    this.touched = new Uint8Array(Math.ceil(length / PAGE_BITS));
  }

  override add(index: number): void {
    this.touched[index >>> PAGE_SHIFT] = 1;
    super.add(index);
  }

  override fill(start: number, count: number, value: boolean): void {
    for (let page = start >>> PAGE_SHIFT; page * PAGE_BITS < start + count; page++) this.touched[page] = 1;
    super.fill(start, count, value);
  }

  override find(value: boolean, from: number, to: number): number {
    for (let at = from, page = from >>> PAGE_SHIFT; at < to; at = ++page * PAGE_BITS) {
      const end = Math.min(to, (page + 1) * PAGE_BITS);
      const found = this.touched[page] === 1 ? super.find(value, at, end) : value ? end : at;
      if (found < end) return found;
    }
    return to;
  }
}

/** The runs of bits in `from..to` that equal `value`. */
export function spansOf(bits: Bits, value: boolean, from: number, to: number): Span[] {
  const spans: Span[] = [];
  for (let start = bits.find(value, from, to); start < to;) {
    const end = bits.find(!value, start, to);
    spans.push({ start, count: end - start });
    start = bits.find(value, end, to);
  }
  return spans;
}

export function countOf(bits: Bits, value: boolean, from: number, to: number): number {
  let count = 0;
  for (let start = bits.find(value, from, to), end = to; start < to; start = bits.find(value, end, to)) {
    end = bits.find(!value, start, to);
    count += end - start;
  }
  return count;
}

/** The runs in `from..to` that are set in `bits` and clear in `other`. */
export function spansOnlyIn(bits: Bits, other: Bits, from: number, to: number): Span[] {
  return spansOf(bits, true, from, to).flatMap((span) => spansOf(other, false, span.start, span.start + span.count));
}
