// Replaces the content of a store with a new file system, in one commit. Both mkfs and a rebuild by fsresize use this.
import { isZero } from "../base/buffers";
import { namingSubject } from "../base/errors";
import { KIB } from "../base/quantities";
import { endOf, RunSet } from "../base/run-set";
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
  /**
   * Erases the old bytes in the new file system's free blocks, so that the result equals an image built in a new file.
   */
  readonly discard: boolean;
}

/** The bytes of a built image, grouped by what must happen to them in the target. All other bytes are free space. */
interface ByteRoles {
  /** These bytes must be copied. */
  readonly data: RunSet;
  /** These bytes must read as zeros, and must be allocated on the host. */
  readonly zeros: RunSet;
  /**
   * These bytes must read as zeros, but may be holes. They include the unused parts of the inode tables, where old
   * inodes would mislead a repair.
   */
  readonly cleared: RunSet;
}

function rolesOf(
  { format, label, blockSize }: ImagePlan,
  built: Device,
  written: RunSet,
  warn: WriteOptions["warn"],
): ByteRoles {
  const disk = new Disk(plainStore(built, "read"), blockSize);
  const fs = format.open(disk, stopAtDamage);
  const needed = namingSubject(label, () => neededBytes(fs, disk));
  const data = needed.union(written).intersection(dataOf(built));
  return {
    data,
    zeros: zerosToAllocate(needed.without(data), (message) => warn?.(`${label}: ${message}`)),
    cleared: needed.union(RunSet.of(regionBytes(fs, disk))).without(data),
  };
}

/** Yields the new data, and zeros for each piece that must be cleared and still holds old data. */
function* changesFor({ data, cleared }: ByteRoles, built: Device, target: Device, old: RunSet): Iterable<Change> {
  for (const span of data.union(cleared.intersection(old)).spans()) {
    for (let position = span.start; position < endOf(span); position += PIECE_BYTES) {
      const length = Math.min(PIECE_BYTES, endOf(span) - position);
      if (data.overlaps(position, length) || !isZero(readBytes(target, position, length)))
        yield { position, bytes: readBytes(built, position, length) };
    }
  }
}

/**
 * Erases the old data in the free space. It runs after the commit, because the old file system needs these bytes until
 * then.
 */
function discardFreeSpace(device: Device, { data, zeros }: ByteRoles, old: RunSet, size: number): void {
  const free = data.union(zeros).gapsWithin(0, size);
  const unpunched = free.filter((span) => !device.punch?.(span));
  finish(erase(device, RunSet.of(unpunched).intersection(old).spans(), false));
  // The commit wrote real zeros over old data. Turn them into zero ranges, or the host would report them as data.
  if (canZeroRange(device)) finish(allocateZeros(device, zeros.intersection(old).spans()));
}

/**
 * The image is built in a scratch file first, because the old file system must stay intact until the commit, and may
 * also be the source. To change the length of the file in the same commit, pass a store from `withLength`.
 */
export function* writeInPlace(store: Store, plan: ImagePlan, options: InPlaceOptions): Steps<Summary> {
  const built = store.scratch();
  try {
    setLength(built, plan.size);
    const { summary, written } = yield* writeImage(plan, built, options);
    options.onRead?.();
    const roles = rolesOf(plan, built, written, options.warn);
    const old = dataOf(store.device);
    yield* allocateZeros(store.device, roles.zeros.without(old).spans());
    yield* store.commit(changesFor(roles, built, store.device, old));
    const failure =
      options.discard && cleanUpAfterCommit(store, (device) => discardFreeSpace(device, roles, old, plan.size));
    if (failure)
      options.warn?.(
        `${plan.label}: its free blocks could not be erased (${failure}), and may hold old data until you run trim in fssh`,
      );
    return summary;
  } finally {
    built.close();
  }
}
