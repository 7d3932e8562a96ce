import { smallestPassing } from "../../base/quantities";
import { endOf, type Span } from "../../base/run-set";
import { type Integers, u32 } from "../../base/struct";
import { LATEST_DATE } from "../../base/time";
import { PointerShape } from "../../parts/mapping/pointer-shape";
import { type SlotShape, slotsPerBlock } from "../../parts/directories/slot-directory";
import { StoredStruct } from "../../parts/superblock/stored-struct";
import type { Purpose } from "../../seam/file-system";
import type { PlannedLayout, LayoutRequest } from "../../seam/format";
import { BARE_LIMITS, type Limits } from "../../seam/limits";
import { DIRECTORY_HEADER, INODE, MAGIC, SLOT, SUPERBLOCK } from "./structs";

const { fields } = INODE;
const TABLE_START = 1;
export const MAX_INODES = 2 ** 20;

export const SHAPE = new PointerShape(u32, 2, [
  [fields.direct, 0],
  [fields.single_indirect, 1],
  [fields.double_indirect, 2],
  [fields.triple_indirect, 3],
]);

export const DIRECTORY: SlotShape = {
  slot: SLOT,
  maxBlocks: SHAPE.maxBlocks,
  sizeCounts: "blocks",
  header: {
    struct: DIRECTORY_HEADER,
    values: (used, capacity) => ({
      max_entries: capacity,
      entries: used,
      full: Number(used === capacity),
      free: Number(used === 0),
    }),
  },
};

export interface Pool extends Span {
  /** The prefix of the pool's fields in the superblock. */
  readonly key: "directory" | "data" | "single" | "double" | "triple";
  readonly name: string;
  readonly purpose: Purpose;
}

/** The layout of an image, all of which follows from its block size and its inode count. */
export interface Plan {
  readonly files: number;
  readonly directories: number;
  readonly table: Span;
  readonly pools: readonly Pool[];
  readonly blocks: number;
  /** The superblock's fields that never change. */
  readonly constants: Partial<Integers<typeof SUPERBLOCK.fields>>;
}

export function limitsFor(blockSize: number): Limits {
  return {
    ...BARE_LIMITS,
    maxNameBytes: SLOT.fields.name.size - 1,
    maxFileSize: SHAPE.maxBlocks * blockSize,
    maxEntries: SHAPE.maxBlocks * slotsPerBlock(DIRECTORY, blockSize),
    times: { earliest: 0, latest: LATEST_DATE },
  };
}

/** The pools are large enough for every file to have its largest size at the same time, so only inodes can run out. */
export function planFor(blockSize: number, inodes: number): Plan {
  const files = Math.floor((inodes * 4) / 5);
  const directories = inodes - files;
  // Slot 0 is never used, because inode number 0 marks an unused entry.
  const table = { start: TABLE_START, count: Math.ceil(((inodes + 1) * INODE.size) / blockSize) };
  let blocks = endOf(table);
  const pool = (key: Pool["key"], purpose: Purpose, count: number): Pool => {
    const name = `${key}${typeof purpose === "number" ? " indirect" : ""} pool`;
    blocks += count;
    return { key, name, purpose, start: blocks - count, count };
  };
  const pools = [
    pool("directory", "directory", SHAPE.maxBlocks * directories),
    pool("data", "data", SHAPE.maxBlocks * files),
    pool("single", 1, 7 * inodes),
    pool("double", 2, 3 * inodes),
    pool("triple", 3, inodes),
  ];
  const { maxFileSize, maxEntries } = limitsFor(blockSize);
  const constants: Plan["constants"] = {
    max_inodes: inodes,
    max_files: files,
    max_directories: directories,
    inode_start: table.start,
    max_file_size: maxFileSize,
    max_directory_entries: maxEntries,
    entries_per_block: slotsPerBlock(DIRECTORY, blockSize),
  };
  for (const { key, start, count } of pools) {
    constants[`${key}_pool_size`] = count;
    constants[`${key}_pool_start`] = start;
  }
  return { files, directories, table, pools, blocks, constants };
}

export function markFree(raw: Buffer, number: number, base = 0): void {
  INODE.write(raw, { free: 1, number }, base);
}

export function layout({ blockSize, blocks, inodes: wanted = MAX_INODES }: LayoutRequest): PlannedLayout {
  const tooMany = (count: number): boolean => planFor(blockSize, count).blocks > blocks;
  const inodes = smallestPassing(1, Math.min(wanted, MAX_INODES) + 1, tooMany) - 1;
  const plan = planFor(blockSize, inodes);
  return {
    inodes,
    holds: (demand) => demand.files <= plan.files && demand.directories <= plan.directories,
    write(disk) {
      const superblock = new StoredStruct(disk, SUPERBLOCK, 0);
      superblock.write({ magic: MAGIC, block_size: blockSize, free_inodes: inodes, ...plan.constants });
      for (const { key, count } of plan.pools) superblock.write({ [`${key}_pool_free`]: count });
      for (let number = 1; number <= inodes; number++) {
        const position = plan.table.start * blockSize + number * INODE.size;
        markFree(disk.edit(Math.floor(position / blockSize)), number, position % blockSize);
        disk.spill();
      }
    },
  };
}
