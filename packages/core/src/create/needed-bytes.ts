import { GIB, KIB, roughSize } from "../base/quantities";
import { RunSet, type Span, totalOf } from "../base/run-set";
import type { Disk } from "../device/disk";
import { ClaimWalker } from "../parts/mapping/claims";
import type { FileSystem } from "../seam/file-system";

/** Where an old signature may lie. */
const START_BYTES = 4 * KIB;
/** Past this, a vast sparse image would fill the host's disk with its empty tables. */
const MOST_FILLED_BYTES = 4 * GIB;

/** The bytes of the format's own blocks, used or not. */
export function regionBytes(fs: FileSystem, { blockSize }: Disk): Span[] {
  return fs.regions().map(({ start, count }) => ({ start: start * blockSize, count: count * blockSize }));
}

/** Every byte whose value a file system relies on: its own blocks but those marked unused, and what inodes claim. */
export function neededBytes(fs: FileSystem, { blockSize, size }: Disk): RunSet {
  const spans: Span[] = [{ start: 0, count: Math.min(size, START_BYTES) }];
  const add = (start: number, count: number): void =>
    void spans.push({ start: start * blockSize, count: count * blockSize });
  for (const { start, count, unused = 0 } of fs.regions()) add(start, count - unused);
  new ClaimWalker(fs).scan((_, start, count) => add(start, count));
  return RunSet.of(spans);
}

/**
 * Which of the holes that a file system relies on are to be allocated: all, or none if they are too large. Tools such as
 * bmaptool skip an image's holes, and leave a card's old bytes there.
 */
export function zerosToAllocate(holes: RunSet, warn: (message: string) => void, most = MOST_FILLED_BYTES): RunSet {
  const total = totalOf(holes.spans());
  if (total <= most) return holes;
  const cause = `its empty tables take ${roughSize(total)}, and past ${roughSize(most)} they stay holes`;
  warn(`${cause}; to flash it, copy every byte, as bmaptool --nobmap does`);
  return new RunSet();
}
