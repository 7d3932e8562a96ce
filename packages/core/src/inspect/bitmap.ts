import { type Bits, Bitset, spansOf } from "../base/bitset";
import { endOf, type Span } from "../base/run-set";
import { ClaimWalker } from "../parts/mapping/claims";
import type { Volume } from "../volume/volume";
import type { Inspector } from "./inspector";

export interface BitmapView {
  /** False if the format does not store this bitmap. The view is then computed from the inodes. */
  stored: boolean;
  used: Span[];
  free: Span[];
}

function viewBits(bits: Bits, stored: boolean, range: Span): BitmapView {
  return {
    stored,
    used: spansOf(bits, true, range.start, endOf(range)),
    free: spansOf(bits, false, range.start, endOf(range)),
  };
}

/** Returns the superblock's block count, or the number of blocks in the image file if that is smaller. */
export function presentBlocks({ fs, disk }: Volume): number {
  return Math.min(fs.blockCount, Math.floor(disk.size / disk.blockSize));
}

export function viewBitmaps(inspector: Inspector, volume: Volume): { blocks?: BitmapView; inodes?: BitmapView } {
  const { fs } = volume;
  const range = { start: 0, count: presentBlocks(volume) };
  const claimedBlocks = (): Bits => {
    const used = Bitset.ofLength(range.count);
    const claim = (start: number, count: number): void => used.fill(start, Math.min(count, range.count - start), true);
    for (const region of fs.regions()) claim(region.start, region.count);
    new ClaimWalker(fs).scan((_, start, count) => claim(start, count));
    return used;
  };
  const usedInodes = (): Bits => {
    const used: number[] = [];
    fs.inodes.scan((inode) => used.push(inode.number));
    const bits = Bitset.ofLength(endOf(fs.inodes.numbers));
    for (const number of used) bits.add(number);
    return bits;
  };
  const { blocks, inodes } = fs;
  return {
    blocks: inspector.attempt(() => viewBits(blocks.recorded ?? claimedBlocks(), blocks.recorded !== undefined, range)),
    inodes: inspector.attempt(() =>
      viewBits(inodes.recorded ?? usedInodes(), inodes.recorded !== undefined, inodes.numbers),
    ),
  };
}
