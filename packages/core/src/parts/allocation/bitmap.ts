import { type Bits, Bitset, spansOnlyIn } from "../../base/bitset";
import type { Span } from "../../base/run-set";
import type { Disk } from "../../device/disk";

/** Access to a stored bitmap that is divided into pages, which need not be adjacent in the image. */
export interface BitmapPages {
  /** The number of the block or inode that bit 0 of page 0 describes. */
  readonly firstItem: number;
  readonly bitsPerPage: number;
  /** Returns true if the page is known to have no bits set, so that it need not be read. */
  isClear?(page: number): boolean;
  view(page: number): Uint8Array;
  edit(page: number): Uint8Array;
}

export class StoredBitmap implements Bits {
  constructor(private readonly pages: BitmapPages) {}

  /** A bitmap in consecutive blocks. */
  static at(disk: Disk, firstBlock: number): StoredBitmap {
    return new StoredBitmap({
      firstItem: 0,
      bitsPerPage: disk.blockSize * 8,
      view: (page) => disk.view(firstBlock + page),
      edit: (page) => disk.edit(firstBlock + page),
    });
  }

  find(value: boolean, from: number, to: number): number {
    const { firstItem, bitsPerPage } = this.pages;
    for (let at = from; at < to;) {
      const page = Math.floor((at - firstItem) / bitsPerPage);
      const base = firstItem + page * bitsPerPage;
      const limit = Math.min(bitsPerPage, to - base);
      const isClear = this.pages.isClear?.(page) === true;
      if (isClear && !value) return at;
      const found = isClear ? limit : new Bitset(this.pages.view(page)).find(value, at - base, limit);
      if (found < limit) return base + found;
      at = base + limit;
    }
    return to;
  }

  fill(start: number, count: number, value: boolean): void {
    const { firstItem, bitsPerPage } = this.pages;
    for (let at = start; at < start + count;) {
      const page = Math.floor((at - firstItem) / bitsPerPage);
      const bit = at - firstItem - page * bitsPerPage;
      const length = Math.min(bitsPerPage - bit, start + count - at);
      new Bitset(this.pages.edit(page)).fill(bit, length, value);
      at += length;
    }
  }
}

export function bitmapBlocks(items: number, blockSize: number): number {
  return Math.ceil(items / (blockSize * 8));
}

/** Makes `target` equal to `truth` within a range. Only the bits that differ are written. */
export function copyBits(truth: Bits, target: Bits, { start, count }: Span): void {
  for (const span of spansOnlyIn(truth, target, start, start + count)) target.fill(span.start, span.count, true);
  for (const span of spansOnlyIn(target, truth, start, start + count)) target.fill(span.start, span.count, false);
}
