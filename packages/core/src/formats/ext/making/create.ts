// making/: from a size and features to an empty file system.
import { copyOf } from "../../../base/buffers";
import { sum } from "../../../base/quantities";
import { RunSet } from "../../../base/run-set";
import type { Bytes } from "../../../base/text";
import type { Time } from "../../../base/time";
import { Disk } from "../../../device/disk";
import { StoredStruct } from "../../../parts/stored-struct";
import type { Inode } from "../../../seam/inode";
import { stopAtDamage } from "../../../seam/problem";
import { chain, CRC_START, sealSuperblock } from "../checksums";
import type { Basics } from "../context";
import { ExtFileSystem, readBasics } from "../file-system";
import { Geometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { writeResizeInode } from "../inodes/resize-inode";
import { writeJournalSuperblock } from "../journal/journal";
import { keepJournalCopy } from "../journal/journal-inode";
import {
  EXTRA_BYTES,
  FIRST_ORDINARY_INODE,
  HASH_FLAGS,
  HASH_VERSIONS,
  MAGIC,
  ON_ERROR_CONTINUE,
  PLACES,
  RESERVED_INODES,
  STATE,
  SUPERBLOCK,
  SUPERBLOCK_POSITION,
} from "../structs";

const LOG_GROUPS_PER_FLEX = 4;
const DEFAULT_MOUNT_OPTIONS = 0xc;
const NEVER = 0xffff;
const { fields } = SUPERBLOCK;

export interface NewFileSystem {
  readonly geometry: Geometry;
  readonly journalBlocks: number;
  readonly label: Bytes;
  readonly uuid: Buffer | undefined;
  /** The percentage of blocks that the kernel keeps for root. */
  readonly reserve: number;
  readonly now: Time;
  /** 32 bytes, for the UUID and the hash seed. */
  readonly entropy: Buffer;
}

function asUuid(bytes: Buffer): Buffer {
  const uuid = copyOf(bytes);
  uuid[6] = (uuid[6]! & 0x0f) | 0x40;
  uuid[8] = (uuid[8]! & 0x3f) | 0x80;
  return uuid;
}

function writeSuperblock(
  disk: Disk,
  { geometry, journalBlocks, label, uuid, reserve, now, entropy }: NewFileSystem,
): void {
  const { features } = geometry;
  const bytes = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION).edit();
  SUPERBLOCK.write(bytes, {
    ...geometry.stored,
    magic: MAGIC,
    state: STATE.clean,
    errors: ON_ERROR_CONTINUE,
    max_mnt_count: NEVER,
    r_blocks_count: Math.floor((geometry.blockCount * reserve) / 100),
    wtime: now.seconds,
    lastcheck: now.seconds,
    mkfs_time: now.seconds,
    journal_inum: journalBlocks > 0 ? RESERVED_INODES.journal : 0,
    def_hash_version: HASH_VERSIONS.indexOf("half_md4"),
    flags: HASH_FLAGS.signed_hash,
    default_mount_opts: DEFAULT_MOUNT_OPTIONS,
    min_extra_isize: EXTRA_BYTES,
    want_extra_isize: EXTRA_BYTES,
    log_groups_per_flex: features.has("flex_bg") ? LOG_GROUPS_PER_FLEX : 0,
    checksum_type: Number(features.has("metadata_csum")),
  });
  fields.volume_name.setText(bytes, label);
  fields.uuid.slice(bytes).set(uuid ?? asUuid(entropy.subarray(0, 16)));
  fields.hash_seed.slice(bytes).set(asUuid(entropy.subarray(16)));
  if (features.has("metadata_csum_seed")) fields.checksum_seed.set(bytes, chain(CRC_START, fields.uuid.slice(bytes)));
  sealSuperblock(bytes);
}

/** Gives each group's bitmaps and table a place. With flex_bg those of 16 groups lie together, which leaves long runs free. */
function placeTables(geometry: Geometry, groups: Groups): RunSet {
  const taken = RunSet.of(groups.numbers.flatMap((group) => geometry.headOf(group)));
  const packs = geometry.features.has("flex_bg") && geometry.tableBlocks <= geometry.blocksPerGroup / 8;
  const together = packs ? 2 ** LOG_GROUPS_PER_FLEX : 1;
  for (let first = 0; first < geometry.groupCount; first += together) {
    let next = geometry.blocksOf(first).start;
    for (const name of PLACES) {
      const count = name === "inode_table" ? geometry.tableBlocks : 1;
      for (let group = first; group < Math.min(first + together, geometry.groupCount); group++) {
        while (taken.overlaps(next, count)) next = taken.nextAbsent(taken.nextPresent(next));
        groups.descriptors.set(group, name, next);
        taken.add(next, count);
      }
    }
  }
  return taken;
}

/**
 * Where descriptors have checksums, a group that holds nothing needs no bitmap, and its blocks stay holes. No table is
 * flagged as zeroed, since on a flashed card a hole is whatever was there before.
 */
function initialiseGroups({ geometry, disk }: Basics, groups: Groups): void {
  const { descriptors } = groups;
  const taken = placeTables(geometry, groups);
  for (const group of groups.numbers) {
    const blocks = geometry.blocksOf(group);
    const used = sum(taken.within(blocks.start, blocks.count), (span) => span.count);
    const isLazy = descriptors.areChecksummed;
    const isBare = used === sum(geometry.headOf(group), (part) => part.count) && group < geometry.groupCount - 1;
    descriptors.set(group, "free_blocks_count", blocks.count - used);
    descriptors.set(group, "free_inodes_count", geometry.inodesPerGroup);
    descriptors.set(group, "itable_unused", isLazy ? geometry.inodesPerGroup : 0);
    descriptors.setFlag(group, "inode_uninit", isLazy);
    descriptors.setFlag(group, "block_uninit", isLazy && isBare);
    if (!isLazy) groups.inodeBitmaps.initialise(group);
    if (!isLazy || !isBare) groups.blockBitmaps.initialise(group);
    disk.relieve();
  }
}

/** The journal's blocks are zeros already, so only its superblock is written. */
function writeJournal(fs: ExtFileSystem, inode: Inode, blocks: number): void {
  const { disk, superblock } = fs.context;
  const content = fs.content(inode);
  for (let logical = 0; logical < blocks;) {
    const span = fs.blocks.allocate(Math.min(blocks - logical, content.prepare(logical)), "data");
    content.map({ ...span, logical });
    if (logical === 0) writeJournalSuperblock(disk.blank(span.start), blocks, fields.uuid.slice(superblock.view()));
    logical += span.count;
  }
  inode.size = blocks * disk.blockSize;
  keepJournalCopy(fs.context, inode);
}

export function writeFileSystem(disk: Disk, plan: NewFileSystem): void {
  writeSuperblock(disk, plan);
  const basics = readBasics(disk, stopAtDamage);
  const groups = new Groups(basics);
  initialiseGroups(basics, groups);
  const fs = new ExtFileSystem(basics, groups);
  for (let number = 1; number < FIRST_ORDINARY_INODE; number++) {
    if (number === RESERVED_INODES.root) continue;
    const inode: Inode = {
      ...fs.inodes.allocate("file", number),
      system: true,
      mode: 0o600,
      atime: plan.now,
      mtime: plan.now,
      ctime: plan.now,
    };
    if (number === RESERVED_INODES.journal && plan.journalBlocks > 0) writeJournal(fs, inode, plan.journalBlocks);
    else if (number === RESERVED_INODES.resize && basics.features.has("resize_inode"))
      writeResizeInode(fs.context, inode);
    else continue;
    fs.inodes.write(inode);
  }
  fs.flush();
}
