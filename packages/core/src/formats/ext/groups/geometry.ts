import { isPowerOfTwo, KIB } from "../../../base/quantities";
import type { Span } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import { requireGeometry } from "../../../parts/superblock/stored-struct";
import type { Expected } from "../../../seam/site";
import { geometryProblems } from "../../../wording/findings/ext-superblock";
import { type Features, featuresIn } from "../features";
import {
  DESCRIPTOR,
  FIRST_ORDINARY_INODE,
  type GroupTable,
  SMALL_INODE_BYTES,
  SUPERBLOCK,
  SUPERBLOCK_POSITION,
  type SuperblockValues,
} from "../structs";

export const LARGEST_LOG_BLOCK_SIZE = 6;

/** Throws a damage error. Callers test their condition first, so that opening a valid image builds no statements. */
function reject(problem: Statement, field: string, expected?: Expected): void {
  requireGeometry(false, problem, field, expected);
}

export function blockSizeOf(superblock: Buffer): number {
  const log = SUPERBLOCK.fields.log_block_size.get(superblock);
  if (log > LARGEST_LOG_BLOCK_SIZE)
    reject(geometryProblems.blockSize(log), "log_block_size", { least: 0, most: LARGEST_LOG_BLOCK_SIZE });
  return KIB << log;
}

/** The positions and sizes that follow from the superblock. */
export class ExtGeometry {
  readonly features: Features;
  readonly blockSize: number;
  readonly blockCount: number;
  readonly firstBlock: number;
  readonly blocksPerGroup: number;
  readonly inodesPerGroup: number;
  readonly groupCount: number;
  readonly inodeSize: number;
  readonly firstInode: number;
  readonly descriptorSize: number;
  readonly descriptorBlocks: number;
  readonly tableBlocks: number;

  constructor(
    readonly stored: SuperblockValues,
    readonly backupGroups: readonly number[] = [],
  ) {
    const isOriginal = stored.rev_level === 0;
    this.features = featuresIn(stored);
    this.blockSize = KIB << stored.log_block_size;
    this.blockCount = stored.blocks_count;
    this.firstBlock = stored.first_data_block;
    this.blocksPerGroup = stored.blocks_per_group;
    this.inodesPerGroup = stored.inodes_per_group;
    this.groupCount = Math.ceil((this.blockCount - this.firstBlock) / this.blocksPerGroup);
    this.inodeSize = isOriginal ? SMALL_INODE_BYTES : stored.inode_size;
    this.firstInode = isOriginal ? FIRST_ORDINARY_INODE : stored.first_ino;
    this.descriptorSize = this.features.has("64bit") ? stored.desc_size : DESCRIPTOR.size / 2;
    this.descriptorBlocks = Math.ceil((this.groupCount * this.descriptorSize) / this.blockSize);
    this.tableBlocks = Math.ceil((this.inodesPerGroup * this.inodeSize) / this.blockSize);
  }

  /** Throws a damage error unless the numbers could describe a file system. */
  validate(fileSize: number): void {
    const { stored, blockSize, inodeSize, descriptorSize, features } = this;
    const isClustered = features.has("bigalloc");
    const fitsBitmap = (count: number): boolean => count >= 8 && count <= 8 * blockSize;
    if (stored.rev_level > 1) reject(geometryProblems.revision(stored.rev_level), "rev_level", 1);
    const { blocksPerGroup, inodesPerGroup, firstBlock, firstInode, descriptorBlocks } = this;
    if (!(isClustered ? blocksPerGroup > 0 : fitsBitmap(blocksPerGroup) && blocksPerGroup % 8 === 0))
      reject(geometryProblems.blocksPerGroup(blocksPerGroup), "blocks_per_group", 8 * blockSize);
    const clusters = { log_cluster_size: stored.log_block_size, clusters_per_group: blocksPerGroup };
    for (const [name, value] of Object.entries(isClustered ? {} : clusters)) {
      const found = stored[name as keyof typeof clusters];
      if (found !== value) reject(geometryProblems.clusters(name, found, value), name, value);
    }
    if (!fitsBitmap(inodesPerGroup))
      reject(geometryProblems.inodesPerGroup(inodesPerGroup), "inodes_per_group", { least: 8, most: 8 * blockSize });
    const usualFirstBlock = Number(blockSize === KIB);
    if (!isClustered && firstBlock !== usualFirstBlock)
      reject(geometryProblems.firstBlock(firstBlock, usualFirstBlock), "first_data_block", usualFirstBlock);
    if (this.groupCount <= 0) reject(geometryProblems.tooFewBlocks(this.blockCount), "blocks_count");
    if (!isPowerOfTwo(inodeSize, SMALL_INODE_BYTES, blockSize))
      reject(geometryProblems.inodeSize(inodeSize), "inode_size", "a power of two, from 128");
    if (!isPowerOfTwo(descriptorSize, features.has("64bit") ? 64 : 32, KIB))
      reject(geometryProblems.descriptorSize(descriptorSize), "desc_size", 64);
    const inodes = this.groupCount * inodesPerGroup;
    if (stored.inodes_count !== inodes)
      reject(geometryProblems.inodeCount(stored.inodes_count, inodes), "inodes_count", inodes);
    if (firstInode < FIRST_ORDINARY_INODE || firstInode > inodes)
      reject(geometryProblems.firstInode(firstInode), "first_ino", FIRST_ORDINARY_INODE);
    const most = blockSize / 4;
    if (stored.reserved_gdt_blocks > most)
      reject(geometryProblems.reservedDescriptors(stored.reserved_gdt_blocks, most), "reserved_gdt_blocks", {
        least: 0,
        most,
      });
    if (this.plainDescriptorBlocks > descriptorBlocks)
      reject(geometryProblems.firstMetaGroup(stored.first_meta_bg, descriptorBlocks), "first_meta_bg", {
        least: 0,
        most: descriptorBlocks,
      });
    if (descriptorBlocks * blockSize >= fileSize)
      reject(geometryProblems.cutOff(this.blockCount, fileSize), "blocks_count", Math.floor(fileSize / blockSize));
  }

