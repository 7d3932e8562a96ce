import { copyOf } from "../base/buffers";
import { counted } from "../base/quantities";
import { contains, endOf, type Span } from "../base/run-set";
import { array, type IntegerType, Struct } from "../base/struct";
import { Disk } from "../device/disk";
import type { RecoveryStep } from "../seam/format";
import type { Problem } from "../seam/problem";

/** xv6's log: a count and that many home blocks, then their new contents. Replays it within the open transaction. */
export function replayLog(disk: Disk, log: Span, word: IntegerType, homes: Span): RecoveryStep[] {
  const { blockSize } = disk;
  if (log.count === 0 || endOf(log) * blockSize > disk.size) return [];
  const header = new Struct("log header", blockSize, { n: word(0), block: array(word(4), blockSize / 4 - 1) });
  const bytes = copyOf(disk.view(log.start));
  const count = header.fields.n.get(bytes);
  if (count === 0) return [];
  const most = Math.min(log.count - 1, header.fields.block.length);
  const blocks = Array.from({ length: count > most ? 0 : count }, (_, index) => header.fields.block.at(bytes, index));
  const bad = blocks.findIndex(
    (block) => !contains(homes, block) || contains(log, block) || (block + 1) * blockSize > disk.size,
  );
  const place = { struct: header, position: log.start * blockSize };
  header.fields.n.set(disk.edit(log.start), 0);
  if (count > most || bad >= 0) {
    const [fault, site] =
      bad < 0
        ? [`counts ${count} blocks, but has room for ${most}`, { ...place, field: "n", expected: { least: 0, most } }]
        : [
            `names block ${blocks[bad]}, which it may not write`,
            { ...place, field: 4 + 4 * bad, expected: { least: homes.start, most: endOf(homes) - 1 } },
          ];
    const problem: Problem = {
      code: "journal-invalid",
      message: `the log ${fault}, so it was not replayed`,
      site,
      isCorrectedInMemory: true,
    };
    return [{ problem, action: "empty the log, whose header cannot be trusted" }];
  }
  blocks.forEach((block, index) => disk.edit(block).set(disk.view(log.start + 1 + index)));
  const message = `the log holds ${counted(count, "block")} that were committed; this check saw them replayed, as the next write or boot will`;
  const site = { ...place, field: "n", found: count, expected: 0 };
  return [{ problem: { code: "journal-pending", message, site, warning: true }, action: "replay the log" }];
}
