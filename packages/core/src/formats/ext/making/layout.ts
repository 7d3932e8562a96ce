import { ZEROS } from "../../../base/buffers";
import { clamp, KIB, MIB, roundUp, sum } from "../../../base/quantities";
import { holdsWithin, inodesWanted } from "../../../parts/planning";
import type { Layout, LayoutRequest } from "../../../seam/format";
import { type Features, generationOf, wordsFor } from "../features";
import { Geometry } from "../groups/geometry";
import { writeBackups } from "../groups/superblock-copies";
import { NEW_INODE_BYTES } from "../limits";
import { blockMapShape } from "../mapping/content";
import { DESCRIPTOR, FIRST_ORDINARY_INODE, SUPERBLOCK } from "../structs";
import { writeFileSystem } from "./create";
import { chosenLabel, chosenReserve, chosenUuid } from "./settings";
import { contentBlocks } from "./sizing";

const SMALL_IMAGE_BYTES = 512 * MIB;
const FEWEST_BLOCKS_WITH_JOURNAL = 2048;
/** The journal's blocks for file systems below each count of blocks, as is customary. */
const JOURNAL_SIZES = [
  [2 ** 15, 1024],
  [2 ** 18, 4096],
  [2 ** 19, 8192],
  [2 ** 22, 16_384],
  [2 ** 23, 32_768],
  [2 ** 24, 65_536],
  [2 ** 25, 131_072],
  [Infinity, 262_144],
] as const;
/** The descriptor table gets room for the file system to grow by this factor. */
const GROWTH = 1024;
/** A last group with less than this to offer is left out. */
const FEWEST_USEFUL_BLOCKS = 50;

function geometryFor(blockSize: number, blocks: number, inodes: number, features: Features): Geometry {
  const firstBlock = Number(blockSize === KIB);
  const bitmapBits = 8 * blockSize;
  // A bitmap limits a group's inodes, so very many of them call for more and smaller groups.
  const crowded = Math.floor((blocks - firstBlock) / Math.ceil(inodes / bitmapBits) / 8) * 8;
  const blocksPerGroup =
    inodes <= bitmapBits * Math.max(1, Math.ceil((blocks - firstBlock) / bitmapBits))
      ? bitmapBits
      : clamp(crowded, 8, bitmapBits);
  const groups = Math.max(1, Math.ceil((blocks - firstBlock) / blocksPerGroup));
  const inodesPerGroup = clamp(roundUp(inodes / groups, Math.max(8, blockSize / NEW_INODE_BYTES)), 16, bitmapBits);
  const descriptorSize = features.has("64bit") ? DESCRIPTOR.size : DESCRIPTOR.size / 2;
  const tableFor = (count: number): number =>
    Math.ceil((Math.ceil((count - firstBlock) / blocksPerGroup) * descriptorSize) / blockSize);
  const reserved = clamp(tableFor(Math.min(2 ** 32 - 1, blocks * GROWTH)) - tableFor(blocks), 0, blockSize / 4);
  const log = Math.log2(blockSize / KIB);
  return new Geometry({
    ...SUPERBLOCK.read(ZEROS),
    ...wordsFor(features),
    rev_level: 1,
    blocks_count: blocks,
    inodes_count: groups * inodesPerGroup,
    first_data_block: firstBlock,
    log_block_size: log,
    log_cluster_size: log,
    blocks_per_group: blocksPerGroup,
    clusters_per_group: blocksPerGroup,
    inodes_per_group: inodesPerGroup,
    first_ino: FIRST_ORDINARY_INODE,
    inode_size: NEW_INODE_BYTES,
    desc_size: features.has("64bit") ? descriptorSize : 0,
    reserved_gdt_blocks: features.has("resize_inode") ? reserved : 0,
  });
}

/** The superblock, descriptors, bitmaps and table that a group accounts for. */
function overheadOf(geometry: Geometry, group: number): number {
  return sum(geometry.headOf(group), (part) => part.count) + 2 + geometry.tableBlocks;
}

function isWorkable(geometry: Geometry, group: number): boolean {
  return geometry.blocksOf(group).count >= overheadOf(geometry, group) + (group === 0 ? 1 : FEWEST_USEFUL_BLOCKS);
}

/** Beyond the content: for extents cut at group edges, and for the 2% that the kernel holds back before it writes at all. */
function spareBlocks({ blockCount, groupCount }: Geometry, isTight: boolean): number {
  return 2 * (groupCount - 1) + (isTight ? Math.min(4096, Math.ceil(blockCount / 50)) + 32 : 0);
}

export function layout(request: LayoutRequest, chosen: Features): Layout {
  const { blockSize, blocks, tight, settings } = request;
  const [label, uuid, reserve] = [chosenLabel(settings), chosenUuid(settings), chosenReserve(settings)];
  const features = new Set(chosen);
  const isTooSmall = features.has("has_journal") && !tight && blocks < FEWEST_BLOCKS_WITH_JOURNAL;
  if (isTooSmall && generationOf(features) === "ext4") features.delete("has_journal");
  // The root is among the reserved inodes. An image that just fits still gets a few to spare.
  const reservedInodes = FIRST_ORDINARY_INODE - 2;
  const geometryWith = (count: number): Geometry => {
    const bytes = count * blockSize;
    const usual = Math.min(2 ** 31, bytes / (bytes < SMALL_IMAGE_BYTES ? 4 * KIB : 16 * KIB));
    return geometryFor(
      blockSize,
      count,
      inodesWanted(request, { usual, reserved: reservedInodes + (tight ? 16 : 0) }),
      features,
    );
  };

  let geometry = geometryWith(blocks);
  const lastGroup = (): number => geometry.groupCount - 1;
  if (lastGroup() > 0 && !isWorkable(geometry, lastGroup()))
    geometry = geometryWith(geometry.blocksOf(lastGroup()).start);
  const isPossible = geometry.groupCount > 0 && isWorkable(geometry, 0) && isWorkable(geometry, lastGroup());

  const journalBlocks = features.has("has_journal") ? JOURNAL_SIZES.find(([below]) => blocks < below)![1] : 0;
  const heads = isPossible
    ? (1 + geometry.groupsWithBackups().length) * sum(geometry.headOf(0), (part) => part.count)
    : Infinity;
  const journal = contentBlocks([{ start: 0, count: journalBlocks }], blockSize, features, blockMapShape(blockSize));
  const fixed =
    geometry.firstBlock +
    heads +
    geometry.groupCount * (2 + geometry.tableBlocks) +
    journal +
    Number(features.has("resize_inode"));
  const inodes = geometry.stored.inodes_count;
  return {
    inodes,
    notes:
      features.has("has_journal") || !chosen.has("has_journal")
        ? []
        : [`it has no journal, which takes ${FEWEST_BLOCKS_WITH_JOURNAL} blocks or more`],
    holds: holdsWithin(inodes - reservedInodes, geometry.blockCount - fixed - spareBlocks(geometry, tight)),
    write: (disk, now, entropy) =>
      writeFileSystem(disk, { geometry, journalBlocks, label, uuid, reserve, now, entropy }),
    finish: (disk) => writeBackups(disk, geometry),
  };
}
