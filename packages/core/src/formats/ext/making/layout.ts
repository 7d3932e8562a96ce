// Works out the groups, inodes and journal of a new ext file system of a given size. Nothing is written until `write` is called.
import { refusal } from "../../../base/errors";
import { clamp, smallestPassing, roughSize, sum } from "../../../base/quantities";
import { holdsWithin, inodesWanted } from "../../../parts/superblock/planning";
import { ExtGeometry, geometryOf } from "../groups/geometry";
import type { PlannedLayout, LayoutRequest } from "../../../seam/format";
import { type Feature, generationOf } from "../features";
import { writeBackups } from "../groups/superblock-copies";
import { FEWEST_JOURNAL_BLOCKS } from "../journal/journal";
import { blockMapShape } from "../mapping/content";
import { FIRST_ORDINARY_INODE } from "../structs";
import {
  geometryWithAtLeast,
  mke2fsGeometry,
  fixedBlockCount,
  groupCountFor,
  hasFewInodes,
  isGroupLongEnough,
  defaultInodeCount,
  withoutShortLastGroup,
} from "./counts";
import { writeFileSystem } from "./create";
import type { Design } from "./design";
import { contentBlocks } from "./sizing";

/**
 * With a smaller size, mkfs makes ext4 without a journal, and the mke2fs drop-in does so for every type. This does not
 * apply to an image that is made to fit or rebuilt, or if the user gives the journal's size.
 */
const MIN_BLOCKS_FOR_JOURNAL = 2048;
/**
 * Each row is [limit, journal blocks]: the default journal for a file system of fewer blocks than the limit, as in
 * mke2fs.
 */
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
const JOURNAL_FEATURES: readonly Feature[] = ["has_journal", "orphan_file", "fast_commit"];
/** The reserved inodes other than the root, which the demand already counts. */
const RESERVED_INODES = FIRST_ORDINARY_INODE - 2;
/** The free inodes in an image that is made to fit its content. */
const SPARE_INODES = 16;

/**
 * Counts the blocks to leave free in addition to the content. Extents that are split at group boundaries need some. An
 * image that is made to fit also gets the 2% that the kernel reserves for itself, without which it could not write at
 * all.
 */
function spareBlocks({ blockCount, groupCount }: ExtGeometry, isFitted: boolean): number {
  return 2 * (groupCount - 1) + (isFitted ? Math.min(4096, Math.ceil(blockCount / 50)) + 32 : 0);
}

function geometryFor(request: LayoutRequest, design: Design): ExtGeometry {
  const { blockSize, bytesPerInode, tuning, oldSuperblock } = design;
  const usualAt = (blocks: number): number => defaultInodeCount(blocks * blockSize, bytesPerInode);
  if (tuning) return mke2fsGeometry(design, request.blocks, tuning.inodes ?? Math.floor(usualAt(request.blocks)));
  const reserved = RESERVED_INODES + Number(design.features.has("orphan_file")) + (request.isFitted ? SPARE_INODES : 0);
  // A rebuild keeps the number of inodes per group, because every group that is added later, perhaps by the kernel,
  // gets that same number. The exception is an image with very few inodes that is given a size: it gets the default
  // number.
  const old = oldSuperblock && geometryOf(oldSuperblock);
  const keptAt = (blocks: number): number =>
    old && (request.isFitted || !hasFewInodes(old))
      ? old.inodesPerGroup * groupCountFor(design, blocks, old.blocksPerGroup)
      : usualAt(blocks);
  // A count that is too small for the content is raised here. Otherwise the search for a size would add more and more
  // groups to get enough inodes.
  const inodes =
    request.inodes && Math.max(request.inodes, reserved + request.demand.files + request.demand.directories);
  const asked: LayoutRequest = {
    ...request,
    inodes,
    isFitted: request.isFitted && !oldSuperblock && bytesPerInode === undefined,
  };
  return withoutShortLastGroup(request.blocks, (blocks) =>
    geometryWithAtLeast(design, blocks, inodesWanted(asked, { usual: keptAt(blocks), reserved })),
  );
}

/** Counts the blocks that the groups' own structures leave free. Returns -Infinity if those structures do not fit. */
function blocksAfterMetadata(geometry: ExtGeometry): number {
  const { groupCount, features } = geometry;
  if (groupCount < 1 || !isGroupLongEnough(geometry, 0) || !isGroupLongEnough(geometry, groupCount - 1))
    return -Infinity;
  return geometry.blockCount - fixedBlockCount(geometry) - Number(features.has("resize_inode"));
}

/**
 * Returns the journal length that a file system needs in order to grow while mounted. To add a group, Linux logs the
 * reserved descriptor blocks and 6 more, and a transaction may use only a quarter of the journal. The transaction's own
 * descriptor and commit blocks count too: without room for them, Linux 6.1 waits forever.
 */
function journalNeededToGrow(reservedBlocks: number): number {
  const logged = reservedBlocks + 6;
  return 4 * (logged + 2 + Math.ceil(logged / 32));
}

