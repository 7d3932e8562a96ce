// cse312/: a design from the CSE 312 course, which keeps a separate pool of blocks for each purpose.
import { countOf } from "../../base/bitset";
import { refusal } from "../../base/errors";
import { endOf } from "../../base/run-set";
import { type Readable, readIfPresent } from "../../device/device";
import { Disk } from "../../device/disk";
import { BitmapAllocator } from "../../parts/allocation/allocator";
import { weighSuperblock } from "../../parts/superblock/better-superblock";
import type { Context } from "../../parts/context";
import { InodeTable } from "../../parts/inodes/inode-table";
import { PointerTree } from "../../parts/mapping/pointer-tree";
import { PoolAllocator } from "../../parts/allocation/pools";
import { ScannedBitmap } from "../../parts/allocation/scanned-bitmap";
import { slotsPerBlock } from "../../parts/directories/slot-directory";
import { requireBlockSize, requireGeometry, StoredStruct } from "../../parts/superblock/stored-struct";
import type { CheckedUsage } from "../../seam/capabilities";
import type { Allocator, FileSystem } from "../../seam/file-system";
import type { BetterSuperblock, Format } from "../../seam/format";
import type { InodeType } from "../../seam/inode";
import type { Report } from "../../seam/problem";
import { CLUES } from "../../wording/evidence";
import { DIRECTORY, layout, limitsFor, MAX_INODES, type Plan, planFor, type Pool, SHAPE } from "./geometry";
import { codecFor, NamingDirectory } from "./inode";
import { INODE, MAGIC, ROOT, SUPERBLOCK } from "./structs";
import { BASIC_CONVENTIONS } from "../../parts/conventions";
import { cse312Problems } from "../../wording/findings/teaching-formats";

const BLOCK_SIZES = [512, 1024, 2048, 4096, 8192];
const { fields } = SUPERBLOCK;

type Superblock = StoredStruct<typeof fields>;

/**
 * Updates the counters when an inode is allocated or freed. Files and directories each have a fixed share of the
 * inodes.
 */
function countInode(superblock: Superblock, plan: Plan, type: InodeType, change: 1 | -1): void {
  const [counter, limit, kind] =
    type === "directory" ? [fields.directories, plan.directories, "directories"] : [fields.files, plan.files, "files"];
  if (change > 0 && superblock.get(counter) >= limit) {
    throw refusal(
      "ENOSPC",
      `the image has no inode left for ${kind}, which may use at most ${limit} inodes; make an image with more inodes (mkfs -N)`,
    );
  }
  superblock.adjust(counter, change);
  superblock.adjust(fields.free_inodes, -change);
}

function countsOf({ blocks, inodes, directories }: CheckedUsage, plan: Plan): Plan["constants"] {
  const total = plan.files + plan.directories;
  const used = countOf(inodes, true, ROOT, ROOT + total);
  const directoryCount = countOf(directories, true, ROOT, ROOT + total);
  const counts: Plan["constants"] = {
    free_inodes: total - used,
    files: used - directoryCount,
    directories: directoryCount,
  };
  for (const pool of plan.pools) counts[`${pool.key}_pool_free`] = countOf(blocks, false, pool.start, endOf(pool));
  return counts;
}

/** The free inodes whose flag or number is wrong. */
function badFreeSlots(disk: Disk, plan: Plan, usage: CheckedUsage): number[] {
  const bad: number[] = [];
  for (let number = ROOT; number <= plan.files + plan.directories; number++) {
    const position = plan.table.start * disk.blockSize + number * INODE.size;
    const [bytes, base] = [disk.view(Math.floor(position / disk.blockSize)), position % disk.blockSize];
    const isMarkedFree = INODE.fields.free.get(bytes, base) === 1 && INODE.fields.number.get(bytes, base) === number;
    if (!isMarkedFree && !usage.inodes.has(number)) bad.push(number);
  }
  return bad;
}

/** Several fields are computed from the block size, so they can show that the stored block size is wrong. */
function betterSuperblock(device: Readable): BetterSuperblock | undefined {
  const bytes = readIfPresent(device, 0, SUPERBLOCK.size);
  if (!bytes || fields.magic.get(bytes) !== MAGIC) return undefined;
  const alternatives = BLOCK_SIZES.map((block_size) => ({ block_size }));
  return weighSuperblock(SUPERBLOCK, bytes, alternatives, (values) => {
    const { constants } = planFor(values.block_size, values.max_inodes);
    const derivedFields = ["max_file_size", "max_directory_entries", "entries_per_block"] as const;
    return [
      CLUES.layoutPossible(BLOCK_SIZES.includes(values.block_size)),
      ...derivedFields.map((name) => CLUES.fitsBlockSize(values[name] === constants[name])),
    ];
  });
}

