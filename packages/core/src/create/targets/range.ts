// Builds an image in a range of an existing file: a partition, the bytes from an offset, or the whole file.
import { isZero } from "../../base/buffers";
import { refusal, tolerating } from "../../base/errors";
import { MIB } from "../../base/quantities";
import { endOf, RunSet, type Span } from "../../base/run-set";
import { finish, type Steps } from "../../base/steps";
import { type Device, erase, holdsData } from "../../device/device";
import { withLength } from "../../device/new-length";
import { StagedWrites } from "../../device/staged-writes";
import { plainStore, setLength, type Store } from "../../device/store";
import { windowOn } from "../../device/window";
import { expectLeftovers } from "../../host/leftovers";
import type { Summary } from "../../inspect/summary";
import { forEachNode } from "../../transfer/tree";
import { type InPlaceOptions, writeInPlace } from "../in-place";
import type { ImagePlan } from "../plan";
import { writeImage } from "../write";

/**
 * An image with at most this much content always goes through the journal, if there can be one. The extra copy costs
 * almost nothing, and even a kill then leaves every byte of the file unchanged.
 */
const MAX_JOURNALED_BYTES = 4 * MIB;

export interface RangeOptions extends InPlaceOptions {
  /** The byte of the file at which the file system starts. */
  readonly start: number;
  /** The length that the file has after the build. */
  readonly length: number;
  /** Whether the file's directory is writable, which a journal needs. */
  readonly canJournal: boolean;
}

function isLarge({ content, blockSize }: ImagePlan): boolean {
  let bytes = 0;
  forEachNode(content, (node) => (bytes += blockSize + (node.size ?? 0)));
  return bytes > MAX_JOURNALED_BYTES;
}

/** Wraps a device of zeros. Writes within `stagedSpans()` go to `staged`, and all other writes go to the device. */
function withStagedWrites(device: Device, staged: StagedWrites, stagedSpans: () => RunSet): Device {
  const read: Device["read"] = (target, position) => {
    device.read(target, position);
    staged.overlay(target, position);
  };
  const write: Device["write"] = (source, position) => {
    const { length } = source;
    // Writing zeros over zeros changes no byte and only allocates space. Such writes may be large, so they are not
    // staged.
    if (!staged.covered.overlaps(position, length) && isZero(source)) return device.write(source, position);
    const part = (span: Span): Uint8Array => source.subarray(span.start - position, endOf(span) - position);
    for (const span of stagedSpans().within(position, length)) staged.write(part(span), span.start);
    for (const span of stagedSpans().gapsWithin(position, length)) device.write(part(span), span.start);
  };
  return { ...device, read, write };
}

/**
 * Builds directly in a range of zeros, so that data is written once. Superblocks, bitmaps and inode tables wait for the
 * commit, so the range holds no file system until then. A failure restores the zeros and the file's length.
 */
function* writeOverZeros(file: Store, plan: ImagePlan, options: RangeOptions): Steps<Summary> {
  const oldLength = file.device.size;
  const all = { start: 0, count: plan.size };
  const resized = withLength(options.canJournal ? file : plainStore(file.device, "write"), options.length);
  const range = windowOn(file, { ...all, start: options.start });
  const staged = new StagedWrites(resized);
  let isCommitted = false;
  expectLeftovers();
  try {
    setLength(file.device, Math.max(oldLength, options.length));
    if (options.discard) range.device.punch?.(all);
    let stagedSpans = RunSet.of([all]);
    const device = withStagedWrites(range.device, staged, () => stagedSpans);
    const onLaidOut = (regions: readonly Span[]): void => {
      stagedSpans = RunSet.of([...regions, ...staged.covered.spans()]);
    };
    const { summary } = yield* writeImage(plan, device, { ...options, onLaidOut, fillsHoles: true });
    options.onRead?.();
    // A commit through the journal does its own syncs.
    if (!options.canJournal) device.sync();
    yield* windowOn(resized, { ...all, start: options.start }).commit(staged.changesBetween(0, all.count));
    if (!options.canJournal) device.sync();
    isCommitted = true;
    return summary;
  } finally {
    staged.close();
    resized.close();
    // If the failed commit left a journal, the store refuses these writes, so the file still matches that journal.
    if (!isCommitted)
      tolerating(["EIO", "ENOSPC", "EDQUOT", "EFBIG"], () => {
        setLength(file.device, oldLength);
        finish(erase(range.device, [all], options.discard));
      });
  }
}

/** Writes a new file system into a file that exists, so that its other names and open descriptors show the result. */
export function* writeIntoRange(file: Store, plan: ImagePlan, options: RangeOptions): Steps<Summary> {
  const { start, length, canJournal } = options;
  // If the file becomes shorter, the bytes that are cut off are lost too, so they are also checked for data.
  const end = length < file.device.size ? file.device.size : start + plan.size;
  if ((!canJournal || isLarge(plan)) && !holdsData(file.device, end, start))
    return yield* writeOverZeros(file, plan, options);
  if (!canJournal) {
    const cause =
      "holds data, and replacing it safely needs a journal file in the same directory, which is not writable";
    throw refusal("EACCES", `${plan.label}: ${cause}; make the directory writable, or empty the file first`);
  }
  const resized = withLength(file, length);
  try {
    return yield* writeInPlace(windowOn(resized, { start, count: plan.size }), plan, options);
  } finally {
    resized.close();
  }
}
