// edfs/: EdFS, the file system of Leiden University's operating systems course.
import { KIB, roundUp } from "../../base/quantities";
import type { Disk } from "../../device/disk";
import { wholeBitmapAllocator } from "../../parts/allocation/allocator";
import { bitmapBlocks, StoredBitmap } from "../../parts/allocation/bitmap";
import type { Context } from "../../parts/context";
import { type InodeCodec, InodeTable } from "../../parts/inodes/inode-table";
import { holdsWithin, inodesWanted } from "../../parts/superblock/planning";
import { SlotDirectory, type SlotShape } from "../../parts/directories/slot-directory";
import {
  requireBlockSize,
  requireGeometry,
  requireOrderedRegions,
  StoredStruct,
} from "../../parts/superblock/stored-struct";
import type { FileSystem, Region } from "../../seam/file-system";
import type { Format, PlannedLayout, LayoutRequest, Sizing } from "../../seam/format";
import { type InodeType, makeInode } from "../../seam/inode";
import { BARE_LIMITS, type Limits } from "../../seam/limits";
import type { Report } from "../../seam/problem";
import { DIRECT_BLOCKS } from "./content";
import { blocksOfFile, CURRENT, type Edition, OF_2021 } from "./editions";
import {
  BLOCK_SIZES,
  HEAD_BYTES,
  INODE,
  ROOT,
  SLOT,
  SUPERBLOCK,
  SUPERBLOCK_POSITION,
  TYPE_DIRECTORY,
  TYPE_FILE,
} from "./structs";
import { betterSuperblock, recognise } from "./superblock";
import { BASIC_CONVENTIONS } from "../../parts/conventions";
import { edfsProblems } from "../../wording/findings/teaching-formats";

const DIRECTORY: SlotShape = { slot: SLOT, maxBlocks: DIRECT_BLOCKS, sizeCounts: "nothing", namelessIsUnused: true };
const TYPES: Record<number, InodeType> = { [TYPE_FILE]: "file", [TYPE_DIRECTORY]: "directory" };

function limitsFor(edition: Edition, blockSize: number): Limits {
  return {
    ...BARE_LIMITS,
    maxNameBytes: SLOT.fields.name.size - 1,
    alphabet: { pattern: /^[A-Za-z0-9 .]*$/, description: "A-Z, a-z, 0-9, space and dot" },
    maxFileSize: edition.largeShape(blockSize).maxBlocks * blockSize,
    maxEntries: (DIRECT_BLOCKS * blockSize) / SLOT.size,
  };
}

function codecFor(edition: Edition, report: Report, blockSize: number): InodeCodec {
  const { fields } = INODE;
  return {
    struct: edition.inode,
    isFree: (bytes, base) => fields.type.get(bytes, base) === 0,
    decode(number, raw) {
      const inode = makeInode(number, TYPES[fields.type.get(raw) & ~edition.flags] ?? "unknown", raw);
      inode.size = fields.size.get(raw);
      if (inode.type !== "directory" || !edition.isIndirect(raw)) return inode;
      // If the size is too large for direct pointers, the flag is probably right and the type is wrong.
      if (inode.size > DIRECT_BLOCKS * blockSize) inode.type = "unknown";
      else report({ code: "inode-invalid", ...edition.indirectDirectory, inode: number, remedy: "inode" });
      return inode;
    },
    encode({ raw, type, size }) {
      fields.type.set(raw, type === "directory" ? TYPE_DIRECTORY : TYPE_FILE | (fields.type.get(raw) & edition.flags));
      if (type === "directory") edition.clearIndirect(raw);
      fields.size.set(raw, size);
    },
  };
}

