import { Bitset, spansOf, spansOnlyIn } from "../../base/bitset";
import { CHUNK_BYTES, isZero } from "../../base/buffers";
import { contains, endOf, RunSet, type Span } from "../../base/run-set";
import type { Survey } from "../../check/survey";
import { chunksOf } from "../../device/device";
import type { BlockSupply, Disk } from "../../device/disk";
import type { Purpose } from "../../seam/file-system";

/** The blocks of a span that are not all zeros. */
export function blocksWithData(disk: Disk, { start, count }: Span): RunSet {
  const { blockSize } = disk;
  const found = new RunSet();
  for (const { bytes, position } of chunksOf(disk, start * blockSize, count * blockSize)) {
    for (let at = 0; at < bytes.length; at += blockSize) {
      if (!isZero(bytes.subarray(at, at + blockSize))) found.add((position + at) / blockSize, 1);
    }
  }
  return found;
}

/**
 * Accounts for blocks during a repair, which leaves the stored bitmap alone while it is still a witness. It hands out
 * nothing that was marked used and holds data, nothing that was given up in this run, and blocks of zeros first.
 */
export class Ledger implements BlockSupply {
  /** Handed out in this run. */
  readonly granted = new RunSet();
  /** Structures that were replaced, and so are known to be nobody's data. */
  readonly abandoned = new RunSet();
  /** Data that a file pointed at and let go of. It counts as leaked, whatever the bitmap says. */
  readonly dropped = new RunSet();
  /** Where no bitmap says what is free: any block that holds something may be a file's. */
  sparesOnlyZeros = false;
  private busy = Bitset.ofLength(0);
  private survey: Survey | undefined;
  /** No spare block of zeros lies below this, for each range that was asked of. */
  private readonly cursors = new Map<number, number>();
  private job = { taken: [] as Span[], givenUp: [] as Span[], reusable: [] as { block: number; purpose: Purpose }[] };

  constructor(private readonly disk: Disk) {}

  /** Each round starts from what its check found in use. */
  observe(survey: Survey): void {
    this.survey = survey;
    this.busy = new Bitset(survey.usage.blocks.bytes.slice());
    this.cursors.clear();
    for (const { start, count } of [this.granted, this.abandoned, this.dropped].flatMap((set) => set.spans()))
      this.reserve({ start, count });
  }

  /** Keeps blocks that the check did not count from being handed out. */
  reserve({ start, count }: Span): void {
    this.busy.fill(start, count, true);
  }

  /** Runs one job, and forgets what it took and gave up if it fails. */
  track<Result>(work: () => Result): Result {
    const outer = this.job;
    const job: Ledger["job"] = (this.job = { taken: [], givenUp: [], reusable: [] });
    try {
      const result = work();
      for (const { start, count } of job.taken) this.granted.add(start, count);
      for (const { start, count } of job.givenUp) this.abandoned.add(start, count);
      return result;
    } catch (error) {
      for (const { start, count } of job.taken) this.busy.fill(start, count, false);
      this.cursors.clear();
      throw error;
    } finally {
      this.job = outer;
    }
  }

  /** Lets the present job write a structure anew in a block that it has read, and knows to hold that structure. */
  rewriteInPlace(block: number, purpose: Purpose): void {
    this.job.reusable.push({ block, purpose });
    this.job.givenUp.push({ start: block, count: 1 });
  }

  giveUp(span: Span): void {
    this.job.givenUp.push(span);
  }

  take(range: Span, wanted: number, purpose: Purpose): Span | undefined {
    const { reusable, taken } = this.job;
    const own = reusable.findIndex((each) => each.purpose === purpose && contains(range, each.block));
    if (own >= 0) return { start: reusable.splice(own, 1)[0]!.block, count: 1 };
    const span = this.freeZeros(range, wanted) ?? this.lastResort(range, wanted);
    if (!span) return undefined;
    this.reserve(span);
    taken.push(span);
    return span;
  }

  private freeZeros(range: Span, wanted: number): Span | undefined {
    const { recorded } = this.survey!.fs.blocks;
    const end = endOf(range);
    const step = Math.min(Math.max(wanted, 16), CHUNK_BYTES / this.disk.blockSize);
    for (let at = this.cursors.get(range.start) ?? range.start; at < end; at += step) {
      this.cursors.set(range.start, (at = this.busy.find(false, at, end)));
      const idle = spansOf(this.busy, false, at, Math.min(end, at + step));
      const free = recorded ? idle.flatMap((span) => spansOf(recorded, false, span.start, endOf(span))) : idle;
      const zeros = this.firstZeros(free, wanted);
      if (zeros) return zeros;
    }
    return undefined;
  }

  /** A leak of zeros, and after that a free block that holds something old. */
  private lastResort(range: Span, wanted: number): Span | undefined {
    const { recorded } = this.survey!.fs.blocks;
    const zeros = recorded && this.firstZeros(spansOnlyIn(recorded, this.busy, range.start, endOf(range)), wanted);
    if (zeros || this.sparesOnlyZeros) return zeros;
    const [free] = spansOf(this.busy, false, range.start, endOf(range)).flatMap((span) =>
      recorded ? spansOf(recorded, false, span.start, endOf(span)) : [span],
    );
    return free && { start: free.start, count: Math.min(free.count, wanted) };
  }

  private firstZeros(spans: readonly Span[], wanted: number): Span | undefined {
    for (const span of spans) {
      const [zeros] = blocksWithData(this.disk, span).gapsWithin(span.start, span.count);
      if (zeros) return { start: zeros.start, count: Math.min(zeros.count, wanted) };
    }
    return undefined;
  }
}
