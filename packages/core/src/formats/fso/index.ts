// fso/: FSO, of NOVA University Lisbon.
import { roundUp } from "../../base/quantities";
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
import { BLOCK_SIZE, INODE, MAGIC, ROOT, SLOT, SUPERBLOCK } from "./structs";

const MAX_BLOCKS = 2 ** 16;
const INODES_PER_BLOCK = BLOCK_SIZE / INODE.size;
const DIRECTORY: SlotShape = { slot: SLOT, maxBlocks: SHAPE.maxBlocks, sizeCounts: "slots" };

const LIMITS: Limits = {
  ...BARE_LIMITS,
  maxNameBytes: SLOT.fields.name.size - 1,
  maxFileSize: SHAPE.maxBlocks * BLOCK_SIZE,
  maxEntries: (SHAPE.maxBlocks * BLOCK_SIZE) / SLOT.size,
  maxLinks: 0xffff,
  sizeBoundsContent: true,
};

function inodesFor(blocks: number): number {
  return roundUp(blocks / 4, INODES_PER_BLOCK);
}

/** The fields that follow from the sizes of the bitmap and the inode table. */
function derivedFields(
  bitmap: number,
  table: number,
): { first_inodeblk: number; inode_cnt: number; first_datablk: number } {
  return { first_inodeblk: 1 + bitmap, inode_cnt: table * INODES_PER_BLOCK, first_datablk: 1 + bitmap + table };
}

function open(disk: Disk, report: Report): FileSystem {
  const superblock = new StoredStruct(disk, SUPERBLOCK, 0);
  const stored = superblock.read();
  const blockCount = stored.block_cnt;
  const derived = derivedFields(stored.bmap_size, stored.inode_blocks);
  const wrong = Object.entries(derived).filter(([name, value]) => stored[name as keyof typeof derived] !== value);
  requireGeometry(wrong.length < 2, "gives sizes and starts of regions that do not agree");
  requireGeometry(blockCount <= MAX_BLOCKS, `counts ${blockCount} blocks, but pointers reach only ${MAX_BLOCKS}`);
  requireGeometry(
    stored.bmap_size >= bitmapBlocks(blockCount, BLOCK_SIZE),
    `gives a bitmap too small for ${blockCount} blocks`,
  );
  superblock.expect(report, derived);

  const numbers = { start: 0, count: derived.inode_cnt };
  const inodes = new InodeTable({ disk, codec: CODEC, firstBlock: derived.first_inodeblk, numbers });
  const bitmap = { name: "block bitmap", firstBit: 0, start: 1, count: stored.bmap_size };
  const regions = [superblock.region("superblock", 1), bitmap, inodes.region(stored.inode_blocks)];
  requireOrderedRegions(regions, blockCount);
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
      // A program that divides in whole numbers gets the second count.
      if ([inodesFor(blockCount), inodesFor(blockCount - (blockCount % 4))].includes(numbers.count)) return;
      const message = `there are ${numbers.count} inodes, but a quarter of the blocks gives ${inodesFor(blockCount)}`;
      report({ code: "superblock-invalid", message, warning: true });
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
  superblock: { struct: SUPERBLOCK, position: 0 },
  probe: (superblock) => SUPERBLOCK.fields.magic.get(superblock) === MAGIC,
  blockSizeOf: (superblock) => requireBlockSize(SUPERBLOCK.fields.block_size.get(superblock), [BLOCK_SIZE]),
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
