import { endOf, type Span } from "../../base/run-set";

/** Deals out a run of free numbers piece by piece, and has what was dealt marked in one go. */
export class BatchReservation {
  private marked = 0;
  private next = 0;
  private end = 0;

  constructor(
    private readonly findRun: () => Span | undefined,
    private readonly mark: (span: Span) => void,
  ) {}

  /** Gives the first of `count` numbers. If the lowest free run is shorter, it gives none, and is left settled. */
  take(count: number): number | undefined {
    if (this.next + count > this.end) {
      this.markTaken();
      const run = this.findRun();
      if (!run || run.count < count) return undefined;
      [this.marked, this.next, this.end] = [run.start, run.start, endOf(run)];
    }
    return (this.next += count) - count;
  }

  /** Call it before the bits are read, or changed in any other way. */
  markTaken(): void {
    if (this.next > this.marked) this.mark({ start: this.marked, count: this.next - this.marked });
    this.marked = this.next = this.end = 0;
  }
}
