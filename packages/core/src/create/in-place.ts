import { isZero } from "../base/buffers";
import { namingSubject } from "../base/errors";
import { KIB } from "../base/quantities";
import { endOf, RunSet, type Span } from "../base/run-set";
import { finish, type Steps } from "../base/steps";
import { allocateZeros, canZeroRange, dataOf, type Device, erase, readBytes } from "../device/device";
import { Disk } from "../device/disk";
import { type Change, cleanUpAfterCommit, plainStore, setLength, type Store } from "../device/store";
import type { Summary } from "../inspect/summary";
import { stopAtDamage } from "../seam/problem";
import { neededBytes, regionBytes, zerosToAllocate } from "./needed-bytes";
import type { ImagePlan } from "./plan";
import { writeImage, type WriteOptions } from "./write";

const PIECE_BYTES = 64 * KIB;

export interface InPlaceOptions extends WriteOptions {
  /** Drop the old bytes in the new file system's free blocks, so that the result equals an image built in a new file. */
  readonly discard: boolean;
}

/** The bytes of a built image, by what has to happen to them. The rest is free space. */
interface Parts {
  /** To be copied. */
  readonly data: RunSet;
  /** To read as zeros, and be allocated on the host. */
  readonly zeros: RunSet;
  /** To read as zeros, as holes or not. These include the unused tables, where old inodes would mislead a repair. */
  readonly cleared: RunSet;
}

function common(set: RunSet, other: RunSet): Span[] {
  return set.spans().flatMap(({ start, count }) => other.within(start, count));
}

function partsOf(
  { format, label, blockSize }: ImagePlan,
  built: Device,
  written: RunSet,
  warn: WriteOptions["warn"],
): Parts {
  const disk = new Disk(plainStore(built, "read"), blockSize);
  const fs = format.open(disk, stopAtDamage);
  const needed = namingSubject(label, () => neededBytes(fs, disk));
  const data = RunSet.of(common(RunSet.of([...needed.spans(), ...written.spans()]), dataOf(built)));
  return {
    data,
    zeros: zerosToAllocate(needed.without(data), (message) => warn?.(`${label}: ${message}`)),
    cleared: RunSet.of([...needed.spans(), ...regionBytes(fs, disk)]).without(data),
  };
}

/** The new data, and zeros wherever old data is in the way. */
function* changesFor({ data, cleared }: Parts, built: Device, target: Device, old: RunSet): Iterable<Change> {
  for (const span of RunSet.of([...data.spans(), ...common(cleared, old)]).spans()) {
    for (let position = span.start; position < endOf(span); position += PIECE_BYTES) {
      const length = Math.min(PIECE_BYTES, endOf(span) - position);
      if (data.overlaps(position, length) || !isZero(readBytes(target, position, length)))
        yield { position, bytes: readBytes(built, position, length) };
    }
  }
}

/** Runs after the commit, because the old file system needs these bytes until then. */
function discardRest(device: Device, { data, zeros }: Parts, old: RunSet, size: number): void {
  const free = RunSet.of([...data.spans(), ...zeros.spans()]).gapsWithin(0, size);
  const unpunched = free.filter((span) => !device.punch?.(span));
  finish(erase(device, common(RunSet.of(unpunched), old), false));
  // Zeros that the commit wrote over old data would otherwise count as data.
  if (canZeroRange(device)) finish(allocateZeros(device, common(zeros, old)));
}

/**
 * Replaces what a store holds with a new file system, in one commit. The image is built in a scratch file first, because the
 * old file system must stay whole until then, and may be the source. A caller that changes the length passes `withLength`.
 */
export function* writeInPlace(store: Store, plan: ImagePlan, options: InPlaceOptions): Steps<Summary> {
  const built = store.scratch();
  try {
    setLength(built, plan.size);
    const { summary, written } = yield* writeImage(plan, built, options);
    options.onRead?.();
    const parts = partsOf(plan, built, written, options.warn);
    const old = dataOf(store.device);
    yield* allocateZeros(store.device, parts.zeros.without(old).spans());
    yield* store.commit(changesFor(parts, built, store.device, old));
    const failure =
      options.discard && cleanUpAfterCommit(store, (device) => discardRest(device, parts, old, plan.size));
    if (failure)
      options.warn?.(
        `${plan.label}: its free blocks could not be erased (${failure}), and may hold old data until you run trim in fssh`,
      );
    return summary;
  } finally {
    built.close();
  }
}
