import { refusal } from "../../base/errors";
import { KIB, roundUp } from "../../base/quantities";
import { u32 } from "../../base/struct";
import { LATEST_DATE } from "../../base/time";
import { bitmapBlocks, StoredBitmap } from "../../parts/allocation/bitmap";
import { holdsWithin, inodesWanted } from "../../parts/superblock/planning";
import { PointerShape } from "../../parts/mapping/pointer-shape";
import { recordBlocksFor } from "../../parts/directories/record-directory";
import { StoredStruct } from "../../parts/superblock/stored-struct";
import type { PlannedLayout, LayoutRequest, Settings, Sizing } from "../../seam/format";
import type { Limits } from "../../seam/limits";
import { checksumBefore } from "./inode";
import {
  CHECKSUMS,
  FEATURE_CHECKSUMS,
  INODE,
  MAGIC,
  ON_ERROR_GO_ON,
  ROOT,
  STATE_CLEAN,
  SUPERBLOCK,
  VERSION,
} from "./structs";
import { BASIC_CONVENTIONS, UNIX_LINKS } from "../../parts/conventions";
import type { Conventions } from "../../seam/conventions";

const BYTES_PER_INODE = 16 * KIB;
const MIN_USUAL_INODES = 128;

export function shapeFor(blockSize: number): PointerShape {
  const { direct, indirect, double_indirect } = INODE.fields;
  return new PointerShape(u32, blockSize / 4, [
    [direct, 0],
    [indirect, 1],
    [double_indirect, 2],
  ]);
}

export const CONVENTIONS: Conventions = {
  ...BASIC_CONVENTIONS,
  directoryLinks: UNIX_LINKS,
  blockCounts: { includesMapping: true, acceptsDataOnly: true },
};

export function limitsFor(blockSize: number): Limits {
  return {
    maxNameBytes: 255,
    maxPathBytes: 4096,
    maxFileSize: shapeFor(blockSize).maxBlocks * blockSize,
    maxSymlinkBytes: 4095,
    maxEntries: Infinity,
    types: ["file", "directory", "symlink"],
    maxLinks: 0xffff,
    dotEntries: true,
    holes: true,
    owners: true,
    times: { earliest: 0, latest: LATEST_DATE },
    countsBlocks: true,
    accessTimes: true,
    maxAttributeBytes: 0,
  };
}

/** Checksums are the only feature. They are on unless the last item in the list of features turns them off. */
function wantsChecksums({ features = [] }: Settings): boolean {
  const unknown = features.find((feature) => ![CHECKSUMS, `^${CHECKSUMS}`, "none"].includes(feature));
  if (unknown !== undefined)
    throw refusal(
      "EINVAL",
      `sfsh has no feature "${unknown}"; its only feature is ${CHECKSUMS}, which ^${CHECKSUMS} turns off`,
    );
  return (features.at(-1) ?? CHECKSUMS) === CHECKSUMS;
}

export function sizing(blockSize: number, settings: Settings = {}): Sizing {
  wantsChecksums(settings);
  const shape = shapeFor(blockSize);
  return {
    limits: limitsFor(blockSize),
    conventions: CONVENTIONS,
    maxBlocks: 2 ** 32 - 1,
    maxInodes: 2 ** 28,
    fileBlocks: ({ spans }) => shape.blocksFor(spans),
    directoryBlocks: (names) => shape.denseBlocksFor(recordBlocksFor(names, blockSize)),
  };
}

export function updateSuperblockChecksum(bytes: Buffer): void {
  const { checksum } = SUPERBLOCK.fields;
  checksum.set(bytes, checksumBefore(checksum, bytes));
}

export function layout(request: LayoutRequest): PlannedLayout {
  const { blockSize, blocks } = request;
  const perBlock = blockSize / INODE.size;
  const usual = Math.max(
    Math.min((blocks * blockSize) / BYTES_PER_INODE, sizing(blockSize).maxInodes),
    Math.min(MIN_USUAL_INODES, blocks / 2),
  );
  const inodes = roundUp(inodesWanted(request, { usual, reserved: ROOT }), perBlock);
  const inodeBitmap = 1 + bitmapBlocks(blocks, blockSize);
  const table = inodeBitmap + bitmapBlocks(inodes, blockSize);
  const data = table + inodes / perBlock;
  const oldSuperblock = request.oldSuperblock && SUPERBLOCK.read(request.oldSuperblock);
  const hasChecksums = oldSuperblock
    ? (oldSuperblock.features & FEATURE_CHECKSUMS) !== 0
    : wantsChecksums(request.settings);
  return {
    inodes,
    holds: holdsWithin(inodes - ROOT, blocks - data),
    write(disk, now) {
      const superblock = new StoredStruct(disk, SUPERBLOCK, 0);
      superblock.write({
        magic: MAGIC,
        version: VERSION,
        created_time: now.seconds,
        state: STATE_CLEAN,
        error_behavior: ON_ERROR_GO_ON,
        features: hasChecksums ? FEATURE_CHECKSUMS : 0,
        ...oldSuperblock,
        total_blocks: blocks,
        total_inodes: inodes,
        free_blocks: blocks - data,
        free_inodes: inodes - ROOT,
        block_size: blockSize,
        blocks_per_group: blocks,
        inodes_per_group: inodes,
        block_bitmap_start: 1,
        inode_bitmap_start: inodeBitmap,
        inode_table_start: table,
        data_blocks_start: data,
      });
      if (hasChecksums) updateSuperblockChecksum(superblock.edit());
      StoredBitmap.at(disk, 1).fill(0, data, true);
      StoredBitmap.at(disk, inodeBitmap).fill(0, ROOT, true);
    },
  };
}
