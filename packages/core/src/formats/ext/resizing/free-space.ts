import { RunSet, type Span, totalOf } from "../../../base/run-set";

/**
 * Hands out blocks from a list of free runs, and splits a request only if no run is clearly long enough for it.
 *
 * For each power of two, a cursor points at the first run of at least that length. Runs only get shorter, so the cursors
 * only move forward, and all requests together take time in proportion to the number of requests and runs.
 */
class RunList {
  private readonly runs: { start: number; count: number }[];
  private readonly cursors: number[] = [];

  constructor(blocks: RunSet) {
    this.runs = blocks.spans();
  }

  get left(): Span[] {
    return this.runs.filter(({ count }) => count > 0);
  }

  /** At least one block and at most `wanted`, unless none is left. */
  take(wanted: number): Span | undefined {
    const { runs, cursors } = this;
    for (let power = Math.ceil(Math.log2(wanted)); power >= 0; power--) {
      let index = cursors[power] ?? 0;
      while (index < runs.length && runs[index]!.count < 2 ** power) index++;
      cursors[power] = index;
      const run = runs[index];
      if (!run) continue;
      const taken = { start: run.start, count: Math.min(wanted, run.count) };
      run.start += taken.count;
      run.count -= taken.count;
      return taken;
    }
    return undefined;
  }
}

/** The free blocks of the resized file system. */
export class FreeSpace {
  /** How many blocks are left. */
  count: number;
  private readonly lists: readonly RunList[];

  /** Blocks that are in `preferred` too are handed out first. */
  constructor(free: RunSet, preferred: RunSet) {
    const others = free.without(preferred);
    this.lists = [new RunList(free.without(others)), new RunList(others)];
    this.count = totalOf(free.spans());
  }

  /** Takes exactly `wanted` blocks, in as few pieces as is easy. The caller has compared that number with `count`. */
  take(wanted: number): Span[] {
    const pieces: Span[] = [];
    for (let left = wanted; left > 0; left -= pieces.at(-1)!.count) {
      const piece = this.lists[0]!.take(left) ?? this.lists[1]!.take(left);
      if (!piece) throw new Error("the plan for a resize took more blocks than it had counted");
      pieces.push(piece);
    }
    this.count -= wanted;
    return pieces;
  }

  remaining(): RunSet {
    return RunSet.of(this.lists.flatMap(({ left }) => left));
  }
}
