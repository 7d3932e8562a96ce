import { RunSet, type Span, totalOf } from "../../../base/run-set";

/**
 * Allocates blocks from a list of free runs. A request is rounded up to a power of two, and is served from the first
 * run of at least that length. If there is no such run, smaller powers are tried, and the request may be split.
 *
 * For each power of two, a cursor points at the first run of at least that length. Runs only get shorter, so the
 * cursors only move forward. The total time is therefore proportional to the number of requests and runs.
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

  /** Takes at least one block and at most `wanted`. Returns undefined if no block is left. */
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

  /** Free blocks that are also in `preferred` are allocated first. */
  constructor(free: RunSet, preferred: RunSet) {
    const others = free.without(preferred);
    this.lists = [new RunList(free.without(others)), new RunList(others)];
    this.count = totalOf(free.spans());
  }

  /** Takes exactly `wanted` blocks, usually in one piece. The caller must have checked that `count` is large enough. */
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