/**
 * Returns the length of the journal. A new image gets the requested length, or else the default.
 *
 * A rebuild has two candidates: the old length, limited to the default for the new size, and the length that is needed
 * to grow while mounted. It takes the longer of those that use at most half of the free `room`, and never less than the
 * minimum.
 */
function journalFor(
  { journalBlocks, oldSuperblock, tuning }: Design,
  blocks: number,
  geometry: ExtGeometry,
  room: number,
): number {
  const usual = JOURNAL_SIZES.find(([below]) => (tuning ? geometry.blockCount : blocks) < below)![1];
  if (!oldSuperblock) return journalBlocks ?? usual;
  const forGrowth = journalNeededToGrow(geometry.stored.reserved_gdt_blocks);
  const kept = Math.min(usual, journalBlocks ?? usual);
  return Math.max(FEWEST_JOURNAL_BLOCKS, ...[kept, forGrowth].filter((length) => 2 * length <= room));
}

/** Reduces the reserved descriptor blocks of a rebuilt image, if its journal is too short to grow with that many. */
function limitReservedDescriptors(geometry: ExtGeometry, journalBlocks: number): ExtGeometry {
  const maximum = smallestPassing(0, journalBlocks, (reserved) => journalNeededToGrow(reserved) > journalBlocks) - 1;
  const { stored, backupGroups } = geometry;
  return stored.reserved_gdt_blocks > maximum
    ? new ExtGeometry({ ...stored, reserved_gdt_blocks: maximum }, backupGroups)
    : geometry;
}

function journalWarnings(
  { features, oldSuperblock, journalBlocks = 0, blockSize }: Design,
  newJournalBlocks: number,
): string[] {
  if (newJournalBlocks === 0 && features.has("has_journal"))
    return [
      `was made without a journal; to get a journal, make the image at least ${MIN_BLOCKS_FOR_JOURNAL} blocks long`,
    ];
  if (!oldSuperblock || !features.has("has_journal") || newJournalBlocks >= journalBlocks) return [];
  return [
    `its journal has shrunk from ${roughSize(journalBlocks * blockSize)} to ${roughSize(newJournalBlocks * blockSize)}`,
  ];
}

export function layout(request: LayoutRequest, chosen: Design): PlannedLayout {
  const { blockSize, blocks, demand } = request;
  const isFitted = request.isFitted;
  const { tuning, oldSuperblock } = chosen;
  const mayOmitJournal =
    !isFitted && !oldSuperblock && (tuning !== undefined || generationOf(chosen.features) === "ext4");
  const isTooSmall = mayOmitJournal && blocks < MIN_BLOCKS_FOR_JOURNAL && chosen.journalBlocks === undefined;
  const hasJournal = chosen.features.has("has_journal") && !isTooSmall;
  // mke2fs keeps fast_commit, which takes effect when a journal is added later.
  const dropped = hasJournal ? [] : JOURNAL_FEATURES.filter((feature) => !tuning || feature !== "fast_commit");
  const kept = [...chosen.features].filter((feature) => !dropped.includes(feature));
  const design = { ...chosen, features: new Set(kept) };
  const usual = geometryFor(request, design);
  const { features } = usual;

  const left = blocksAfterMetadata(usual) - spareBlocks(usual, isFitted);
  const logBlocks = hasJournal ? journalFor(design, blocks, usual, left - demand.blocks) : 0;
  const geometry = oldSuperblock && hasJournal ? limitReservedDescriptors(usual, logBlocks) : usual;
  const fastCommitBlocks = features.has("fast_commit") ? Math.floor(logBlocks / 64) : 0;
  const orphanBlocks = features.has("orphan_file") ? clamp(Math.floor(geometry.blockCount / 4096), 32, 512) : 0;
  const systemFileBlocks = sum([logBlocks + fastCommitBlocks, orphanBlocks], (count) =>
    contentBlocks([{ start: 0, count }], blockSize, features, blockMapShape(blockSize)),
  );
  const inodes = geometry.stored.inodes_count;
  const freeInodes = inodes - RESERVED_INODES - Number(orphanBlocks > 0);
  const needed = inodes - freeInodes + demand.files + demand.directories;
  if (tuning?.inodes !== undefined && needed > inodes)
    throw refusal("ENOSPC", `${inodes} inodes are too few, because the content needs ${needed}; give more with -N`);

  const plan = {
    design,
    geometry,
    journalBlocks: logBlocks + fastCommitBlocks,
    fastCommitBlocks,
    orphanBlocks,
  };
  return {
    inodes,
    formatName: generationOf(features),
    notes: journalWarnings(chosen, plan.journalBlocks),
    holds: holdsWithin(freeInodes, left - systemFileBlocks),
    write: (disk, now, entropy) => writeFileSystem(disk, { ...plan, now, entropy }),
    finish: (disk) => writeBackups(disk, geometry),
  };
}
