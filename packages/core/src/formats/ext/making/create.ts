// making/: creates an empty ext file system.
//
// `design.ts` validates the settings, and fixes everything that does not depend on the size. `sizing.ts` says how many
// blocks files need in that design. `layout.ts` and `counts.ts` work out the groups, the inodes and the journal for a
// given size, without writing. This file then writes the superblock, the groups and the reserved inodes. The engine
// adds the root directory and lost+found.
import { copyOf } from "../../../base/buffers";
import { sum } from "../../../base/quantities";
import type { Time } from "../../../base/time";
import { Disk } from "../../../device/disk";
import { StoredStruct } from "../../../parts/superblock/stored-struct";
import type { Inode } from "../../../seam/inode";
import { stopAtDamage } from "../../../seam/problem";
import { chain, CRC_START, sealSuperblock } from "../checksums";
import { ExtFileSystem, readBasics } from "../file-system";
import { ExtGeometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { writeResizeInode } from "../inodes/resize-inode";
import { writeJournalSuperblock } from "../journal/journal";
import { keepJournalCopy } from "../journal/journal-inode";
import { JOURNAL_SUPERBLOCK } from "../journal/journal-structs";
import { FIRST_ORDINARY_INODE, RESERVED_INODES, SUPERBLOCK, SUPERBLOCK_POSITION } from "../structs";
import type { Design } from "./design";
import { initialiseGroups, placeNewGroups } from "./new-groups";
import { placeStriped } from "./striping";

const { fields } = SUPERBLOCK;
/** The inode after lost+found, which is also the one that mke2fs uses. */
const ORPHAN_FILE_INODE = FIRST_ORDINARY_INODE + 1;
const SECONDS_BETWEEN_CHECKS = 180 * 24 * 60 * 60;
const MIN_MOUNTS_BETWEEN_CHECKS = 20;

export interface NewFileSystem {
  readonly design: Design;
  readonly geometry: ExtGeometry;
  /** The length of the journal, including `fastCommitBlocks`. */
  readonly journalBlocks: number;
  readonly fastCommitBlocks: number;
  readonly orphanBlocks: number;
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

function writeSuperblock(disk: Disk, { design, geometry, now, entropy, ...plan }: NewFileSystem): void {
  const bytes = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION).edit();
  bytes.set(design.superblock);
  SUPERBLOCK.write(bytes, {
    ...geometry.stored,
    ...(!design.oldSuperblock && { lastcheck: now.seconds, mkfs_time: now.seconds }),
    wtime: now.seconds,
    overhead_clusters: 0,
    journal_inum: plan.journalBlocks > 0 ? RESERVED_INODES.journal : 0,
    orphan_file_inum: plan.orphanBlocks > 0 ? ORPHAN_FILE_INODE : 0,
  });
  geometry.backupGroups.forEach((group, index) => fields.backup_bgs.setAt(bytes, index, group));
  if (design.generates.uuid) fields.uuid.slice(bytes).set(asUuid(entropy.subarray(0, 16)));
  if (design.generates.hash_seed) fields.hash_seed.slice(bytes).set(asUuid(entropy.subarray(16)));
  if (geometry.features.has("metadata_csum_seed") && !design.oldSuperblock)
    fields.checksum_seed.set(bytes, chain(CRC_START, fields.uuid.slice(bytes)));
  if (design.tuning?.checksPeriodically) {
    // The count varies with the UUID, so that a machine's file systems are not all checked during the same boot.
    const spread = sum(fields.uuid.slice(bytes), (byte) => byte) % MIN_MOUNTS_BETWEEN_CHECKS;
    SUPERBLOCK.write(bytes, {
      max_mnt_count: MIN_MOUNTS_BETWEEN_CHECKS + spread,
      checkinterval: SECONDS_BETWEEN_CHECKS,
    });
  }
  sealSuperblock(bytes);
}

/**
 * Allocates the blocks of the journal or the orphan file, and returns the first block. The blocks already hold zeros.
 */
function allocateBlocks(fs: ExtFileSystem, inode: Inode, blocks: number): number {
  const content = fs.content(inode);
  for (let logical = 0; logical < blocks;) {
    const span = fs.blocks.allocate(Math.min(blocks - logical, content.prepare(logical)), "data");
    content.map({ ...span, logical });
    logical += span.count;
  }
  inode.size = blocks * fs.context.disk.blockSize;
  return content.runs(0, 1)[0]!.start;
}

function writeJournal(fs: ExtFileSystem, inode: Inode, { journalBlocks, fastCommitBlocks }: NewFileSystem): void {
  const { disk, superblock } = fs.context;
  const bytes = disk.blank(allocateBlocks(fs, inode, journalBlocks));
  writeJournalSuperblock(bytes, journalBlocks, fields.uuid.slice(superblock.view()));
  JOURNAL_SUPERBLOCK.write(bytes, { fast_commit_blocks: fastCommitBlocks });
  keepJournalCopy(fs.context, inode);
}

export function writeFileSystem(disk: Disk, plan: NewFileSystem): void {
  writeSuperblock(disk, plan);
  const basics = readBasics(disk, stopAtDamage);
  const groups = new Groups(basics);
  const { geometry } = basics;
  const { stride = 0, zeroesTables } = plan.design.tuning ?? {};
  const isStriped = stride > 0 && !geometry.features.has("flex_bg");
  initialiseGroups(
    basics,
    groups,
    isStriped ? placeStriped(geometry, stride) : placeNewGroups(geometry, 0),
    zeroesTables,
  );
  const fs = new ExtFileSystem(basics, groups);
  const { now } = plan;
  const allocate = (number: number): Inode => {
    return { ...fs.inodes.allocate("file", number), system: true, mode: 0o600, atime: now, mtime: now, ctime: now };
  };
  for (let number = 1; number < FIRST_ORDINARY_INODE; number++) {
    if (number === RESERVED_INODES.root) continue;
    const inode = allocate(number);
    if (number === RESERVED_INODES.journal && plan.journalBlocks > 0) writeJournal(fs, inode, plan);
    else if (number === RESERVED_INODES.resize && basics.features.has("resize_inode"))
      writeResizeInode(fs.context, inode);
    else continue;
    fs.inodes.write(inode);
  }
  if (plan.orphanBlocks > 0) {
    const inode = allocate(ORPHAN_FILE_INODE);
    allocateBlocks(fs, inode, plan.orphanBlocks);
    fs.inodes.write(inode);
    fs.orphans.forget();
  }
  fs.flush();
}
