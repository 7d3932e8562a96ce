// fsresize: chooses the new size, and whether to reach it in place or by rebuilding.
import { damage, catchingDamage, InodekitError, refusal } from "../base/errors";
import { roughSize, sizeArgument } from "../base/quantities";
import { finish, type Steps } from "../base/steps";
import type { Time } from "../base/time";
import { requireConsistent } from "../check/guard";
import type { Survey } from "../check/survey";
import { erase, holdsData, viewAtSize } from "../device/device";
import { Disk } from "../device/disk";
import { withLength } from "../device/new-length";
import { patched } from "../device/patched";
import { cleanUpAfterCommit, plainStore, type Store } from "../device/store";
import { summarise, type Summary } from "../inspect/summary";
import type { ResizePlan, Resizer } from "../seam/resizing";
import { describeMissingEnd, isCutOff, lacksOnlyFreeBlocks, Volume } from "../volume/volume";
import { sizeWords } from "./geometry";
import { writeInPlace } from "./in-place";
import type { ImagePlan } from "./plan";
import { Rebuilder } from "./rebuild";
import { resizeInPlace } from "./resize-in-place";
import type { WriteOptions } from "./write";

/** `--fit` suggests a rebuild if the rebuilt image would have at most this fraction of the size reached in place. */
const MUCH_SMALLER = 0.8;
const WHAT_A_REBUILD_CHANGES =
  "its inodes have new numbers and its files are at new blocks, so a boot loader may need reinstalling";

/**
 * A function that returns the new size in bytes, "fit" for the smallest size, or "fill" for the whole file or
 * partition.
 */
export type WantedSize = ((size: number, blockSize: number) => number) | "fit" | "fill";

export interface ResizeRequest extends WriteOptions {
  readonly dryRun?: boolean | undefined;
  /** Rebuild the file system even if its format can be resized in place. */
  readonly rebuild?: boolean | undefined;
  /** Refuse to grow over bytes that are not zeros. */
  readonly sparesData?: boolean | undefined;
  /** The time that a rebuild uses instead of the host's clock. */
  readonly now?: Time | undefined;
}

/**
 * How a size is reached: in place with `plan`, or by a rebuild with `rebuildPlan`. With neither, the file system is
 * unchanged.
 */
interface Method {
  readonly size: number;
  readonly plan?: ResizePlan;
  readonly rebuildPlan?: ImagePlan;
  readonly notes?: readonly string[];
}

/**
 * Checks the file system. If it extends past the end of its file or partition, it is read as if the missing part held
 * no files, so that it can be shrunk to fit. The check then refuses the file system if anything refers to the missing
 * part.
 */
function checkedForResize(volume: Volume): { old: Volume; survey: Survey } {
  const { label, format, tick, fs, disk } = volume;
  if (!isCutOff(fs, disk)) return { old: volume, survey: requireConsistent(volume, "resize") };
  const lost = fs.maintenance?.emptyStructuresFrom?.(Math.floor(disk.size / disk.blockSize));
  const device = patched(viewAtSize(disk, fs.blockCount * disk.blockSize), lost ?? []);
  const whole = new Volume({ label, format, tick, disk: new Disk(plainStore(device, "read"), disk.blockSize) });
  const survey =
    lost && catchingDamage(() => lacksOnlyFreeBlocks(whole.fs, disk) && requireConsistent(whole, "resize"));
  if (survey) return { old: whole, survey };
  throw damage(`${describeMissingEnd(fs, disk)}, and it cannot be cut to fit`);
}

function sizeFor({ fs, disk }: Volume, wanted: Exclude<WantedSize, "fit">): number {
  const { blockSize, store } = disk;
  if (wanted === "fill") return disk.size;
  const size = wanted(store.isWindow ? fs.blockCount * blockSize : disk.size, blockSize);
  if (store.isWindow && size > disk.size)
    throw refusal(
      "ENOSPC",
      `its partition ends after ${sizeArgument(disk.size)}; give a size no larger than that, or enlarge the partition or the file first`,
    );
  return size;
}

/** Returns the result of `work`, or undefined if `work` finds that the rebuild is impossible. */
function ifRebuildable<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof InodekitError && error.kind !== "io") return undefined;
    throw error;
  }
}

/** Chooses between resizing in place and rebuilding. It prefers resizing in place, which keeps inode numbers. */
class MethodChooser {
  private cachedRebuilder: Rebuilder | undefined;
  private readonly blockSize: number;
  private readonly resizer: Resizer | undefined;

  constructor(
    private readonly old: Volume,
    private readonly request: ResizeRequest,
  ) {
    this.blockSize = old.disk.blockSize;
    this.resizer = request.rebuild ? undefined : old.format.resizer?.(old.disk);
  }

  get rebuilder(): Rebuilder {
    return (this.cachedRebuilder ??= new Rebuilder(this.old, this.request.now));
  }

  smallest(): Method {
    const { resizer, blockSize } = this;
    if (!resizer) {
      const { minimumBlocks } = this.rebuilder;
      return minimumBlocks < this.old.fs.blockCount
        ? this.at(minimumBlocks * blockSize)
        : { size: minimumBlocks * blockSize };
    }
    const blocks = resizer.smallest();
    const method = this.at(blocks * blockSize);
    const rebuilt = this.request.dryRun ? undefined : ifRebuildable(() => this.rebuilder.minimumBlocks);
    if (rebuilt === undefined || rebuilt > MUCH_SMALLER * blocks) return method;
    const note = `fsresize --fit --rebuild would make it ${roughSize(rebuilt * blockSize)}, by moving every file`;
    return { ...method, notes: [note] };
  }

