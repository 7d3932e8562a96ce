// Rule 3: is a block that nothing owns free space, or the rest of some file?
import { spansOf, spansOnlyIn } from "../../base/bitset";
import { endOf, RunSet, type Span } from "../../base/run-set";
import { blocksWithData } from "../blocks/allocator";
import type { Round } from "../round";

/** Zeros between two pieces of data belong with them, up to this many blocks. */
const MOST_ZEROS_BRIDGED = 16;

/** The blocks that nothing owns, though they are marked used. Where there is no bitmap, or it was lost, any unowned block may be one. */
export function leaks({ volume: { fs }, survey: { usage }, history }: Round): RunSet {
  const { recorded } = fs.blocks;
  const unowned = recorded
    ? spansOnlyIn(recorded, usage.blocks, 0, fs.blockCount)
    : spansOf(usage.blocks, false, 0, history.sawLoss ? fs.blockCount : 0);
  const dropped = [
    ...history.ledger.dropped.spans(),
    ...(history.sawShortfall ? history.lostBitmap.spans() : []),
  ].flatMap((span) => spansOf(usage.blocks, false, span.start, endOf(span)));
  return RunSet.of([...unowned, ...dropped]).without(history.ledger.abandoned);
}

/** The leaks that are neither zeros nor known to be the format's own. */
export function leakedData(round: Round): RunSet {
  const { disk, fs } = round.volume;
  const found = new RunSet();
  for (const span of round
    .ask(leaks)
    .spans()
    .flatMap((leak) => blocksWithData(disk, leak).spans())) {
    for (let block = span.start; block < endOf(span); block++)
      if (!fs.repairing?.isLeftoverMetadata?.(block)) found.add(block, 1);
  }
  return found;
}

/** The leaks that may be a file's data, in the runs that they lie in. */
export function strays(round: Round): Span[] {
  const { history, volume } = round;
  const { blocks } = volume.fs;
  // Without a bitmap, deleted files look the same, so a file must really have come up short.
  if (!(blocks.recorded ? history.sawLoss : history.sawShortfall)) return [];
  const found = new RunSet();
  let end = -Infinity;
  for (const span of round.ask(leakedData).spans()) {
    const gap = { start: end, count: span.start - end };
    if (gap.count <= MOST_ZEROS_BRIDGED && round.ask(leaks).covers(gap)) found.add(gap.start, gap.count);
    found.add(span.start, span.count);
    end = endOf(span);
  }
  const pool = blocks.poolFor?.("data");
  return pool ? found.within(pool.start, pool.count) : found.spans();
}
