// How many groups, inodes and descriptor blocks a design has at a size.
import { clamp, KIB, MIB, roundUp, sum } from "../../../base/quantities";
import { totalOf } from "../../../base/run-set";
import { wordsFor } from "../features";
import { ExtGeometry } from "../groups/geometry";
import { DESCRIPTOR, FIRST_ORDINARY_INODE, SUPERBLOCK } from "../structs";
import type { Design } from "./design";

/** The descriptor table gets room for the file system to grow by this factor. */
const GROWTH = 1024;
/** A last group with less than this to offer is left out. */
const FEWEST_USEFUL_BLOCKS = 50;
const FEWEST_BLOCKS_PER_GROUP = 256;
const SMALL_IMAGE_BYTES = 512 * MIB;
const MOST_BYTES_PER_INODE = 128 * KIB;

interface Counts {
  readonly blocks: number;
  readonly blocksPerGroup: number;
  readonly inodesPerGroup: number;
  /** Those that the kernel keeps for root. */
  readonly rootBlocks: number;
}

export function groupsIn({ blockSize }: Design, blocks: number, blocksPerGroup: number): number {
  return Math.max(1, Math.ceil((blocks - Number(blockSize === KIB)) / blocksPerGroup));
}

function shareOf(blocks: number, percent: number): number {
  return Math.floor((blocks * percent) / 100);
}

function geometryWith(design: Design, { blocks, blocksPerGroup, inodesPerGroup, rootBlocks }: Counts): ExtGeometry {
  const { blockSize } = design;
  const features = new Set(design.features);
  const groups = groupsIn(design, blocks, blocksPerGroup);
  const descriptorSize = features.has("64bit") ? DESCRIPTOR.size : DESCRIPTOR.size / 2;
  const tableFor = (count: number): number =>
    Math.ceil((groupsIn(design, count, blocksPerGroup) * descriptorSize) / blockSize);
  const { growsTo = 0, backups = 2 } = design.tuning ?? {};
  const largest = tableFor(growsTo) > tableFor(blocks) ? growsTo : Math.min(2 ** 32 - 1, blocks * GROWTH);
  const reserved = features.has("resize_inode") ? clamp(tableFor(largest) - tableFor(blocks), 0, blockSize / 4) : 0;
  if (design.tuning && reserved + tableFor(blocks) > Math.floor((3 * blocksPerGroup) / 4))
    features.add("meta_bg").delete("resize_inode");
  const log = Math.log2(blockSize / KIB);
  const stored = {
    ...SUPERBLOCK.read(design.superblock),
    ...wordsFor(features),
    rev_level: design.revision,
    blocks_count: blocks,
    r_blocks_count: rootBlocks,
    inodes_count: groups * inodesPerGroup,
    first_data_block: Number(blockSize === KIB),
    log_block_size: log,
    log_cluster_size: log,
    blocks_per_group: blocksPerGroup,
    clusters_per_group: blocksPerGroup,
    inodes_per_group: inodesPerGroup,
    first_ino: FIRST_ORDINARY_INODE,
    inode_size: design.inodeSize,
    desc_size: features.has("64bit") ? descriptorSize : 0,
    reserved_gdt_blocks: features.has("resize_inode") ? reserved : 0,
    first_meta_bg: 0,
  };
  return new ExtGeometry(
    stored,
    features.has("sparse_super2")
      ? [Number(groups > 1 && backups > 0), groups > 2 && backups > 1 ? groups - 1 : 0]
      : [0, 0],
  );
}

/** Room for a group's superblock, descriptors, bitmaps and table, and for some data beside them. */
export function fewestBlocksIn(geometry: ExtGeometry, group: number): number {
  const overhead = totalOf(geometry.headOf(group)) + 2 + geometry.tableBlocks;
  return overhead + (group === 0 ? 1 : FEWEST_USEFUL_BLOCKS);
}

export function isWorkable(geometry: ExtGeometry, group: number): boolean {
  return geometry.blocksOf(group).count >= fewestBlocksIn(geometry, group);
}

