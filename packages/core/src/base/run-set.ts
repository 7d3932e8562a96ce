import { counted, roundUp, sum } from "./quantities";

/** Consecutive numbers: blocks, inodes or bytes. */
export interface Span {
  readonly start: number;
  readonly count: number;
}

export function endOf(span: Span): number {
  return span.start + span.count;
}

/** A comparator that sorts spans by their first number. */
export function byStart(a: Pick<Span, "start">, b: Pick<Span, "start">): number {
  return a.start - b.start;
}

export function totalOf(spans: readonly Span[]): number {
  return sum(spans, (span) => span.count);
}

export function contains(span: Span, value: number): boolean {
  return value >= span.start && value < span.start + span.count;
}

export function encloses(outer: Span, inner: Span): boolean {
  return inner.start >= outer.start && endOf(inner) <= endOf(outer);
}

/** The smallest span that contains `span` and whose ends are multiples of `step`. */
export function alignedSpan(span: Span, step: number): Span {
  const start = span.start - (span.start % step);
  return { start, count: roundUp(endOf(span), step) - start };
}

export function single(start: number): Span {
  return { start, count: 1 };
}

/** "7" or "7-12". */
export function spanText(span: Span): string {
  return span.count === 1 ? String(span.start) : `${span.start}-${endOf(span) - 1}`;
}

/** A set of numbers, stored as sorted spans that neither overlap nor adjoin. */
export class RunSet {
  private starts: number[] = [];
  private ends: number[] = [];

  /** The spans may come in any order. They are sorted first, because adding before the end takes linear time. */
  static of(spans: Iterable<Span>): RunSet {
    const set = new RunSet();
    for (const { start, count } of [...spans].toSorted(byStart)) set.add(start, count);
    return set;
  }

  get isEmpty(): boolean {
    return this.starts.length === 0;
  }

  add(start: number, count: number): void {
    if (count <= 0) return;
    const { starts, ends } = this;
    const end = start + count;
    if (ends.at(-1) === start) {
      ends[ends.length - 1] = end;
      return;
    }
    const first = this.firstEndingAfter(start - 1);
    let past = first;
    while (past < starts.length && starts[past]! <= end) past++;
    const merges = past > first;
    starts.splice(first, past - first, merges ? Math.min(start, starts[first]!) : start);
    ends.splice(first, past - first, merges ? Math.max(end, ends[past - 1]!) : end);
  }

  covers({ start, count }: Span): boolean {
    return this.nextAbsent(start) >= start + count;
  }

  has(value: number): boolean {
    return this.nextPresent(value) === value;
  }

  /** The first member at or after `value`, or Infinity. */
  nextPresent(value: number): number {
    return Math.max(value, this.starts[this.firstEndingAfter(value)] ?? Infinity);
  }

  /** The first number at or after `value` that is not a member. */
  nextAbsent(value: number): number {
    const index = this.firstEndingAfter(value);
    return (this.starts[index] ?? Infinity) <= value ? this.ends[index]! : value;
  }

  overlaps(start: number, count: number): boolean {
    return this.nextPresent(start) < start + count;
  }

  spans(): Span[] {
    return this.starts.map((start, index) => ({ start, count: this.ends[index]! - start }));
  }

  /** The members that are within a span. */
  within(start: number, count: number): Span[] {
    const found: Span[] = [];
    for (let at = this.nextPresent(start); at < start + count;) {
      const end = Math.min(this.nextAbsent(at), start + count);
      found.push({ start: at, count: end - at });
      at = this.nextPresent(end);
    }
    return found;
  }

  /** The numbers in a span that are not members. */
  gapsWithin(start: number, count: number): Span[] {
    const gaps: Span[] = [];
    for (let at = this.nextAbsent(start); at < start + count;) {
      const end = Math.min(this.nextPresent(at), start + count);
      gaps.push({ start: at, count: end - at });
      at = this.nextAbsent(end);
    }
    return gaps;
  }

  union(other: RunSet): RunSet {
    return RunSet.of([...this.spans(), ...other.spans()]);
  }

  intersection(other: RunSet): RunSet {
    return RunSet.of(this.spans().flatMap(({ start, count }) => other.within(start, count)));
  }

  without(other: RunSet): RunSet {
    return RunSet.of(this.spans().flatMap(({ start, count }) => other.gapsWithin(start, count)));
  }

  clear(): void {
    this.starts = [];
    this.ends = [];
  }

  private firstEndingAfter(value: number): number {
    let low = 0;
    let high = this.ends.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.ends[middle]! > value) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** Returns the start of the first run of `count` numbers in `range` that overlaps none of the sets. */
export function firstGap(range: Span, count: number, sets: readonly RunSet[]): number | undefined {
  for (let start = range.start; start + count <= endOf(range);) {
    const obstacle = sets.find((set) => set.overlaps(start, count));
    if (!obstacle) return start;
    start = obstacle.nextAbsent(obstacle.nextPresent(start));
  }
  return undefined;
}

const MAX_SPANS_LISTED = 4;

/** "block 7", or "12 blocks (7-9, 20-28)". */
export function describeSpans(noun: string, spans: readonly Span[]): string {
  const total = totalOf(spans);
  const named = spans.slice(0, MAX_SPANS_LISTED).map(spanText).join(", ");
  if (total === 1) return `${noun} ${named}`;
  return `${counted(total, noun)} (${named}${spans.length > MAX_SPANS_LISTED ? ", …" : ""})`;
}
