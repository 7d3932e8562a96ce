// Computes how many groups, inodes and descriptor blocks a design has at a given size.
import { clamp, KIB, MIB, roundUp, sum } from "../../../base/quantities";
import { totalOf } from "../../../base/run-set";
import { wordsFor } from "../features";
import { ExtGeometry } from "../groups/geometry";
import { DESCRIPTOR, FIRST_ORDINARY_INODE, SUPERBLOCK } from "../structs";
import type { Design } from "./design";

/** The descriptor table gets room for the file system to grow by this factor. */
const GROWTH_FACTOR = 1024;
/** The last group is left out if it would have fewer blocks than this for data. */
const MIN_DATA_BLOCKS = 50;
const MIN_BLOCKS_PER_GROUP = 256;
const SMALL_IMAGE_BYTES = 512 * MIB;
const MAX_BYTES_PER_INODE = 128 * KIB;

interface Counts {
  readonly blocks: number;
  readonly blocksPerGroup: number;
  readonly inodesPerGroup: number;
  /** The number of blocks that are reserved for root. */
  readonly rootBlocks: number;
}

export function groupCountFor({ blockSize }: Design, blocks: number, blocksPerGroup: number): number {
  return Math.max(1, Math.ceil((blocks - Number(blockSize === KIB)) / blocksPerGroup));
}

function percentOf(blocks: number, percent: number): number {
  return Math.floor((blocks * percent) / 100);
}

function geometryWith(design: Design, { blocks, blocksPerGroup, inodesPerGroup, rootBlocks }: Counts): ExtGeometry {
  const { blockSize } = design;
  const features = new Set(design.features);
  const groups = groupCountFor(design, blocks, blocksPerGroup);
  const descriptorSize = features.has("64bit") ? DESCRIPTOR.size : DESCRIPTOR.size / 2;
  const tableFor = (count: number): number =>
    Math.ceil((groupCountFor(design, count, blocksPerGroup) * descriptorSize) / blockSize);
  const { growsTo = 0, backups = 2 } = design.tuning ?? {};
  const largest = tableFor(growsTo) > tableFor(blocks) ? growsTo : Math.min(2 ** 32 - 1, blocks * GROWTH_FACTOR);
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

/**
 * Returns the blocks that a group needs for its superblock, descriptors, bitmaps and inode table, and for some data.
 */
export function minimumGroupBlocks(geometry: ExtGeometry, group: number): number {
  const overhead = totalOf(geometry.groupHeaderOf(group)) + 2 + geometry.tableBlocks;
  return overhead + (group === 0 ? 1 : MIN_DATA_BLOCKS);
}

export function isGroupLongEnough(geometry: ExtGeometry, group: number): boolean {
  return geometry.blocksOf(group).count >= minimumGroupBlocks(geometry, group);
}

/** Counts the blocks that hold the boot block, superblocks, descriptors, bitmaps and inode tables. */
export function fixedBlockCount(geometry: ExtGeometry): number {
  const { groupCount, features } = geometry;
  const groupsWithHeads = features.has("meta_bg") ? Array(groupCount).keys() : [0, ...geometry.groupsWithBackups()];
  const heads = sum(groupsWithHeads, (group) => totalOf(geometry.groupHeaderOf(group)));
  return geometry.firstBlock + heads + groupCount * (2 + geometry.tableBlocks);
}

/** Returns the default number of inodes for a file system of this many bytes. */
export function defaultInodeCount(
  bytes: number,
  bytesPerInode = bytes < SMALL_IMAGE_BYTES ? 4 * KIB : 16 * KIB,
): number {
  return Math.min(2 ** 31, bytes / bytesPerInode);
}

/** Returns the geometry for this many blocks. If its last group would be too short to use, that group is left out. */
export function withoutShortLastGroup(blocks: number, geometryFor: (blocks: number) => ExtGeometry): ExtGeometry {
  const geometry = geometryFor(blocks);
  const last = geometry.groupCount - 1;
  return last > 0 && !isGroupLongEnough(geometry, last) ? geometryFor(geometry.blocksOf(last).start) : geometry;
}

/** Returns a geometry that has at least this many inodes, if the blocks allow it. */
export function geometryWithAtLeast(design: Design, blocks: number, inodes: number): ExtGeometry {
  const { blockSize, inodeSize } = design;
  const bitmapBits = 8 * blockSize;
  // A group's inode bitmap is one block, which limits its inodes. A very large inode count needs more and smaller
  // groups.
  const smallerGroup = Math.floor((blocks - Number(blockSize === KIB)) / Math.ceil(inodes / bitmapBits) / 8) * 8;
  const inodesFit = inodes <= bitmapBits * groupCountFor(design, blocks, design.blocksPerGroup);
  const blocksPerGroup = inodesFit ? design.blocksPerGroup : clamp(smallerGroup, 8, bitmapBits);
  const inodesEach = inodes / groupCountFor(design, blocks, blocksPerGroup);
  const step = Math.max(8, blockSize / inodeSize);
  return geometryWith(design, {
    blocks,
    blocksPerGroup,
    inodesPerGroup: clamp(roundUp(inodesEach, step), Math.max(16, step), bitmapBits),
    rootBlocks: percentOf(blocks, design.reserve),
  });
}

/**
 * Returns a geometry with the same counts as mke2fs computes. A group's inodes are rounded up to fill the blocks of its
 * table, and then down to a multiple of 8. The groups are made smaller until their inodes fit in their bitmaps.
 */
export function mke2fsGeometry(design: Design, blocks: number, wanted: number): ExtGeometry {
  const { blockSize, inodeSize } = design;
  const inodes = Math.max(wanted, FIRST_ORDINARY_INODE + 1);
  let rootBlocks = percentOf(blocks, design.reserve);
  const percent = (100 * rootBlocks) / blocks;
  for (let { blocksPerGroup } = design; ; blocksPerGroup -= 8) {
    let overflowsBitmap = false;
    const geometry = withoutShortLastGroup(blocks, (count) => {
      const groups = groupCountFor(design, count, blocksPerGroup);
      const inodesEach = Math.ceil(inodes / groups);
      // To match mke2fs, root's reserve is recomputed when a short last group is dropped, and keeps that value in later
      // attempts.
      if (count < blocks && !overflowsBitmap) rootBlocks = percentOf(count, percent);
      overflowsBitmap ||= inodesEach > 8 * blockSize;
      const rounded = Math.max(8, roundUp(Math.min(inodesEach, 8 * blockSize), blockSize / inodeSize) & ~7);
      const inodesPerGroup = rounded * groups > FIRST_ORDINARY_INODE ? rounded : 16;
      return geometryWith(design, { blocks: count, blocksPerGroup, inodesPerGroup, rootBlocks });
    });
    if (!overflowsBitmap || blocksPerGroup < MIN_BLOCKS_PER_GROUP) return geometry;
  }
}

/**
 * Returns whether a group of this many blocks has so few inodes that adding more such groups would be of little use.
 * That is typical of an image that was made to fit its content.
 */
export function hasFewInodes(
  { blocksPerGroup, blockSize, inodesPerGroup }: ExtGeometry,
  blocks = blocksPerGroup,
): boolean {
  return blocks * blockSize > MAX_BYTES_PER_INODE * inodesPerGroup;
}
