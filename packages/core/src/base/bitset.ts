import type { Span } from "./run-set";

/** A row of bits, in memory or on disk. 1 means used. */
export interface Bits {
  /** The first bit in `from..to` that equals `value`, or `to`. */
  find(value: boolean, from: number, to: number): number;
  fill(start: number, count: number, value: boolean): void;
}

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
      if (this.bytes[at >>> 3] === unwanted) at += 8 - (at & 7);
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
  return spansOf(bits, value, from, to).reduce((total, span) => total + span.count, 0);
}

/** The runs in `from..to` that are set in `bits` and clear in `other`. */
export function spansOnlyIn(bits: Bits, other: Bits, from: number, to: number): Span[] {
  return spansOf(bits, true, from, to).flatMap((span) => spansOf(other, false, span.start, span.start + span.count));
}
