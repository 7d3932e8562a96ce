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

/** Up to this much content, a copy through the journal costs almost nothing, and even a kill then leaves every byte. */
const MOST_JOURNALED_BYTES = 4 * MIB;

export interface RangeOptions extends InPlaceOptions {
  /** Where in the file the file system starts. */
  readonly start: number;
  /** The file's length afterwards. */
  readonly length: number;
  /** Whether the file's directory is writable, which a journal needs. */
  readonly canJournal: boolean;
}

function isLarge({ content, blockSize }: ImagePlan): boolean {
  let bytes = 0;
  forEachNode(content, (node) => (bytes += blockSize + (node.size ?? 0)));
  return bytes > MOST_JOURNALED_BYTES;
}

/** A device of zeros whose writes to the spans in `withheld()` are staged. */
function withholding(device: Device, staged: StagedWrites, withheld: () => RunSet): Device {
  const read: Device["read"] = (target, position) => {
    device.read(target, position);
    staged.overlay(target, position);
  };
  const write: Device["write"] = (source, position) => {
    const { length } = source;
    // Zeros over zeros only allocate space, and may be large.
    if (!staged.covered.overlaps(position, length) && isZero(source)) return device.write(source, position);
    const part = (span: Span): Uint8Array => source.subarray(span.start - position, endOf(span) - position);
    for (const span of withheld().within(position, length)) staged.write(part(span), span.start);
    for (const span of withheld().gapsWithin(position, length)) device.write(part(span), span.start);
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
    let withheld = RunSet.of([all]);
    const device = withholding(range.device, staged, () => withheld);
    const onLaidOut = (regions: readonly Span[]): void => {
      withheld = RunSet.of([...regions, ...staged.covered.spans()]);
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
    // If a journal remains, the store refuses all access, so the file still matches that journal.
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
  // What a shorter length cuts off counts too.
  const end = length < file.device.size ? file.device.size : start + plan.size;
  if ((!canJournal || isLarge(plan)) && !holdsData(file.device, end, start))
    return yield* writeOverZeros(file, plan, options);
  if (!canJournal) {
    const cause = "holds data, and replacing that safely needs a journal in its folder, which is not writable";
    throw refusal("EACCES", `${plan.label}: ${cause}; make the folder writable, or empty the file first`);
  }
  const resized = withLength(file, length);
  try {
    return yield* writeInPlace(windowOn(resized, { start, count: plan.size }), plan, options);
  } finally {
    resized.close();
  }
}
