// allocation/: bitmaps, and the allocators that take free blocks from them.
import { type Bits, Bitset, countOf } from "../../base/bitset";
import { damage, refusal } from "../../base/errors";
import { counted } from "../../base/quantities";
import { endOf, RunSet, type Span } from "../../base/run-set";
import type { Statement } from "../../base/statement";
import type { Disk } from "../../device/disk";
import type { Allocator, Purpose } from "../../seam/file-system";
import { bitmapProblems } from "../../wording/findings/blocks";
import { copyBits, StoredBitmap } from "./bitmap";
import { BatchReservation } from "./batch-reservation";

export interface AllocatorOptions {
  readonly disk: Disk;
  readonly bits: Bits;
  /** The blocks that `bits` describes and that may be allocated. */
  readonly range: Span;
  /** The format's own blocks. They are never allocated or released, whatever `bits` says. */
  readonly fixed: () => readonly Span[];
  /** Whether `bits` is kept on disk. */
  readonly stored: boolean;
  /** Whether to always allocate the lowest free block, even if the current transaction freed it. */
  readonly lowestFirst?: boolean;
  /** Returns the number of free blocks, for a format that has a faster way than counting bits. */
  readonly freeCount?: () => number;
  /** What to call a block in the message that says that none is free. */
  readonly noun?: string;
  readonly onChange?: (span: Span, used: boolean) => void;
}

const BATCH_BLOCKS = 4096;

/**
 * Allocates runs of free blocks from a bitmap. Each search starts where the last one ended, so that filling an image
 * takes linear time.
 */
export class BitmapAllocator implements Allocator {
  readonly recorded: Bits | undefined;
  /** Every free block below this one is pinned, which means that the current transaction freed it. */
  private cursor: number;
  /** No block below this one is free. */
  private lowest: number;
  private fixedBlocks: RunSet | undefined;
  private batch: BatchReservation | undefined;

  constructor(private readonly options: AllocatorOptions) {
    this.recorded = options.stored ? options.bits : undefined;
    this.cursor = this.lowest = options.range.start;
  }

  allocate(wanted: number, purpose: Purpose): Span {
    const start = this.batch?.take(wanted);
    if (start !== undefined) return { start, count: wanted };
    const { disk, lowestFirst, range, noun = "block" } = this.options;
    const span = disk.supply
      ? disk.supply.take(range, wanted, purpose)
      : ((lowestFirst ? undefined : this.findUnpinned(wanted)) ?? this.findLowest(wanted));
    if (!span) throw refusal("ENOSPC", `the image is full: none of its ${counted(range.count, noun)} is free`);
    this.mark(span);
    return span;
  }

  /**
   * While this is on, the same blocks are allocated, but the bitmap is updated in batches instead of at each
   * allocation.
   */
  setBatching(isOn: boolean): void {
    this.flushBatch();
    this.batch = isOn
      ? new BatchReservation(
          () => this.findUnpinned(BATCH_BLOCKS),
          (span) => this.mark(span),
        )
      : undefined;
  }

  /** Marks in the bitmap the blocks that were allocated from the current batch. */
  flushBatch(): void {
    this.batch?.markTaken();
  }

  release(start: number, count: number): void {
    const { bits, disk, onChange } = this.options;
    this.flushBatch();
    this.requireNotFixed({ start, count }, bitmapProblems.fixedBlockInFile);
    if (disk.supply) disk.supply.release({ start, count });
    else {
      const free = bits.find(false, start, start + count);
      if (free < start + count) throw damage(bitmapProblems.releasedFreeBlock(free));
      bits.fill(start, count, false);
    }
    disk.noteReleased(start, count);
    onChange?.({ start, count }, false);
    this.lowest = Math.min(this.lowest, start);
    this.cursor = Math.min(this.cursor, start);
  }

  freeCount(): number {
    const { bits, range, freeCount } = this.options;
    this.flushBatch();
    return freeCount?.() ?? countOf(bits, false, range.start, endOf(range));
  }

  adopt(used: Bitset): void {
    copyBits(used, this.options.bits, this.options.range);
    this.cursor = this.lowest = this.options.range.start;
  }

  private mark(span: Span): void {
    const { bits, disk, onChange } = this.options;
    this.requireNotFixed(span, bitmapProblems.fixedBlockUnmarked);
    if (!disk.supply) bits.fill(span.start, span.count, true);
    disk.noteAllocated(span.start, span.count);
    onChange?.(span, true);
  }

  /**
   * Skips the blocks that the current transaction freed. They are used last, because new data for them cannot be
   * written directly to the disk.
   */
  private findUnpinned(wanted: number): Span | undefined {
    const { bits, disk, range } = this.options;
    const end = endOf(range);
    for (;;) {
      const start = (this.cursor = bits.find(false, this.cursor, end));
      if (start >= end) return undefined;
      this.cursor = disk.pinned.nextAbsent(start);
      if (this.cursor === start) return this.runAt(start, Math.min(wanted, disk.pinned.nextPresent(start) - start));
    }
  }

  private findLowest(wanted: number): Span | undefined {
    const end = endOf(this.options.range);
    this.lowest = this.options.bits.find(false, this.lowest, end);
    return this.lowest < end ? this.runAt(this.lowest, wanted) : undefined;
  }

  private runAt(start: number, wanted: number): Span {
    const { bits, range } = this.options;
    return { start, count: bits.find(true, start, Math.min(start + wanted, endOf(range))) - start };
  }

  private requireNotFixed({ start, count }: Span, statementFor: (block: number) => Statement): void {
    this.fixedBlocks ??= RunSet.of(this.options.fixed());
    const block = this.fixedBlocks.nextPresent(start);
    if (block < start + count) throw damage(statementFor(block));
  }
}

/**
 * The allocator for the usual layout: a single bitmap that starts at block `bitmapAt`, and has a bit for every block.
 */
export function wholeBitmapAllocator(
  disk: Disk,
  { bitmapAt, blockCount, regions }: { bitmapAt: number; blockCount: number; regions: readonly Span[] },
  options: Pick<AllocatorOptions, "lowestFirst" | "onChange"> = {},
): BitmapAllocator {
  const range = { start: 0, count: blockCount };
  return new BitmapAllocator({
    ...options,
    disk,
    bits: StoredBitmap.at(disk, bitmapAt),
    range,
    fixed: () => regions,
    stored: true,
  });
}
