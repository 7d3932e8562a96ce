// Is a block without an owner free space, or part of some file?
import { spansOf, spansOnlyIn } from "../../base/bitset";
import { endOf, RunSet, type Span } from "../../base/run-set";
import { blocksWithData } from "../blocks/allocator";
import type { Round } from "../round";

/** Up to this many blocks of zeros between two pieces of lost data are saved with that data. */
const MAX_ZERO_BLOCKS_BETWEEN = 16;

/**
 * The blocks that are marked as used but have no owner. If there is no bitmap, or it was overwritten, any block without
 * an owner may count as leaked.
 */
export function leaks({ volume: { fs }, survey: { usage }, history }: Round): RunSet {
  const { recorded } = fs.blocks;
  const unowned = recorded
    ? spansOnlyIn(recorded, usage.blocks, 0, fs.blockCount)
    : spansOf(usage.blocks, false, 0, history.sawLoss ? fs.blockCount : 0);
  const dropped = [
    ...history.allocator.dropped.spans(),
    ...(history.sawShortfall ? history.lostBitmap.spans() : []),
  ].flatMap((span) => spansOf(usage.blocks, false, span.start, endOf(span)));
  return RunSet.of([...unowned, ...dropped]).without(history.allocator.abandoned);
}

/**
 * The leaked blocks that hold data, apart from those that are known to be left over from the format's own structures.
 */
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

/** The runs of leaked blocks that may hold a file's data, and must therefore not be freed. */
export function lostBlocks(round: Round): Span[] {
  const { history, volume } = round;
  const { blocks } = volume.fs;
  // Without a bitmap, the blocks of deleted files look the same, so some file must be known to be incomplete.
  if (!(blocks.recorded ? history.sawLoss : history.sawShortfall)) return [];
  const found = new RunSet();
  let end = -Infinity;
  for (const span of round.ask(leakedData).spans()) {
    const gap = { start: end, count: span.start - end };
    if (gap.count <= MAX_ZERO_BLOCKS_BETWEEN && round.ask(leaks).covers(gap)) found.add(gap.start, gap.count);
    found.add(span.start, span.count);
    end = endOf(span);
  }
  const pool = blocks.poolFor?.("data");
  return pool ? found.within(pool.start, pool.count) : found.spans();
}
