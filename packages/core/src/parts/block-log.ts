import { copyOf } from "../base/buffers";
import { contains, endOf, type Span } from "../base/run-set";
import { array, type IntegerType, Struct } from "../base/struct";
import { Disk } from "../device/disk";
import type { RecoveryStep } from "../seam/format";
import type { Problem } from "../seam/problem";
import { logProblems } from "../wording/findings/superblock";
import { recoveryActions } from "../wording/repairs/recovery";

/**
 * Replays an xv6-style log within the open transaction. The log's first block has a count and that number of
 * destination block numbers. The following blocks have the new contents. Every destination must be within `homes`.
 */
export function replayLog(disk: Disk, log: Span, word: IntegerType, homes: Span): RecoveryStep[] {
  const { blockSize } = disk;
  if (log.count === 0 || endOf(log) * blockSize > disk.size) return [];
  const header = new Struct("log header", blockSize, { n: word(0), block: array(word(4), blockSize / 4 - 1) });
  const bytes = copyOf(disk.view(log.start));
  const count = header.fields.n.get(bytes);
  if (count === 0) return [];
  const capacity = Math.min(log.count - 1, header.fields.block.length);
  const blocks = Array.from({ length: count > capacity ? 0 : count }, (_, index) =>
    header.fields.block.at(bytes, index),
  );
  const bad = blocks.findIndex(
    (block) => !contains(homes, block) || contains(log, block) || (block + 1) * blockSize > disk.size,
  );
  const place = { struct: header, position: log.start * blockSize };
  header.fields.n.set(disk.edit(log.start), 0);
  if (count > capacity || bad >= 0) {
    const [message, site] =
      bad < 0
        ? [logProblems.tooManyBlocks(count, capacity), { ...place, field: "n", expected: { least: 0, most: capacity } }]
        : [
            logProblems.forbiddenBlock(blocks[bad]!),
            { ...place, field: 4 + 4 * bad, expected: { least: homes.start, most: endOf(homes) - 1 } },
          ];
    const problem: Problem = { code: "journal-invalid", message, site, isCorrectedInMemory: true };
    return [{ problem, action: recoveryActions.emptyLog() }];
  }
  blocks.forEach((block, index) => disk.edit(block).set(disk.view(log.start + 1 + index)));
  const message = logProblems.pending(count);
  const site = { ...place, field: "n", found: count, expected: 0 };
  return [{ problem: { code: "journal-pending", message, site, warning: true }, action: recoveryActions.replayLog() }];
}
