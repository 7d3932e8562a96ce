// questions/: the questions that causes, locations and repair all ask about a damaged image.
//
// All three see the same facts, but a wrong answer has a different cost for each. A cause is only a guess, which a
// second check tests. A location only shows the user where to look. A repair rewrites the image. Each file here
// therefore makes its observations once, and has a separate verdict for each of the three where their rules differ.
//
// This file answers the simplest questions, which are about single blocks.
import { isZero } from "../../base/buffers";
import { endOf, type Span } from "../../base/run-set";
import { chunksOf } from "../../device/device";
import type { Disk } from "../../device/disk";
import type { FileSystem } from "../../seam/file-system";
import type { Survey } from "../survey";

/** Whether the stored bitmap marks every block of a span as used. Undefined if the format stores no bitmap. */
export function isMarkedUsed({ blocks: { recorded } }: FileSystem, span: Span): boolean | undefined {
  return recorded && recorded.find(false, span.start, endOf(span)) === endOf(span);
}

/** Whether the stored bitmap marks an inode as used. Undefined if the format stores no inode bitmap. */
export function isInodeMarkedUsed({ inodes: { recorded } }: FileSystem, number: number): boolean | undefined {
  return recorded && recorded.find(true, number, number + 1) === number;
}

/** Whether more than one owner claims any block of a span. */
export function isShared({ shared }: Survey, { start, count }: Span): boolean {
  return shared.overlaps(start, count);
}

/** Whether any byte in a span of blocks is not zero. */
export function holdsData(disk: Disk, { start, count }: Span): boolean {
  for (const { bytes } of chunksOf(disk, start * disk.blockSize, count * disk.blockSize)) {
    if (!isZero(bytes)) return true;
  }
  return false;
}

/** The number of bytes in a block that come before its trailing zeros. */
export function bytesUsed(disk: Disk, block: number): number {
  return disk.view(block).findLastIndex((byte) => byte !== 0) + 1;
}

/** The size of a file whose block number `logical` is `block`, if the file ends with the last non-zero byte there. */
export function endOfData(disk: Disk, block: number, logical: number): number {
  return logical * disk.blockSize + bytesUsed(disk, block);
}

/** Whether a block's data ends exactly where a file of this size would end in it. Undefined if the size fills it. */
export function endsAtSize(disk: Disk, block: number, size: number): boolean | undefined {
  const rest = size % disk.blockSize;
  return rest === 0 ? undefined : bytesUsed(disk, block) === rest;
}
