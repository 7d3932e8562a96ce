import { isZero } from "../base/buffers";
import { concerning, refusal } from "../base/errors";
import { KIB } from "../base/quantities";
import { endOf, RunSet, type Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { chunksOf, type Device, readBytes } from "../device/device";
import { Disk } from "../device/disk";
import { type Change, plainStore, type Store } from "../device/store";
import { windowOn } from "../device/window";
import type { Summary } from "../inspect/summary";
import { ClaimWalker } from "../parts/claims";
import { stopAtDamage } from "../seam/problem";
import type { TransferOptions } from "../transfer/copy";
import { layoutOf, namedSpan, type Whereabouts } from "../volume/placement";
import { type Blueprint, buildImage } from "./build";

const PIECE_BYTES = 64 * KIB;

/** The range of an existing file that a new file system is to take. */
export function openRange(whole: Store, whereabouts: Whereabouts, force: boolean, size = Infinity): Store {
  const store = windowOn(whole, namedSpan(whole, layoutOf(whole), whereabouts)!);
  if (force) return store;
  for (const { bytes } of chunksOf(store.device, 0, Math.min(size, store.device.size))) {
    if (!isZero(bytes)) throw refusal("EEXIST", "that range already holds data; use -F to replace it");
  }
  return store;
}

/** Every byte that the new file system relies on: its blocks in use, and the start, where an old signature may lie. */
function bytesInUse({ format, label, blockSize }: Blueprint, built: Device): Span[] {
  const fs = format.open(new Disk(plainStore(built, "read"), blockSize), stopAtDamage);
  const used = RunSet.of(
    fs.regions().map(({ start, count }) => ({ start: start * blockSize, count: count * blockSize })),
  );
  used.add(0, Math.min(built.size, 4 * KIB));
  concerning(label, () =>
    new ClaimWalker(fs).scan((_, start, count) => used.add(start * blockSize, count * blockSize)),
  );
  return used.spans();
}

/** A partition cannot be renamed into place, so the image is built aside and committed through the journal. */
export function* writeInPlace(store: Store, blueprint: Blueprint, options?: TransferOptions): Steps<Summary> {
  const built = store.scratch();
  try {
    built.write(Buffer.alloc(1), blueprint.size - 1);
    const summary = yield* buildImage(blueprint, built, options);
    options?.onRead?.();
    const changes = function* (): Iterable<Change> {
      for (const span of bytesInUse(blueprint, built)) {
        for (let position = span.start; position < endOf(span); position += PIECE_BYTES) {
          yield { position, bytes: readBytes(built, position, Math.min(PIECE_BYTES, endOf(span) - position)) };
        }
      }
    };
    if (store.gate) yield* store.gate.excludeReaders();
    store.commit(changes());
    return summary;
  } finally {
    built.close();
  }
}