function open(disk: Disk, report: Report): FileSystem {
  const superblock = new StoredStruct(disk, SUPERBLOCK, 0);
  const stored = superblock.read();
  // The triple indirect pool has one block for each inode, so its size is a second copy of the inode count.
  const total =
    [stored.max_inodes, stored.triple_pool_size].find((count) => count === stored.max_files + stored.max_directories) ??
    (stored.max_inodes === stored.triple_pool_size ? stored.max_inodes : 0);
  requireGeometry(
    total > 0 && total <= MAX_INODES,
    cse312Problems.geometryCounts(stored.max_inodes, stored.max_files, stored.max_directories),
    "max_inodes",
    stored.max_files + stored.max_directories,
  );
  const plan = planFor(disk.blockSize, total);
  superblock.expect(report, plan.constants);

  const inodes = new InodeTable({
    disk,
    codec: codecFor(report),
    firstBlock: plan.table.start,
    numbers: { start: ROOT, count: total },
    total,
    onChange: (type, change) => countInode(superblock, plan, type, change),
  });
  const regions = [superblock.region("superblock", 1), inodes.region(plan.table.count)];
  const bits = new ScannedBitmap(() => fs);
  const allocatorFor = (pool: Pool): Allocator =>
    new BitmapAllocator({
      disk,
      bits,
      range: pool,
      fixed: () => regions,
      stored: false,
      lowestFirst: true,
      noun: `${pool.name} block`,
      onChange: ({ count }, used) => superblock.adjust(fields[`${pool.key}_pool_free`], used ? -count : count),
    });
  const blocks = new PoolAllocator(plan.pools.map((pool) => ({ ...pool, allocator: allocatorFor(pool) })));
  const context: Context = { disk, report, blockCount: plan.blocks, blocks };
  const fs: FileSystem = {
    limits: limitsFor(disk.blockSize),
    conventions: BASIC_CONVENTIONS,
    blockCount: plan.blocks,
    root: ROOT,
    inodes,
    blocks,
    regions: () => regions,
    zones: () => blocks.zones(),
    content: (inode) => new PointerTree(context, inode, SHAPE),
    directory: (inode) => new NamingDirectory(context, inode, inodes),
    checking: {
      audit(usage) {
        superblock.expectCounts(report, countsOf(usage, plan));
        const [first, ...others] = badFreeSlots(disk, plan, usage);
        if (first === undefined) return;
        const message = cse312Problems.wrongFreeSlot(others.length);
        const isFlagged = INODE.fields.free.get(inodes.readSlot(first).raw) === 1;
        const site = isFlagged ? { field: "number", expected: first } : { field: "free", expected: 1 };
        report({ code: "inode-invalid", message, inode: first, site, remedy: "allocation" });
      },
    },
    repairing: {
      recount(usage) {
        superblock.write({ ...plan.constants, ...countsOf(usage, plan) });
        for (const number of badFreeSlots(disk, plan, usage)) inodes.clear(number);
      },
    },
    writing: { beforeChanges: () => bits.build() },
  };
  return fs;
}

export const cse312: Format = {
  name: "cse312",
  description: "the pooled design from a CSE 312 course report",
  blockSizes: BLOCK_SIZES,
  defaultBlockSize: 4096,
  settings: [],
  trimsInodes: true,
  superblock: { struct: SUPERBLOCK, position: 0, magics: [MAGIC] },
  probe: (superblock) => fields.magic.get(superblock) === MAGIC,
  blockSizeOf: (superblock) => requireBlockSize(fields.block_size.get(superblock), BLOCK_SIZES),
  betterSuperblock,
  open,
  sizing: (blockSize) => ({
    limits: limitsFor(blockSize),
    conventions: BASIC_CONVENTIONS,
    maxBlocks: planFor(blockSize, MAX_INODES).blocks,
    maxInodes: MAX_INODES,
    fileBlocks: ({ spans }) => SHAPE.blocksFor(spans),
    directoryBlocks: (names) => SHAPE.denseBlocksFor(Math.ceil(names.length / slotsPerBlock(DIRECTORY, blockSize))),
  }),
  layout,
};
