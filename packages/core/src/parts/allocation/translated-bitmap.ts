import type { Bits } from "../../base/bitset";
import { ZEROS } from "../../base/buffers";
import { endOf, RunSet } from "../../base/run-set";
import { Disk } from "../../device/disk";

export interface BitmapShape {
  /** The byte position at which the bitmap starts. */
  readonly position: number;
  /** The number of the block or inode that the first bit describes. */
  readonly first: number;
  /** The order of the bits. Item n uses bit `n ^ bitMask`, where bit 0 is the lowest bit of the first byte. */
  readonly bitMask: number;
  /** Whether a bit of 1 means free, instead of used. */
  readonly isOneFree: boolean;
  /** Items that always count as used, whatever their bits say. The items before `first` also count as used. */
  readonly taken?: RunSet;
}

/** A stored bitmap whose bits may be in an unusual order, or may be inverted. */
export class TranslatedBitmap implements Bits {
  private readonly taken: RunSet;

  constructor(
    private readonly disk: Disk,
    private readonly shape: BitmapShape,
  ) {
    this.taken = RunSet.of([{ start: 0, count: shape.first }, ...(shape.taken?.spans() ?? [])]);
  }

  find(value: boolean, from: number, to: number): number {
    if (value) return this.findStored(true, from, Math.min(to, this.taken.nextPresent(from)));
    for (const { start, count } of this.taken.gapsWithin(from, to - from)) {
      const found = this.findStored(false, start, start + count);
      if (found < start + count) return found;
    }
    return to;
  }

  fill(start: number, count: number, value: boolean): void {
    const { disk } = this;
    const { position, first, bitMask, isOneFree } = this.shape;
    for (const span of this.taken.gapsWithin(start, count)) {
      let [block, bytes]: [number, Uint8Array] = [-1, ZEROS];
      for (let index = span.start - first; index < endOf(span) - first; index++) {
        const bit = (index ^ bitMask) >>> 0;
        const at = position + (bit >>> 3);
        if (Math.floor(at / disk.blockSize) !== block) bytes = disk.edit((block = Math.floor(at / disk.blockSize)));
        if (value === isOneFree) bytes[at % disk.blockSize]! &= ~(1 << (bit & 7));
        else bytes[at % disk.blockSize]! |= 1 << (bit & 7);
      }
    }
  }

  private findStored(value: boolean, from: number, to: number): number {
    const { disk } = this;
    const { position, first, bitMask, isOneFree } = this.shape;
    const wanted = Number(value !== isOneFree);
    let [block, bytes]: [number, Uint8Array] = [-1, ZEROS];
    for (let index = from - first; index < to - first; index++) {
      const bit = (index ^ bitMask) >>> 0;
      const at = position + (bit >>> 3);
      if (Math.floor(at / disk.blockSize) !== block) bytes = disk.view((block = Math.floor(at / disk.blockSize)));
      const byte = bytes[at % disk.blockSize]!;
      // In every bit order, a byte describes eight consecutive items, so a byte without a match can be skipped.
      if (byte === (wanted ? 0 : 0xff)) index += 7 - (index % 8);
      else if (((byte >> (bit & 7)) & 1) === wanted) return first + index;
    }
    return to;
  }
}
