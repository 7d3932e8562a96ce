import { spansOf } from "../base/bitset";
import { refusal } from "../base/errors";
import { sum } from "../base/quantities";
import type { Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { requireConsistent } from "../check/guard";
import { erase, holdsData } from "../device/device";
import { Volume } from "../volume/volume";

/**
 * Erases every unused block, and returns their number. No transaction may be open, because a trim cannot be rolled
 * back.
 */
export function* trim(volume: Volume, warn?: (message: string) => void): Steps<number> {
  const { disk, fs } = volume;
  if (!disk.store.writable) throw refusal("EROFS", "the image is open read-only");
  if (disk.depth > 0) throw refusal("EBUSY", "a trim cannot be rolled back, so it cannot be part of a transaction");
  const free = spansOf(requireConsistent(volume, "trim").usage.blocks, false, 0, fs.blockCount);
  const inBytes = (spans: readonly Span[]): Span[] =>
    spans.map(({ start, count }) => ({ start: start * disk.blockSize, count: count * disk.blockSize }));
  const { device } = disk.store;
  yield* erase(device, inBytes(free), true);
  // These blocks are filled with zeros and not made holes. A tool that skips holes when it flashes a card would
  // otherwise leave an old log on the card.
  yield* erase(device, inBytes(fs.maintenance?.obsoleteBlocks?.() ?? []), false);
  device.sync();
  disk.dropCache();
  // The data after a file system may be a signature or a hash tree, so it is not erased.
  if (disk.store.isWindow && holdsData(device, device.size, fs.blockCount * disk.blockSize))
    warn?.(
      `${volume.label}: the rest of the partition holds data, which trim does not erase; if it is not needed, grow the file system with fsresize --fill, and shrink it again`,
    );
  return sum(free, (span) => span.count);
}
