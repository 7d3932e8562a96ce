import { endOf, type Span } from "../../base/run-set";

/** Allocates numbers a few at a time from one free run, and later marks all of them as used in a single step. */
export class BatchReservation {
  private marked = 0;
  private next = 0;
  private end = 0;

  constructor(
    private readonly findRun: () => Span | undefined,
    private readonly mark: (span: Span) => void,
  ) {}

  /**
   * Allocates `count` consecutive numbers and returns the first. If the lowest free run is too short, it returns
   * undefined, and all earlier allocations have been marked.
   */
  take(count: number): number | undefined {
    if (this.next + count > this.end) {
      this.markTaken();
      const run = this.findRun();
      if (!run || run.count < count) return undefined;
      [this.marked, this.next, this.end] = [run.start, run.start, endOf(run)];
    }
    return (this.next += count) - count;
  }

  /** Marks the numbers that were allocated. Call this before the bitmap is read, or is changed in any other way. */
  markTaken(): void {
    if (this.next > this.marked) this.mark({ start: this.marked, count: this.next - this.marked });
    this.marked = this.next = this.end = 0;
  }
}
