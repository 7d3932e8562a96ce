// Finds the bytes of an image that must have a definite value, even when that value is zero.
import { GIB, KIB, roughSize } from "../base/quantities";
import { RunSet, type Span, totalOf } from "../base/run-set";
import type { Disk } from "../device/disk";
import { ClaimWalker } from "../parts/mapping/claims";
import type { FileSystem } from "../seam/file-system";

/** The signature of an earlier file system may be in this many bytes at the start, so they are always overwritten. */
const SIGNATURE_BYTES = 4 * KIB;
/** Without this limit, the empty tables of a very large sparse image would fill the host's disk. */
const MAX_ALLOCATED_BYTES = 4 * GIB;

/** Returns the byte ranges of the format's own structures, whether they are in use or not. */
export function regionBytes(fs: FileSystem, { blockSize }: Disk): Span[] {
  return fs.regions().map(({ start, count }) => ({ start: start * blockSize, count: count * blockSize }));
}

/**
 * Returns every byte that a file system relies on: its own structures, except parts marked unused, and all blocks of
 * inodes.
 */
export function neededBytes(fs: FileSystem, { blockSize, size }: Disk): RunSet {
  const spans: Span[] = [{ start: 0, count: Math.min(size, SIGNATURE_BYTES) }];
  const add = (start: number, count: number): void =>
    void spans.push({ start: start * blockSize, count: count * blockSize });
  for (const { start, count, unused = 0 } of fs.regions()) add(start, count - unused);
  new ClaimWalker(fs).scan((_, start, count) => add(start, count));
  return RunSet.of(spans);
}

/**
 * Returns the holes to allocate on the host: all of them, or none if they total more than `limit` bytes. They are
 * allocated because tools such as bmaptool skip the holes of an image, and so leave a memory card's old bytes in their
 * place.
 */
export function zerosToAllocate(holes: RunSet, warn: (message: string) => void, limit = MAX_ALLOCATED_BYTES): RunSet {
  const total = totalOf(holes.spans());
  if (total <= limit) return holes;
  const cause = `its empty tables take ${roughSize(total)}, which is more than ${roughSize(limit)}, so they are left as holes in the file`;
  warn(`${cause}; to write the image to a device, copy every byte, as bmaptool --nobmap does`);
  return new RunSet();
}
