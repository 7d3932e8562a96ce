// fso/: FSO, of NOVA University Lisbon.
import { counted, listed } from "../../base/quantities";
import { Disk } from "../../device/disk";
import { wholeBitmapAllocator } from "../../parts/allocator";
import { bitmapBlocks, StoredBitmap } from "../../parts/bitmap";
import type { Context } from "../../parts/context";
import { InodeTable } from "../../parts/inode-table";
import { holdsWithin } from "../../parts/planning";
import { SlotDirectory, type SlotShape } from "../../parts/slot-directory";
import { requireBlockSize, requireGeometry, requireOrderedRegions, StoredStruct } from "../../parts/stored-struct";
import type { FileSystem } from "../../seam/file-system";
import type { Format, Layout, LayoutRequest } from "../../seam/format";
import { BARE_LIMITS, type Limits } from "../../seam/limits";
import type { Report } from "../../seam/problem";
import { CODEC, FsoContent, SHAPE } from "./inode";
import { BLOCK_SIZE, MAGIC, ROOT, SLOT, SUPERBLOCK } from "./structs";
import {
  betterSuperblock,
  derivedFields,
  INODES_PER_BLOCK,
  inodesFor,
  isUsualInodeCount,
  MAX_BLOCKS,
} from "./superblock";

const DIRECTORY: SlotShape = { slot: SLOT, maxBlocks: SHAPE.maxBlocks, sizeCounts: "slots" };

const LIMITS: Limits = {
  ...BARE_LIMITS,
  maxNameBytes: SLOT.fields.name.size - 1,
  maxFileSize: SHAPE.maxBlocks * BLOCK_SIZE,
  maxEntries: (SHAPE.maxBlocks * BLOCK_SIZE) / SLOT.size,
  maxLinks: 0xffff,
  sizeBoundsContent: true,
};

function open(disk: Disk, report: Report): FileSystem {
  const superblock = new StoredStruct(disk, SUPERBLOCK, 0);
  const stored = superblock.read();
  const blockCount = stored.block_cnt;
  const derived = derivedFields(stored.bmap_size, stored.inode_blocks);
  const wrong = Object.entries(derived).filter(([name, value]) => stored[name as keyof typeof derived] !== value);
  const numbersShown = wrong.map(([name, value]) => `${name} is ${stored[name as keyof typeof derived]}, not ${value}`);
  requireGeometry(
    wrong.length < 2,
    `gives sizes and starts of regions that do not agree: by bmap_size ${stored.bmap_size} and inode_blocks ${stored.inode_blocks}, ${listed(numbersShown, "and")}`,
    wrong[0]?.[0],
    wrong[0]?.[1],
  );
  requireGeometry(
    blockCount <= MAX_BLOCKS,
    `counts ${blockCount} blocks, but pointers reach only ${MAX_BLOCKS}`,
    "block_cnt",
  );
  requireGeometry(
    stored.bmap_size >= bitmapBlocks(blockCount, BLOCK_SIZE),
    `gives a bitmap of ${counted(stored.bmap_size, "block")}, too small for ${blockCount} blocks`,
    "bmap_size",
    bitmapBlocks(blockCount, BLOCK_SIZE),
  );
  superblock.expect(report, derived);

  const numbers = { start: 0, count: derived.inode_cnt };
  const inodes = new InodeTable({ disk, codec: CODEC, firstBlock: derived.first_inodeblk, numbers });
  const bitmap = { name: "block bitmap", firstBit: 0, start: 1, count: stored.bmap_size };
  const regions = [superblock.region("superblock", 1), bitmap, inodes.region(stored.inode_blocks)];
  requireOrderedRegions(regions, blockCount, { "inode table": ["first_inodeblk", "inode_blocks"] });
  const blocks = wholeBitmapAllocator(disk, { bitmapAt: bitmap.start, blockCount, regions }, { lowestFirst: true });
  const context: Context = { disk, report, blockCount, blocks };
  return {
    limits: LIMITS,
    blockCount,
    root: ROOT,
    inodes,
    blocks,
    regions: () => regions,
    content: (inode) => new FsoContent(context, inode),
    directory: (inode) => new SlotDirectory(context, inode, new FsoContent(context, inode), DIRECTORY),
    audit() {
      if (isUsualInodeCount(numbers.count, blockCount)) return;
      const message = `there are ${numbers.count} inodes, but a quarter of the blocks gives ${inodesFor(blockCount)}`;
      const site = { field: "inode_cnt", expected: inodesFor(blockCount) };
      report({ code: "superblock-invalid", message, site, warning: true });
    },
    recount: () => superblock.write(derived),
  };
}

function layout({ blocks }: LayoutRequest): Layout {
  const sizes = { bmap_size: bitmapBlocks(blocks, BLOCK_SIZE), inode_blocks: inodesFor(blocks) / INODES_PER_BLOCK };
  const derived = derivedFields(sizes.bmap_size, sizes.inode_blocks);
  return {
    inodes: derived.inode_cnt,
    holds: holdsWithin(derived.inode_cnt, blocks - derived.first_datablk),
    write(disk) {
      new StoredStruct(disk, SUPERBLOCK, 0).write({
        magic: MAGIC,
        block_cnt: blocks,
        block_size: BLOCK_SIZE,
        ...sizes,
        ...derived,
      });
      StoredBitmap.at(disk, 1).fill(0, derived.first_datablk, true);
    },
  };
}

export const fso: Format = {
  name: "fso",
  description: "the file system of NOVA University Lisbon's FSO course, 2025",
  blockSizes: [BLOCK_SIZE],
  defaultBlockSize: BLOCK_SIZE,
  settings: [],
  superblock: { struct: SUPERBLOCK, position: 0, magics: [MAGIC], blockCount: "block_cnt" },
  probe: (superblock) => SUPERBLOCK.fields.magic.get(superblock) === MAGIC,
  blockSizeOf: (superblock) => requireBlockSize(SUPERBLOCK.fields.block_size.get(superblock), [BLOCK_SIZE]),
  betterSuperblock,
  open,
  sizing: () => ({
    limits: LIMITS,
    maxBlocks: MAX_BLOCKS,
    maxInodes: inodesFor(MAX_BLOCKS),
    fileBlocks: ({ spans }) => SHAPE.blocksFor(spans),
    directoryBlocks: (names) => SHAPE.denseBlocksFor(Math.ceil((names.length * SLOT.size) / BLOCK_SIZE)),
  }),
  layout,
};
