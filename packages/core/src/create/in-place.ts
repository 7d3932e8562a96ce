import { isZero } from "../base/buffers";
import { concerning, refusal } from "../base/errors";
import { KIB } from "../base/quantities";
import { endOf, RunSet } from "../base/run-set";
import type { Steps } from "../base/steps";
import { dataOf, type Device, holdsData, readBytes } from "../device/device";
import { Disk } from "../device/disk";
import { type Change, plainStore, type Store } from "../device/store";
import { windowOn } from "../device/window";
import type { Summary } from "../inspect/summary";
import { stopAtDamage } from "../seam/problem";
import { layoutOf, namedSpan, type Whereabouts } from "../volume/placement";
import { type Blueprint, writeImage, type WriteOptions } from "./build";
import { neededBytes } from "./needed-bytes";

const PIECE_BYTES = 64 * KIB;

/** The range of an existing file that a new file system is to take. */
export function openRange(
  whole: Store,
  label: string,
  request: Whereabouts & { readonly force?: boolean | undefined; readonly size?: number | undefined },
): { store: Store; sectorSize: number | undefined } {
  const layout = layoutOf(whole, label, request.warn);
  const store = windowOn(whole, namedSpan(whole, layout, request, true)!);
  if (!request.force && holdsData(store.device, request.size))
    throw refusal("EEXIST", "that range already holds data; use -F to replace it");
  return { store, sectorSize: layout?.sectorSize };
}

/** All that the new file system needs, and zeros for whatever the range held where its unused tables now lie. */
function* changesFor({ format, label, blockSize }: Blueprint, built: Device, range: Device): Iterable<Change> {
  const disk = new Disk(plainStore(built, "read"), blockSize);
  const fs = format.open(disk, stopAtDamage);
  const needed = concerning(label, () => neededBytes(fs, disk));
  const old = dataOf(range);
  const stale = fs.regions().flatMap(({ start, count }) => old.within(start * blockSize, count * blockSize));
  for (const span of RunSet.of([...needed.spans(), ...stale].toSorted((a, b) => a.start - b.start)).spans()) {
    for (let position = span.start; position < endOf(span); position += PIECE_BYTES) {
      const length = Math.min(PIECE_BYTES, endOf(span) - position);
      if (needed.overlaps(position, length) || !isZero(readBytes(range, position, length)))
        yield { position, bytes: readBytes(built, position, length) };
    }
  }
}

/** A partition cannot be renamed into place, so the image is built aside and committed through the journal. */
export function* writeInPlace(store: Store, blueprint: Blueprint, options?: WriteOptions): Steps<Summary> {
  const built = store.scratch();
  try {
    built.write(Buffer.alloc(1), blueprint.size - 1);
    const summary = yield* writeImage(blueprint, built, options);
    options?.onRead?.();
    yield* store.commit(changesFor(blueprint, built, store.device));
    return summary;
  } finally {
    built.close();
  }
}