  blocksOf(group: number): Span {
    const start = this.firstBlock + group * this.blocksPerGroup;
    return { start, count: Math.min(this.blocksPerGroup, this.blockCount - start) };
  }

  inodesOf(group: number): Span {
    return { start: 1 + group * this.inodesPerGroup, count: this.inodesPerGroup };
  }

  /** Returns -1 for the boot block of a 1 KiB file system, which is before the first group. */
  groupOfBlock(block: number): number {
    return Math.floor((block - this.firstBlock) / this.blocksPerGroup);
  }

  /** The blocks that a group's bitmap or inode table takes. */
  lengthOf(name: GroupTable): number {
    return name === "inode_table" ? this.tableBlocks : 1;
  }

  groupOfInode(inode: number): number {
    return Math.floor((inode - 1) / this.inodesPerGroup);
  }

  hasSuperblock(group: number): boolean {
    if (group === 0) return true;
    if (this.features.has("sparse_super2")) return this.backupGroups.includes(group);
    if (!this.features.has("sparse_super")) return true;
    // Backups are in the groups whose numbers are powers of 3, 5 or 7. A number is a power of a prime exactly if it
    // divides a large power of that prime.
    return 3 ** 19 % group === 0 || 5 ** 13 % group === 0 || 7 ** 11 % group === 0;
  }

  /** The groups after the first that hold a copy of the superblock. */
  groupsWithBackups(): number[] {
    const groups: number[] = [];
    for (let group = 1; group < this.groupCount; group++) if (this.hasSuperblock(group)) groups.push(group);
    return groups;
  }

  /** The block that holds a group's copy of the superblock, if the group has one. */
  superblockOf(group: number): number {
    return Math.max(this.blocksOf(group).start, Math.floor(SUPERBLOCK_POSITION / this.blockSize));
  }

  /**
   * The number of descriptor blocks that follow the superblock. With meta_bg, the others are in the groups that they
   * describe.
   */
  get plainDescriptorBlocks(): number {
    return this.features.has("meta_bg") ? this.stored.first_meta_bg : this.descriptorBlocks;
  }

  get descriptorsPerBlock(): number {
    return this.blockSize / this.descriptorSize;
  }

  descriptorPosition(group: number): number {
    const index = Math.floor(group / this.descriptorsPerBlock);
    const host = index * this.descriptorsPerBlock;
    const block =
      index < this.plainDescriptorBlocks
        ? this.superblockOf(0) + 1 + index
        : this.superblockOf(host) + Number(this.hasSuperblock(host));
    return block * this.blockSize + (group % this.descriptorsPerBlock) * this.descriptorSize;
  }

  /** The positions of the first few backups of a group's descriptor. */
  descriptorBackups(group: number): number[] {
    const index = Math.floor(group / this.descriptorsPerBlock);
    const first = index * this.descriptorsPerBlock;
    const hosts =
      index < this.plainDescriptorBlocks
        ? [1, 3, 5, 7, 9, 25, 27, 49, ...this.backupGroups]
        : [first + 1, first + this.descriptorsPerBlock - 1];
    return [...new Set(hosts)]
      .filter((host) => host > 0 && host < this.groupCount)
      .flatMap((host) => this.groupHeaderOf(host))
      .filter(
        ({ kind, firstIndex, count }) => kind === "descriptors" && index >= firstIndex && index < firstIndex + count,
      )
      .map(
        ({ start, firstIndex }) =>
          (start + index - firstIndex) * this.blockSize + (group - first) * this.descriptorSize,
      );
  }

  /** The superblock and descriptors at the start of a group, each with the first descriptor block that it holds. */
  groupHeaderOf(group: number): (Span & { kind: "superblock" | "descriptors" | "reserved"; firstIndex: number })[] {
    const head: ReturnType<ExtGeometry["groupHeaderOf"]> = [];
    const index = Math.floor(group / this.descriptorsPerBlock);
    if (index < this.plainDescriptorBlocks && !this.hasSuperblock(group)) return head;
    let next = this.superblockOf(group);
    const add = (kind: (typeof head)[number]["kind"], count: number, firstIndex = 0): void => {
      if (count > 0) head.push({ kind, start: next, count, firstIndex });
      next += count;
    };
    if (this.hasSuperblock(group)) add("superblock", 1);
    if (index >= this.plainDescriptorBlocks) {
      if ([0, 1, this.descriptorsPerBlock - 1].includes(group % this.descriptorsPerBlock)) add("descriptors", 1, index);
    } else if (this.hasSuperblock(group)) {
      add("descriptors", this.plainDescriptorBlocks);
      if (!this.features.has("meta_bg")) add("reserved", this.stored.reserved_gdt_blocks);
    }
    return head;
  }
}

export function geometryOf(superblock: Buffer): ExtGeometry {
  const { backup_bgs } = SUPERBLOCK.fields;
  return new ExtGeometry(SUPERBLOCK.read(superblock), [backup_bgs.at(superblock, 0), backup_bgs.at(superblock, 1)]);
}