  at(size: number): Method {
    const { resizer, request, old } = this;
    const blocks = Math.floor(size / this.blockSize);
    if (blocks === old.fs.blockCount && !request.rebuild) return { size };
    if (!resizer) return { size, rebuildPlan: this.rebuilder.at(size) };
    const plan = resizer.plan(blocks);
    if (!("obstacle" in plan)) return plan.blocks === old.fs.blockCount ? { size } : { size, plan };
    const rebuildPlan = ifRebuildable(() => this.rebuilder.at(size));
    if (!rebuildPlan) throw this.impossible(size, resizer, plan.obstacle);
    const note = `was rebuilt, because it cannot be resized to that size in place (${plan.obstacle}); ${WHAT_A_REBUILD_CHANGES}`;
    return { size, rebuildPlan, notes: [note] };
  }

  private impossible(size: number, resizer: Resizer, obstacle: string): Error {
    const { blockSize, old } = this;
    if (size > old.fs.blockCount * blockSize)
      return refusal("EINVAL", `cannot grow to ${roughSize(size)}, because ${obstacle}; give a smaller size`);
    const [inPlace, rebuilt] = [resizer.smallest(), ifRebuildable(() => this.rebuilder.minimumBlocks) ?? Infinity];
    const other = rebuilt < inPlace ? ` in place, or ${sizeWords(rebuilt, blockSize)} with fsresize --rebuild` : "";
    return refusal(
      "ENOSPC",
      `${roughSize(size)} is too small, because ${obstacle}; the smallest size that works is ${sizeWords(inPlace, blockSize)}${other}`,
    );
  }
}

/**
 * Refuses a file that holds data after its file system, such as a signature, because a resize could cut off or
 * overwrite that data. The caller skips this check if the requested size is the file's present length.
 */
function requireNoTrailingData({ fs, disk }: Volume): void {
  const end = fs.blockCount * disk.blockSize;
  if (!disk.store.isWindow && holdsData(disk.store.device, disk.size, end))
    throw refusal(
      "EEXIST",
      `the file holds data after its file system, which would be lost; if that is not needed, run truncate -s ${end} first`,
    );
}

/**
 * Erases the blocks that a shrunken file system has left in its partition. They hold deleted data and old copies of
 * files, and `trim` could not distinguish them from someone else's data. It runs after the commit, because the old file
 * system needs these blocks until then.
 */
function eraseAbandoned(store: Store, from: number, to: number, warn: (message: string) => void): void {
  const failure = cleanUpAfterCommit(store, (device) =>
    finish(erase(device, [{ start: from, count: Math.min(to, device.size) - from }], true)),
  );
  if (failure) warn(`the rest of its partition could not be erased (${failure}), and may hold old data`);
}

/** Resizes an image. The volume must be open for writing, except in a dry run. */
export function* resizeVolume(volume: Volume, wanted: WantedSize, request: ResizeRequest): Steps<Summary> {
  const { disk, label } = volume;
  const { old, survey } = checkedForResize(volume);
  const chooser = new MethodChooser(old, request);
  const method = wanted === "fit" ? chooser.smallest() : chooser.at(sizeFor(volume, wanted));
  const { size, plan, rebuildPlan } = method;
  const [oldBlocks, blocks] = [old.fs.blockCount, plan?.blocks ?? rebuildPlan?.blocks ?? old.fs.blockCount];
  if (request.dryRun) return { ...summarise(old), size, blocks };
  if (old !== volume && size > disk.size && !disk.store.isWindow)
    throw refusal("EINVAL", `${describeMissingEnd(volume.fs, disk)}; cut it to fit with fsresize --fill first`);
  if (disk.store.isWindow && size > disk.size)
    throw refusal(
      "ENOSPC",
      `its content does not fit in its partition; enlarge the partition to ${sizeArgument(size)}`,
    );
  if (request.sparesData && holdsData(disk.store.device, size, Math.min(size, oldBlocks * disk.blockSize)))
    throw refusal(
      "EEXIST",
      "growing would overwrite data that follows the file system; if that data is not needed, give -f and a size",
    );
  if (size !== disk.size) requireNoTrailingData(volume);

  const warn = (note: string): void => request.warn?.(`${label}: ${note}`);
  const store = withLength(disk.store, size);
  let summary: Summary;
  try {
    if (plan) summary = yield* resizeInPlace({ old, survey }, plan, { store, size }, request);
    else if (rebuildPlan) {
      const complete = (built: Volume): Steps => chooser.rebuilder.complete(built);
      summary = yield* writeInPlace(store, rebuildPlan, { ...request, complete, discard: true });
    } else {
      if (store.hasPendingWork?.()) yield* store.commit([]);
      summary = summarise(volume);
    }
  } finally {
    store.close();
  }
  if (store.isWindow && blocks < oldBlocks)
    eraseAbandoned(store, blocks * disk.blockSize, oldBlocks * disk.blockSize, warn);
  for (const note of [...(method.notes ?? []), ...(rebuildPlan?.layout.notes ?? [])]) warn(note);
  return summary;
}
