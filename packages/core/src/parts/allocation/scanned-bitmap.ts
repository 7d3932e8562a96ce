import { type Bits, Bitset } from "../../base/bitset";
import { damage } from "../../base/errors";
import type { FileSystem } from "../../seam/file-system";
import { ClaimWalker } from "../mapping/claims";

/** The block bitmap of a format that does not store one. It is built from the inodes when it is first needed. */
export class ScannedBitmap implements Bits {
  private bits: Bitset | undefined;

  constructor(private readonly open: () => FileSystem) {}

  /** Must be called before any change begins, because the inodes on disk are out of date during an operation. */
  build(): Bitset {
    if (this.bits) return this.bits;
    const fs = this.open();
    const used = Bitset.ofLength(fs.blockCount);
    for (const region of fs.regions()) used.fill(region.start, region.count, true);
    const failure = new ClaimWalker(fs).scan((_, start, count) => used.fill(start, count, true));
    if (failure) throw damage(failure);
    return (this.bits = used);
  }

  find(value: boolean, from: number, to: number): number {
    return this.build().find(value, from, to);
  }

  fill(start: number, count: number, value: boolean): void {
    this.build().fill(start, count, value);
  }
}
