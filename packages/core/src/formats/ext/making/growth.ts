import { endOf } from "../../../base/run-set";
import { Disk } from "../../../device/disk";
import { StoredStruct } from "../../../parts/stored-struct";
import type { Growth } from "../../../seam/format";
import { stopAtDamage } from "../../../seam/problem";
import { sealSuperblock } from "../checksums";
import { ExtFileSystem, readBasics } from "../file-system";
import { Geometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { writeBackups } from "../groups/superblock-copies";
import { writeResizeInode } from "../inodes/resize-inode";
import { INODE, RESERVED_INODES, SUPERBLOCK, SUPERBLOCK_POSITION } from "../structs";
import { isStarved, withoutRunt } from "./counts";
import { initialiseGroups } from "./new-groups";

function geometryAt(old: Geometry, blocks: number): Geometry {
  const { groupCount, descriptorBlocks } = new Geometry({ ...old.stored, blocks_count: blocks });
  const taken = old.features.has("meta_bg") ? 0 : descriptorBlocks - old.descriptorBlocks;
  const stored = {
    ...old.stored,
    blocks_count: blocks,
    inodes_count: groupCount * old.inodesPerGroup,
    r_blocks_count: Math.floor((old.stored.r_blocks_count / old.blockCount) * blocks),
    reserved_gdt_blocks: old.stored.reserved_gdt_blocks - taken,
    // The kernel works it out again.
    overhead_clusters: 0,
  };
  return new Geometry(stored, old.backupGroups);
}

function grow(disk: Disk, old: Geometry, geometry: Geometry): void {
  const superblock = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION);
  superblock.write(geometry.stored);
  sealSuperblock(superblock.edit());
  for (let group = old.groupCount; group < geometry.groupCount; group++) {
    const position = geometry.descriptorPosition(group);
    const offset = position % disk.blockSize;
    if (offset === 0 || group === old.groupCount) disk.edit((position - offset) / disk.blockSize).fill(0, offset);
  }
  const basics = readBasics(disk, stopAtDamage);
  const groups = new Groups(basics);
  initialiseGroups(basics, groups, old.groupCount);

  const last = old.groupCount - 1;
  const gained = endOf(geometry.blocksOf(last)) - old.blockCount;
  groups.blockBitmaps.bits.fill(old.blockCount, gained, false);
  groups.descriptors.adjust(last, "free_blocks_count", gained);

  const fs = new ExtFileSystem(basics, groups);
  if (geometry.features.has("resize_inode")) {
    const inode = fs.inodes.readSlot(RESERVED_INODES.resize);
    fs.blocks.release(INODE.fields.double_indirect.get(inode.raw), 1);
    writeResizeInode(fs.context, inode);
    fs.inodes.write(inode);
  }
  fs.flush();
  writeBackups(disk, geometry);
}

/** Adds groups at the end, if their descriptors have room: in reserved blocks, or with meta_bg in the new groups. */
export function growth(disk: Disk, blocks: number): Growth | undefined {
  const { geometry: old } = readBasics(disk, stopAtDamage);
  if (blocks >= 2 ** 32) return undefined;
  const geometry = withoutRunt(blocks, (count) => geometryAt(old, Math.max(count, old.blockCount)));
  const { reserved_gdt_blocks, inodes_count } = geometry.stored;
  if (reserved_gdt_blocks < 0 || inodes_count >= 2 ** 32) return undefined;
  const lacksInodes = isStarved(old) && geometry.groupCount > old.groupCount;
  // One group is soon built anew.
  if (lacksInodes && old.groupCount === 1) return undefined;
  const notes = lacksInodes
    ? [`it has only ${inodes_count} inodes, as each group has ${old.inodesPerGroup}; for more, rebuild it with mkfs -d`]
    : [];
  return { blocks: geometry.blockCount, notes, apply: () => grow(disk, old, geometry) };
}
