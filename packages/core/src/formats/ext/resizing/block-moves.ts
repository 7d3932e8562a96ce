import { smallestPassing } from "../../../base/quantities";
import { byStart, endOf, type Span } from "../../../base/run-set";

/** `count` blocks move from the block `start` to the block `to`. */
export interface Move extends Span {
  readonly to: number;
  /** False for an unwritten extent, whose blocks hold nothing. */
  readonly hasData: boolean;
}

/** Translates old block numbers to new ones. A block that no move covers stays where it is. */
export class BlockMoves {
  /** The moves, sorted by their old block numbers. */
  private readonly all: readonly Move[];

  constructor(moves: readonly Move[]) {
    this.all = moves.toSorted(byStart);
  }

  /**
   * Returns the moves that have data to copy. Adjacent moves are joined, so that many small files need few reads and
   * writes.
   */
  copies(): Move[] {
    const copies: Move[] = [];
    for (const move of this.all.filter(({ hasData }) => hasData)) {
      const last = copies.at(-1);
      if (last && endOf(last) === move.start && last.to + last.count === move.to)
        copies[copies.length - 1] = { ...last, count: last.count + move.count };
      else copies.push(move);
    }
    return copies;
  }

  newBlock(block: number): number {
    const move = this.all[this.firstEndingAfter(block)];
    return move && move.start <= block ? move.to + block - move.start : block;
  }

  /** Returns the positions of a span's blocks after the moves, in their original order. */
  newSpans(span: Span): Span[] {
    const pieces: { start: number; count: number }[] = [];
    for (let at = span.start, index = this.firstEndingAfter(at); at < endOf(span);) {
      const move = this.all[index];
      const isMoved = move !== undefined && move.start <= at;
      const start = isMoved ? move.to + at - move.start : at;
      const count = Math.min(endOf(span), isMoved ? endOf(move) : (move?.start ?? Infinity)) - at;
      const last = pieces.at(-1);
      if (last && endOf(last) === start) last.count += count;
      else pieces.push({ start, count });
      if (isMoved) index++;
      at += count;
    }
    return pieces;
  }

  private firstEndingAfter(block: number): number {
    return smallestPassing(0, this.all.length, (index) => endOf(this.all[index]!) > block);
  }
}
