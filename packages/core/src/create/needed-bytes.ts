import { GIB, KIB, roughSize, sum } from "../base/quantities";
import { RunSet, type Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { chunksOf } from "../device/device";
import type { Disk } from "../device/disk";
import { ClaimWalker } from "../parts/claims";
import type { FileSystem } from "../seam/file-system";

/** Where an old signature may lie. */
const START_BYTES = 4 * KIB;
/** Past this, a vast sparse image would fill the host's disk with its empty tables. */
const MOST_FILLED_BYTES = 4 * GIB;

/** Every byte whose value a file system relies on: its own blocks but those marked unused, and what inodes claim. */
export function neededBytes(fs: FileSystem, { blockSize, size }: Disk): RunSet {
  const spans: Span[] = [{ start: 0, count: Math.min(size, START_BYTES) }];
  const add = (start: number, count: number): void =>
    void spans.push({ start: start * blockSize, count: count * blockSize });
  for (const { start, count, unused = 0 } of fs.regions()) add(start, count - unused);
  new ClaimWalker(fs).scan((_, start, count) => add(start, count));
  return RunSet.of(spans.toSorted((a, b) => a.start - b.start));
}

/**
 * Writes out the zeros that a file system which is still empty relies on. Tools such as bmaptool skip an image's holes,
 * and leave a card's old bytes there. All that comes later is written whole.
 */
export function* fillNeededHoles(fs: FileSystem, disk: Disk, warn: (message: string) => void): Steps {
  const spans = neededBytes(fs, disk).spans();
  const total = sum(spans, (span) => span.count);
  if (total > MOST_FILLED_BYTES) return warn(holesWarning(total, MOST_FILLED_BYTES));
  for (const { start, count } of spans) {
    for (const { bytes, position } of chunksOf(disk, start, count)) {
      disk.store.device.write(bytes, position);
      yield;
    }
  }
}

export function holesWarning(bytes: number, most: number): string {
  const cause = `its empty tables take ${roughSize(bytes)}, and past ${roughSize(most)} they stay holes`;
  return `${cause}; to flash it, copy every byte, as bmaptool --nobmap does`;
}