function open(edition: Edition, disk: Disk, report: Report): FileSystem {
  const { blockSize } = disk;
  const superblock = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION);
  const stored = superblock.read();
  for (const name of ["bitmap_start", "bitmap_size", "inode_table_start", "inode_table_size"] as const) {
    requireGeometry(
      stored[name] % blockSize === 0,
      edfsProblems.geometryUnaligned(name, stored[name], blockSize),
      name,
    );
  }
  const blockCount = stored.n_blocks;
  const inodeCount = stored.inode_table_size / INODE.size;
  const inodes = new InodeTable({
    disk,
    codec: codecFor(edition, report, blockSize),
    firstBlock: stored.inode_table_start / blockSize,
    numbers: { start: 1, count: inodeCount - 1 },
  });
  const bitmap = {
    name: "block bitmap",
    role: "block-bitmap" as const,
    firstBit: 0,
    start: stored.bitmap_start / blockSize,
    count: stored.bitmap_size / blockSize,
  };
  const regions: Region[] = [
    superblock.region("boot sector and superblock", Math.ceil(HEAD_BYTES / blockSize)),
    bitmap,
    inodes.region(stored.inode_table_size / blockSize),
  ];
  requireOrderedRegions(regions, blockCount, {
    "block bitmap": ["bitmap_start", "bitmap_size"],
    "inode table": ["inode_table_start", "inode_table_size"],
  });
  requireGeometry(
    stored.bitmap_size * 8 >= blockCount,
    edfsProblems.geometrySmallBitmap(stored.bitmap_size, blockCount),
    "bitmap_size",
  );
  const root = stored.root_inumber > 0 && stored.root_inumber < inodeCount ? stored.root_inumber : ROOT;
  if (root !== stored.root_inumber) {
    const message = edfsProblems.rootOutOfRange(stored.root_inumber, inodeCount - 1);
    requireGeometry(root < inodeCount, edfsProblems.geometryNoInodes(), "inode_table_size");
    const site = { field: "root_inumber", expected: { least: 1, most: inodeCount - 1 } };
    report({ code: "superblock-invalid", message, site, remedy: "allocation" });
  }

  const blocks = wholeBitmapAllocator(disk, { bitmapAt: bitmap.start, blockCount, regions });
  const context: Context = { disk, report, blockCount, blocks };
  const content = edition.contents(context);
  const inodeZeroIsFree = (): boolean => INODE.fields.type.get(disk.view(stored.inode_table_start / blockSize)) === 0;
  return {
    limits: limitsFor(edition, blockSize),
    conventions: BASIC_CONVENTIONS,
    blockCount,
    root,
    inodes,
    blocks,
    regions: () => regions,
    content,
    directory: (inode) => new SlotDirectory(context, inode, content(inode), DIRECTORY),
    checking: {
      checkInode: (inode) => edition.checkInode?.(context, inode),
      audit() {
        superblock.expect(report, { inode_table_n_inodes: inodeCount });
        if (!inodeZeroIsFree()) {
          const site = { inode: 0, field: "type", expected: 0 };
          report({
            code: "inode-invalid",
            message: edfsProblems.inodeZeroInUse(),
            site,
            remedy: "allocation",
          });
        }
      },
    },
    repairing: {
      recount() {
        superblock.write({ inode_table_n_inodes: inodeCount, root_inumber: root });
        if (!inodeZeroIsFree()) inodes.clear(0);
      },
    },
  };
}

function sizing(edition: Edition, blockSize: number): Sizing {
  const shape = edition.largeShape(blockSize);
  return {
    limits: limitsFor(edition, blockSize),
    conventions: BASIC_CONVENTIONS,
    maxBlocks: 0xffff,
    maxInodes: (0xffff * blockSize) / INODE.size,
    fileBlocks: ({ size }) => blocksOfFile(shape, Math.ceil(size / blockSize)),
    directoryBlocks: (names) => Math.ceil((names.length * SLOT.size) / blockSize),
  };
}

function layout(edition: Edition, request: LayoutRequest): PlannedLayout {
  const { blockSize, blocks } = request;
  const usual = Math.min(blocks, (blocks * blockSize) / KIB);
  const tableBytes = roundUp(inodesWanted(request, { usual, reserved: 1 }) * INODE.size, blockSize);
  const bitmapStart = roundUp(HEAD_BYTES, blockSize);
  const bitmapBytes = bitmapBlocks(blocks, blockSize) * blockSize;
  const fixedBlocks = (bitmapStart + bitmapBytes + tableBytes) / blockSize;
  const inodes = tableBytes / INODE.size;
  return {
    inodes,
    holds: holdsWithin(inodes - 1, blocks - fixedBlocks),
    write(disk) {
      new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION).write({
        magic: edition.magic,
        block_size: blockSize,
        n_blocks: blocks,
        bitmap_start: bitmapStart,
        bitmap_size: bitmapBytes,
        inode_table_start: bitmapStart + bitmapBytes,
        inode_table_size: tableBytes,
        inode_table_n_inodes: inodes,
        root_inumber: ROOT,
      });
      StoredBitmap.at(disk, bitmapStart / blockSize).fill(0, fixedBlocks, true);
    },
  };
}

function formatOf(edition: Edition): Format {
  const { name, description, magic } = edition;
  return {
    name,
    description,
    blockSizes: BLOCK_SIZES,
    defaultBlockSize: 512,
    settings: [],
    superblock: { struct: SUPERBLOCK, position: SUPERBLOCK_POSITION, magics: [magic], blockCount: "n_blocks" },
    probe: (superblock) => SUPERBLOCK.fields.magic.get(superblock) === magic,
    recognise: (device) => recognise(edition, device),
    blockSizeOf: (superblock) => requireBlockSize(SUPERBLOCK.fields.block_size.get(superblock), BLOCK_SIZES),
    betterSuperblock: (device) => betterSuperblock(edition, device),
    open: (disk, report) => open(edition, disk, report),
    sizing: (blockSize) => sizing(edition, blockSize),
    layout: (request) => layout(edition, request),
  };
}

export const edfs = formatOf(CURRENT);
export const edfs2021 = formatOf(OF_2021);
