import { refusal } from "../base/errors";
import { MIB, sizeArgument, sum } from "../base/quantities";
import type { Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { requireSound } from "../check/guard";
import { erase, holdsData, writeZeros } from "../device/device";
import { OutputGate } from "../device/output-gate";
import { expectLeftovers } from "../host/leftovers";
import type { HostPath } from "../host/path";
import { summarise, type Summary } from "../inspect/summary";
import type { Region } from "../seam/file-system";
import type { Growth } from "../seam/format";
import { Volume } from "../volume/volume";
import type { WriteOptions } from "./build";
import { writeInPlace } from "./in-place";
import { holesWarning } from "./needed-bytes";
import { FORCED_IMAGE, writeWholeFile } from "./on-host";
import { Rebuilder } from "./rebuild";

/** Past this, growing would take time for the new size, and not for the metadata alone. */
const MOST_ZEROED_BYTES = 512 * MIB;

/** Bytes, from the present size and the block size; the least that works; or all that the file or partition has. */
export type WantedSize = ((size: number, blockSize: number) => number) | "fit" | "fill";

/** The new inode tables lie past the old end, so they are written ahead of the commit. */
function* zeroNewTables({ fs, disk, label }: Volume, oldEnd: number, warn: WriteOptions["warn"]): Steps {
  const tables = fs.regions().filter(({ holdsInodes, start }) => holdsInodes && start >= oldEnd);
  const inBytes = (spare: (table: Region) => number): Span[] =>
    tables.map((table) => ({
      start: table.start * disk.blockSize,
      count: (table.count - spare(table)) * disk.blockSize,
    }));
  const { device } = disk.store;
  yield* erase(
    device,
    inBytes(() => 0),
    false,
  );
  const needed = inBytes(({ unused = 0 }) => unused);
  const total = sum(needed, (span) => span.count);
  if (total <= MOST_ZEROED_BYTES) yield* writeZeros(device, needed);
  else warn?.(`${label}: ${holesWarning(total, MOST_ZEROED_BYTES)}`);
}

/** The file is lengthened first, so after a crash it is the old file system, at worst with zeros after it. */
function* growInPlace(
  volume: Volume,
  growth: Growth | undefined,
  size: number,
  warn: WriteOptions["warn"],
): Steps<Summary> {
  const { disk } = volume;
  const { device } = disk.store;
  const [oldEnd, oldSize] = [volume.fs.blockCount, device.size];
  let finalSize = oldSize;
  try {
    expectLeftovers();
    if (size > oldSize) device.resize?.(size);
    if (growth && growth.blocks > oldEnd) {
      yield* volume.transactSteps(function* () {
        disk.noteAllocated(oldEnd, growth.blocks - oldEnd);
        growth.apply();
        volume.reopen();
        yield* zeroNewTables(volume, oldEnd, warn);
        yield;
      });
    }
    finalSize = size;
  } finally {
    if (device.size !== finalSize) device.resize?.(finalSize);
  }
  device.sync();
  for (const note of growth?.notes ?? []) warn?.(`${volume.label}: ${note}`);
  return summarise(volume);
}

/** What follows a file system in its file, such as a signature, is not ours to cut off or write over, unless all of the file is asked for. */
function requireBareEnd({ fs, disk }: Volume): void {
  const end = fs.blockCount * disk.blockSize;
  if (!disk.store.isWindow && holdsData(disk.store.device, disk.size, end))
    throw refusal(
      "EEXIST",
      `the file holds data after its file system, which would be lost; if that is not needed, run truncate -s ${end} first`,
    );
}

function sizeFor({ fs, disk }: Volume, wanted: WantedSize, rebuilder: () => Rebuilder): number {
  const { blockSize, store } = disk;
  if (wanted === "fill") return disk.size;
  if (wanted === "fit") return rebuilder().least * blockSize;
  const size = wanted(store.isWindow ? fs.blockCount * blockSize : disk.size, blockSize);
  if (store.isWindow && size > disk.size)
    throw refusal(
      "ENOSPC",
      `its partition ends after ${sizeArgument(disk.size)}; give no more than that, or enlarge the partition first`,
    );
  return size;
}

/** Gives an image, which is open to write, another size: in place if it can grow so, and else by building it anew. */
export function* resizeVolume(
  volume: Volume,
  path: HostPath,
  wanted: WantedSize,
  options: WriteOptions & { readonly dryRun?: boolean | undefined },
): Steps<Summary> {
  const { disk, format, fs } = volume;
  requireSound(volume, "resize");
  let made: Rebuilder | undefined;
  const rebuilder = (): Rebuilder => (made ??= new Rebuilder(volume));
  const size = sizeFor(volume, wanted, rebuilder);
  const blocks = Math.floor(size / disk.blockSize);
  const growth = blocks > fs.blockCount ? format.growth?.(disk, blocks) : undefined;
  const blueprint = growth || blocks === fs.blockCount ? undefined : rebuilder().at(size);
  if (options.dryRun) return { ...summarise(volume), size, blocks: growth?.blocks ?? blueprint?.blocks ?? blocks };
  if (size !== disk.size) requireBareEnd(volume);
  if (!blueprint) return yield* growInPlace(volume, growth, size, options.warn);
  const writing = { ...options, complete: (built: Volume) => rebuilder().complete(built) };
  const summary = yield* disk.store.isWindow
    ? writeInPlace(disk.store, blueprint, { ...writing, discard: false })
    : writeWholeFile(new OutputGate({}).admit(path, FORCED_IMAGE), disk.store, blueprint, writing);
  for (const note of blueprint.layout.notes ?? []) options.warn?.(`${volume.label}: ${note}`);
  return summary;
}
