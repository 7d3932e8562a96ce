import { ZEROS } from "../base/buffers";
import { refusal } from "../base/errors";
import { sum } from "../base/quantities";
import { endOf, type Span } from "../base/run-set";
import { finish } from "../base/steps";
import { writeZeros } from "../device/device";
import { fileBlocksOf } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { prepareForWrite, resize } from "./file-data";
import type { Volume } from "./volume";

/**
 * Allocates blocks for a byte range of a file, so that a later write there cannot run out of space. The caller saves
 * the inode.
 */
export function preallocate(volume: Volume, inode: Inode, range: Span, keepsSize: boolean): void {
  const { disk, fs } = volume;
  const { blockSize } = disk;
  prepareForWrite(volume, inode, endOf(range));
  if (!keepsSize && endOf(range) > inode.size) resize(volume, inode, endOf(range));
  const content = fs.content(inode);
  const [from, to] = [Math.floor(range.start / blockSize), Math.ceil(endOf(range) / blockSize)];
  const unwritten = content.keepsUnwritten === true;
  if (!unwritten && to > Math.ceil(inode.size / blockSize))
    throw refusal("ENOTSUP", "this file cannot hold blocks past its end");
  const gaps = fileBlocksOf(content.runs(from, to)).gapsWithin(from, to - from);
  if (sum(gaps, (gap) => gap.count) > fs.blocks.freeCount()) throw refusal("ENOSPC", "the image is full");
  for (const gap of gaps) {
    for (let logical = gap.start; logical < endOf(gap);) {
      const { start, count } = fs.blocks.allocate(Math.min(endOf(gap) - logical, content.prepare(logical)), "data");
      content.map({ logical, start, count, unwritten });
      if (!unwritten) finish(writeZeros(disk, [{ start: start * blockSize, count: count * blockSize }]));
      logical += count;
      volume.limitMemory();
    }
  }
}

/** Makes a byte range read as zeros, and frees the blocks wholly within it. The caller saves the inode. */
export function punchHole(volume: Volume, inode: Inode, range: Span): void {
  const { disk, fs, limits } = volume;
  const { blockSize } = disk;
  if (!limits.holes) throw refusal("ENOTSUP", `${volume.format.name} does not support holes`);
  if (range.start >= inode.size) return;
  prepareForWrite(volume, inode, 0);
  const content = fs.content(inode);
  const end = endOf(range) < inode.size ? endOf(range) : Math.ceil(inode.size / blockSize) * blockSize;
  const [from, to] = [Math.ceil(range.start / blockSize), Math.floor(end / blockSize)];
  if (from < to) content.punch(from, to);
  for (const { logical, start, unwritten } of [from - 1, to].flatMap((edge) =>
    edge < 0 ? [] : content.runs(edge, edge + 1),
  )) {
    const first = Math.max(range.start, logical * blockSize);
    const length = Math.min(end, (logical + 1) * blockSize) - first;
    if (length > 0 && !unwritten) disk.write(ZEROS.subarray(0, length), first + (start - logical) * blockSize);
  }
}

/** Finds the next data or hole at or after `position`, like lseek(2). Returns the file's size if there is none. */
export function seek(
  { disk: { blockSize }, fs }: Volume,
  inode: Inode,
  position: number,
  wanted: "data" | "hole",
): number {
  const content = fs.content(inode);
  if (content.inline) return wanted === "data" ? position : inode.size;
  const end = Math.ceil(inode.size / blockSize);
  // The search range doubles each time, so that seeking through a whole file takes linear time.
  for (let from = Math.floor(position / blockSize), reach = 64; from < end; from += reach, reach *= 2) {
    const data = fileBlocksOf(content.runs(from, from + reach).filter((run) => !run.unwritten));
    const found = wanted === "data" ? data.nextPresent(from) : data.nextAbsent(from);
    if (found < from + reach) return Math.min(inode.size, Math.max(position, found * blockSize));
  }
  return inode.size;
}
