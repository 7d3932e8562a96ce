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
 * Allocates blocks during a repair. It does not change the stored bitmap, which repair still needs as evidence. It
 * prefers blocks of zeros. It never allocates a block that is marked as used and holds data, or a block that this
 * repair released.
 */
export class RepairAllocator implements BlockSupply {
  /** The blocks that this repair has allocated. */
  readonly granted = new RunSet();
  /** The blocks of structures that were replaced. They are known not to hold any file's data. */
  readonly abandoned = new RunSet();
  /** Data blocks that were removed from a file. They count as leaked, whatever the bitmap says. */
  readonly dropped = new RunSet();
  /** True if no bitmap shows which blocks are free, so that any block with data may belong to a file. */
  allocatesOnlyZeros = false;
  private busy = Bitset.ofLength(0);
  private survey: Survey | undefined;
  /**
   * Maps the start of each searched range to the block where the next search begins. No earlier block is free and zero.
   */
  private readonly cursors = new Map<number, number>();
  private job = { taken: [] as Span[], replaced: [] as Span[], reusable: [] as { block: number; purpose: Purpose }[] };

  constructor(private readonly disk: Disk) {}

  /** Starts a round from the blocks that its check found in use. */
  observe(survey: Survey): void {
    this.survey = survey;
    this.busy = new Bitset(survey.usage.blocks.bytes.slice());
    this.cursors.clear();
    for (const { start, count } of [this.granted, this.abandoned, this.dropped].flatMap((set) => set.spans()))
      this.reserve({ start, count });
  }

  /** Prevents the allocation of blocks that the check did not count as used. */
  reserve({ start, count }: Span): void {
    this.busy.fill(start, count, true);
  }

  /** Runs one job. If the job fails, its allocations and releases are undone. */
  track<Result>(work: () => Result): Result {
    const outer = this.job;
    const job: RepairAllocator["job"] = (this.job = { taken: [], replaced: [], reusable: [] });
    try {
      const result = work();
      for (const { start, count } of job.taken) this.granted.add(start, count);
      for (const { start, count } of job.replaced) this.abandoned.add(start, count);
      return result;
    } catch (error) {
      for (const { start, count } of job.taken) this.busy.fill(start, count, false);
      this.cursors.clear();
      throw error;
    } finally {
      this.job = outer;
    }
  }

  /** Lets the current job rewrite a structure in a block that it has read, and that is known to hold that structure. */
  rewriteInPlace(block: number, purpose: Purpose): void {
    this.job.reusable.push({ block, purpose });
    this.job.replaced.push({ start: block, count: 1 });
  }

  /** Records that the current job replaced a structure in these blocks. */
  release(span: Span): void {
    this.job.replaced.push(span);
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

  /** Takes a leaked block of zeros if there is one, and otherwise a free block that holds old data. */
  private lastResort(range: Span, wanted: number): Span | undefined {
    const { recorded } = this.survey!.fs.blocks;
    const zeros = recorded && this.firstZeros(spansOnlyIn(recorded, this.busy, range.start, endOf(range)), wanted);
    if (zeros || this.allocatesOnlyZeros) return zeros;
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
