import { type Bits, Bitset, countOf } from "../../base/bitset";
import { damage, refusal } from "../../base/errors";
import { counted } from "../../base/quantities";
import { endOf, RunSet, type Span } from "../../base/run-set";
import type { Disk } from "../../device/disk";
import type { Allocator, Purpose } from "../../seam/file-system";
import { copyBits, StoredBitmap } from "./bitmap";
import { BatchReservation } from "./batch-reservation";

export interface AllocatorOptions {
  readonly disk: Disk;
  readonly bits: Bits;
  /** The blocks that `bits` describes and that may be handed out. */
  readonly range: Span;
  /** The format's own blocks, which are never handed out or released, whatever `bits` says. */
  readonly fixed: () => readonly Span[];
  /** Whether `bits` is kept on disk. */
  readonly stored: boolean;
  /** Always take the lowest free block, even one that this transaction freed. */
  readonly lowestFirst?: boolean;
  /** A quicker way than counting bits. */
  readonly freeCount?: () => number;
  /** What the blocks are called when they run out. */
  readonly noun?: string;
  readonly onChange?: (span: Span, used: boolean) => void;
}

const STOCK_BLOCKS = 4096;

/** Hands out runs of clear bits, from a cursor so that filling an image takes linear time. */
export class BitmapAllocator implements Allocator {
  readonly recorded: Bits | undefined;
  /** No block below this is free, but for pinned ones. */
  private cursor: number;
  /** No block at all below this is free. */
  private lowest: number;
  private fixedBlocks: RunSet | undefined;
  private stock: BatchReservation | undefined;

  constructor(private readonly options: AllocatorOptions) {
    this.recorded = options.stored ? options.bits : undefined;
    this.cursor = this.lowest = options.range.start;
  }

  allocate(wanted: number, purpose: Purpose): Span {
    const start = this.stock?.take(wanted);
    if (start !== undefined) return { start, count: wanted };
    const { disk, lowestFirst, range, noun = "block" } = this.options;
    const span = disk.supply
      ? disk.supply.take(range, wanted, purpose)
      : ((lowestFirst ? undefined : this.findUnpinned(wanted)) ?? this.findLowest(wanted));
    if (!span) throw refusal("ENOSPC", `the image is full: none of its ${counted(range.count, noun)} is free`);
    this.mark(span);
    return span;
  }

  /** While it is on, the same blocks are handed out, but the bits hear of them only at `settle`. */
  markLate(isOn: boolean): void {
    this.settle();
    this.stock = isOn
      ? new BatchReservation(
          () => this.findUnpinned(STOCK_BLOCKS),
          (span) => this.mark(span),
        )
      : undefined;
  }

  settle(): void {
    this.stock?.markTaken();
  }

  release(start: number, count: number): void {
    const { bits, disk, onChange } = this.options;
    this.settle();
    this.refuseFixed({ start, count }, "is claimed by a file");
    if (disk.supply) disk.supply.giveUp({ start, count });
    else {
      const free = bits.find(false, start, start + count);
      if (free < start + count) throw damage(`block ${free} is in use but marked free`);
      bits.fill(start, count, false);
    }
    disk.noteReleased(start, count);
    onChange?.({ start, count }, false);
    this.lowest = Math.min(this.lowest, start);
    this.cursor = Math.min(this.cursor, start);
  }

  freeCount(): number {
    const { bits, range, freeCount } = this.options;
    this.settle();
    return freeCount?.() ?? countOf(bits, false, range.start, endOf(range));
  }

  adopt(used: Bitset): void {
    copyBits(used, this.options.bits, this.options.range);
    this.cursor = this.lowest = this.options.range.start;
  }

  private mark(span: Span): void {
    const { bits, disk, onChange } = this.options;
    this.refuseFixed(span, "is marked free");
    if (!disk.supply) bits.fill(span.start, span.count, true);
    disk.noteAllocated(span.start, span.count);
    onChange?.(span, true);
  }

  /** Blocks freed in this transaction come last, as data for them cannot go straight to the disk. */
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

  private refuseFixed({ start, count }: Span, fault: string): void {
    this.fixedBlocks ??= RunSet.of(this.options.fixed());
    const block = this.fixedBlocks.nextPresent(start);
    if (block < start + count) throw damage(`block ${block} holds the file system's own structures but ${fault}`);
  }
}

/** The usual case: one bitmap, from block `bitmapAt` on, with a bit for every block. */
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
