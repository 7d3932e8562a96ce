import { spansOf } from "../base/bitset";
import { refusal } from "../base/errors";
import { sum } from "../base/quantities";
import type { Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { requireSound } from "../check/guard";
import { erase, holdsData } from "../device/device";
import { Volume } from "../volume/volume";

/** Erases all that the image does not use, and tells how many blocks that is. No transaction may be open, as it could not be taken back. */
export function* trim(volume: Volume, warn?: (message: string) => void): Steps<number> {
  const { disk, fs } = volume;
  if (!disk.store.writable) throw refusal("EROFS", "the image is open read-only");
  if (disk.depth > 0) throw refusal("EBUSY", "a trim cannot be taken back, so it cannot be part of a transaction");
  const free = spansOf(requireSound(volume, "trim").usage.blocks, false, 0, fs.blockCount);
  const inBytes = (spans: readonly Span[]): Span[] =>
    spans.map(({ start, count }) => ({ start: start * disk.blockSize, count: count * disk.blockSize }));
  const { device } = disk.store;
  yield* erase(device, inBytes(free), true);
  // These stay written, so that a card which is flashed without the holes gets no old log.
  yield* erase(device, inBytes(fs.maintenance?.obsoleteBlocks?.() ?? []), false);
  device.sync();
  disk.dropCache();
  // What follows a file system may be a signature or a hash tree, so it is left alone.
  if (disk.store.isWindow && holdsData(device, device.size, fs.blockCount * disk.blockSize))
    warn?.(
      `${volume.label}: the rest of the partition holds data, which trim does not erase; if it is not needed, grow the file system with fsresize --fill, and shrink it again`,
    );
  return sum(free, (span) => span.count);
}