/** The blocks that hold the boot block, superblocks, descriptors, bitmaps and inode tables. */
export function fixedBlockCount(geometry: ExtGeometry): number {
  const { groupCount, features } = geometry;
  const headed = features.has("meta_bg") ? Array(groupCount).keys() : [0, ...geometry.groupsWithBackups()];
  const heads = sum(headed, (group) => totalOf(geometry.headOf(group)));
  return geometry.firstBlock + heads + groupCount * (2 + geometry.tableBlocks);
}

/** The number of inodes for a file system of this many bytes. */
export function usualInodes(bytes: number, bytesPerInode = bytes < SMALL_IMAGE_BYTES ? 4 * KIB : 16 * KIB): number {
  return Math.min(2 ** 31, bytes / bytesPerInode);
}

/** The geometry for these blocks, or for fewer if its last group would be of no use. */
export function withoutRunt(blocks: number, geometryFor: (blocks: number) => ExtGeometry): ExtGeometry {
  const geometry = geometryFor(blocks);
  const last = geometry.groupCount - 1;
  return last > 0 && !isWorkable(geometry, last) ? geometryFor(geometry.blocksOf(last).start) : geometry;
}

/** With at least these inodes. */
export function ampleGeometry(design: Design, blocks: number, inodes: number): ExtGeometry {
  const { blockSize, inodeSize } = design;
  const bitmapBits = 8 * blockSize;
  // A bitmap limits a group's inodes, so very many of them call for more and smaller groups.
  const crowded = Math.floor((blocks - Number(blockSize === KIB)) / Math.ceil(inodes / bitmapBits) / 8) * 8;
  const isRoomy = inodes <= bitmapBits * groupsIn(design, blocks, design.blocksPerGroup);
  const blocksPerGroup = isRoomy ? design.blocksPerGroup : clamp(crowded, 8, bitmapBits);
  const share = inodes / groupsIn(design, blocks, blocksPerGroup);
  const step = Math.max(8, blockSize / inodeSize);
  return geometryWith(design, {
    blocks,
    blocksPerGroup,
    inodesPerGroup: clamp(roundUp(share, step), Math.max(16, step), bitmapBits),
    rootBlocks: shareOf(blocks, design.reserve),
  });
}

/** With the counts that mke2fs arrives at: a group's inodes fill their blocks, less any past a multiple of 8. */
export function customaryGeometry(design: Design, blocks: number, wanted: number): ExtGeometry {
  const { blockSize, inodeSize } = design;
  const inodes = Math.max(wanted, FIRST_ORDINARY_INODE + 1);
  let rootBlocks = shareOf(blocks, design.reserve);
  const percent = (100 * rootBlocks) / blocks;
  for (let { blocksPerGroup } = design; ; blocksPerGroup -= 8) {
    let isCrowded = false;
    const geometry = withoutRunt(blocks, (count) => {
      const groups = groupsIn(design, count, blocksPerGroup);
      const share = Math.ceil(inodes / groups);
      // The reserve is that of the size which was last tried without its last group.
      if (count < blocks && !isCrowded) rootBlocks = shareOf(count, percent);
      isCrowded ||= share > 8 * blockSize;
      const rounded = Math.max(8, roundUp(Math.min(share, 8 * blockSize), blockSize / inodeSize) & ~7);
      const inodesPerGroup = rounded * groups > FIRST_ORDINARY_INODE ? rounded : 16;
      return geometryWith(design, { blocks: count, blocksPerGroup, inodesPerGroup, rootBlocks });
    });
    if (!isCrowded || blocksPerGroup < FEWEST_BLOCKS_PER_GROUP) return geometry;
  }
}

/** Whether its groups have so few inodes, as after a build that just fits, that more groups like them would be of little use. */
export function isStarved(
  { blocksPerGroup, blockSize, inodesPerGroup }: ExtGeometry,
  blocks = blocksPerGroup,
): boolean {
  return blocks * blockSize > MOST_BYTES_PER_INODE * inodesPerGroup;
}
