// Carries out a format's plan for a resize, as one transaction that also sets the file's length.
import { unsupported } from "../base/errors";
import { counted, listed, MIB } from "../base/quantities";
import { RunSet, type Span } from "../base/run-set";
import { finish, type Steps } from "../base/steps";
import { printable } from "../base/text";
import { Namer } from "../check/describe";
import { firstError } from "../check/guard";
import type { Survey } from "../check/survey";
import { allocateZeros, canZeroRange, dataOf, erase, viewAtSize, writeZeros } from "../device/device";
import { Disk } from "../device/disk";
import { cleanUpAfterCommit, type Store } from "../device/store";
import { summarise, type Summary } from "../inspect/summary";
import type { ResizePlan } from "../seam/resizing";
import { Volume } from "../volume/volume";
import { zerosToAllocate } from "./needed-bytes";
import type { WriteOptions } from "./write";

/**
 * The limit on a host that can allocate zeros only by writing them. Without it, the time to grow an image would depend
 * on the new size, and not on the amount of metadata.
 */
const MAX_WRITTEN_ZEROS = 512 * MIB;
const MAX_FILES_NAMED = 3;

/** Returns the byte ranges past the old end that are inode tables, which must read as zeros, or are marked unused. */
function newRegions({ fs, disk: { blockSize } }: Volume, oldEnd: number): Record<"tables" | "unused", RunSet> {
  const regions = fs.regions().filter(({ start }) => start >= oldEnd);
  const inBytes = (start: number, count: number): Span => ({ start: start * blockSize, count: count * blockSize });
  const tables = regions.filter(({ holdsInodes }) => holdsInodes);
  return {
    tables: RunSet.of(tables.map(({ start, count, unused = 0 }) => inBytes(start, count - unused))),
    unused: RunSet.of(regions.map(({ start, count, unused = 0 }) => inBytes(start + count - unused, unused))),
  };
}

/**
 * Makes the new inode tables read as zeros. Old data is cleared within the transaction, so that a failure preserves it.
 * Holes are allocated at once, because that changes no byte.
 */
function* clearTables({ disk, label }: Volume, tables: RunSet, warn: WriteOptions["warn"]): Steps {
  const { device } = disk.store;
  const data = dataOf(device);
  const write = (bytes: Uint8Array, position: number): void => {
    disk.write(bytes, position);
    disk.spill();
  };
  yield* erase({ ...viewAtSize(device, device.size), write }, tables.spans(), false);
  const limit = canZeroRange(device) ? undefined : MAX_WRITTEN_ZEROS;
  const zeros = zerosToAllocate(tables.without(data), (message) => warn?.(`${label}: ${message}`), limit);
  yield* allocateZeros(device, zeros.spans());
}

/**
 * Clears the bytes between the new end of the file system and the end of the file. If old bytes stayed there, a later
 * command would mistake them for the user's data.
 */
function* clearPastNewEnd(disk: Disk, blocks: number, size: number): Steps {
  const end = blocks * disk.blockSize;
  if (!disk.store.isWindow) yield* writeZeros(disk, dataOf(disk).within(end, size - end));
}

function requireCleanResult(resized: Volume): void {
  const { error } = firstError(resized);
  if (error === undefined) return;
  const message = `the resized file system failed its check (${error}), so nothing was changed; add --rebuild to fsresize, and please report this`;
  throw unsupported(message);
}

/** Finds the paths of the files through `survey`, so it must run before the image changes. */
function bootLoaderWarning({ movedImmutables }: ResizePlan, survey: Survey): string[] {
  if (movedImmutables.length === 0) return [];
  const namer = new Namer(survey);
  const names = movedImmutables.slice(0, MAX_FILES_NAMED).map((inode) => printable(namer.labelOf(inode)));
  const more = movedImmutables.length - names.length;
  const files = listed(more > 0 ? [...names, counted(more, "other")] : names, "and");
  const noun = movedImmutables.length === 1 ? "file" : "files";
  return [`moved the immutable ${noun} ${files}; a boot loader that records block numbers may need reinstalling`];
}

/** `store` holds the image that `old` reads. Its commit also sets the length of the file to `size`. */
export function* resizeInPlace(
  { old, survey }: { old: Volume; survey: Survey },
  plan: ResizePlan,
  { store, size }: { store: Store; size: number },
  options: WriteOptions,
): Steps<Summary> {
  const { label, format, tick } = old;
  const oldEnd = old.fs.blockCount;
  const disk = new Disk(store, old.disk.blockSize);
  const resized = new Volume({ label, format, disk, tick });
  const notes = [...bootLoaderWarning(plan, survey), ...plan.notes];
  options.onStart?.(plan.bytesToCopy);
  let unused: readonly Span[] = [];
  disk.begin();
  try {
    yield* plan.apply(disk, (bytes) => options.onProgress?.(bytes));
    if (plan.blocks > oldEnd) {
      const regions = newRegions(resized, oldEnd);
      unused = regions.unused.spans();
      yield* clearTables(resized, regions.tables, options.warn);
    } else yield* clearPastNewEnd(disk, plan.blocks, size);
    // A mistake in moving files could lose them, so the result is checked before the commit.
    if (plan.changesInodes) requireCleanResult(resized);
    yield;
    if (store.gate) yield* store.gate.excludeReaders();
    disk.commit();
  } finally {
    if (disk.depth > 0) disk.rollback();
  }
  // Inodes of an earlier file system in the unused tables could mislead a repair.
  const failure = unused.length > 0 && cleanUpAfterCommit(store, (device) => finish(erase(device, unused, false)));
  if (failure) notes.push(`its unused inode tables could not be erased (${failure}), and may hold old data`);
  for (const note of notes) options.warn?.(`${label}: ${note}`);
  return summarise(resized);
}
