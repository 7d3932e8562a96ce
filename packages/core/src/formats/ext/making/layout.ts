import { refusal } from "../../../base/errors";
import { clamp, leastPassing, roughSize, sum } from "../../../base/quantities";
import { holdsWithin, inodesWanted } from "../../../parts/superblock/planning";
import { ExtGeometry, geometryOf } from "../groups/geometry";
import type { PlannedLayout, LayoutRequest } from "../../../seam/format";
import { type Feature, generationOf } from "../features";
import { writeBackups } from "../groups/superblock-copies";
import { FEWEST_JOURNAL_BLOCKS } from "../journal/journal";
import { blockMapShape } from "../mapping/content";
import { FIRST_ORDINARY_INODE } from "../structs";
import {
  ampleGeometry,
  customaryGeometry,
  fixedBlockCount,
  groupsIn,
  isStarved,
  isWorkable,
  usualInodes,
  withoutRunt,
} from "./counts";
import { writeFileSystem } from "./create";
import type { Design } from "./design";
import { contentBlocks } from "./sizing";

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
const JOURNAL_FEATURES: readonly Feature[] = ["has_journal", "orphan_file", "fast_commit"];
/** The root is among the reserved inodes, and counts in the demand. */
const RESERVED_INODES = FIRST_ORDINARY_INODE - 2;
/** For an image that just fits. */
const SPARE_INODES = 16;

/** Beyond the content: for extents cut at group edges, and for the 2% that the kernel holds back before it writes at all. */
function spareBlocks({ blockCount, groupCount }: ExtGeometry, isTight: boolean): number {
  return 2 * (groupCount - 1) + (isTight ? Math.min(4096, Math.ceil(blockCount / 50)) + 32 : 0);
}

function geometryFor(request: LayoutRequest, design: Design): ExtGeometry {
  const { blockSize, bytesPerInode, tuning, oldSuperblock } = design;
  const usualAt = (blocks: number): number => usualInodes(blocks * blockSize, bytesPerInode);
  if (tuning) return customaryGeometry(design, request.blocks, tuning.inodes ?? Math.floor(usualAt(request.blocks)));
  const reserved = RESERVED_INODES + Number(design.features.has("orphan_file")) + (request.tight ? SPARE_INODES : 0);
  // Groups keep their inodes, as each group that is added later, perhaps by the kernel, gets as many.
  const old = oldSuperblock && geometryOf(oldSuperblock);
  const keptAt = (blocks: number): number =>
    old && (request.tight || !isStarved(old))
      ? old.inodesPerGroup * groupsIn(design, blocks, old.blocksPerGroup)
      : usualAt(blocks);
  // Too few would otherwise be made up for by more and more groups.
  const inodes =
    request.inodes && Math.max(request.inodes, reserved + request.demand.files + request.demand.directories);
  const asked = { ...request, inodes, tight: request.tight && !oldSuperblock && bytesPerInode === undefined };
  return withoutRunt(request.blocks, (blocks) =>
    ampleGeometry(design, blocks, inodesWanted(asked, { usual: keptAt(blocks), reserved })),
  );
}

/** What is left once the groups have their own blocks; nothing, if they cannot. */
function blocksLeftBy(geometry: ExtGeometry): number {
  const { groupCount, features } = geometry;
  if (groupCount < 1 || !isWorkable(geometry, 0) || !isWorkable(geometry, groupCount - 1)) return -Infinity;
  return geometry.blockCount - fixedBlockCount(geometry) - Number(features.has("resize_inode"));
}

/**
 * The journal that a file system needs to grow while mounted. To add a group, Linux logs the reserved descriptor blocks and
 * 6 more, and it allows a transaction a quarter of the journal. The transaction's own descriptor and commit blocks count
 * too: without room for them, Linux 6.1 waits forever.
 */
function journalToGrow(reservedBlocks: number): number {
  const logged = reservedBlocks + 6;
  return 4 * (logged + 2 + Math.ceil(logged / 32));
}

/** In a rebuild, the journal is as long as the old one or as is usual, whichever is less, and gives way to the files. */
function journalFor(
  { journalBlocks, oldSuperblock, tuning }: Design,
  blocks: number,
  geometry: ExtGeometry,
  room: number,
): number {
  const usual = JOURNAL_SIZES.find(([below]) => (tuning ? geometry.blockCount : blocks) < below)![1];
  if (!oldSuperblock) return journalBlocks ?? usual;
  const forGrowth = journalToGrow(geometry.stored.reserved_gdt_blocks);
  const kept = Math.min(usual, journalBlocks ?? usual);
  return Math.max(FEWEST_JOURNAL_BLOCKS, ...[kept, forGrowth].filter((length) => 2 * length <= room));
}

/** Where a rebuilt image has no room for a journal that suits its reserved descriptor blocks, it reserves fewer. */
function growableWith(geometry: ExtGeometry, journalBlocks: number): ExtGeometry {
  const most = leastPassing(0, journalBlocks, (reserved) => journalToGrow(reserved) > journalBlocks) - 1;
  const { stored, backupGroups } = geometry;
  return stored.reserved_gdt_blocks > most
    ? new ExtGeometry({ ...stored, reserved_gdt_blocks: most }, backupGroups)
    : geometry;
}

function notesOn(
  { features, oldSuperblock, journalBlocks = 0, blockSize }: Design,
  newJournalBlocks: number,
): string[] {
  if (newJournalBlocks === 0 && features.has("has_journal"))
    return [`it has no journal, which takes ${FEWEST_BLOCKS_WITH_JOURNAL} blocks or more`];
  if (!oldSuperblock || !features.has("has_journal") || newJournalBlocks >= journalBlocks) return [];
  return [
    `its journal has shrunk from ${roughSize(journalBlocks * blockSize)} to ${roughSize(newJournalBlocks * blockSize)}`,
  ];
}

export function layout(request: LayoutRequest, chosen: Design): PlannedLayout {
  const { blockSize, blocks, tight, demand } = request;
  const { tuning, oldSuperblock } = chosen;
  const mayGoWithout = !tight && !oldSuperblock && (tuning !== undefined || generationOf(chosen.features) === "ext4");
  const isTooSmall = mayGoWithout && blocks < FEWEST_BLOCKS_WITH_JOURNAL && chosen.journalBlocks === undefined;
  const hasJournal = chosen.features.has("has_journal") && !isTooSmall;
  // mke2fs keeps fast_commit, which takes effect when a journal is added later.
  const dropped = hasJournal ? [] : JOURNAL_FEATURES.filter((feature) => !tuning || feature !== "fast_commit");
  const kept = [...chosen.features].filter((feature) => !dropped.includes(feature));
  const design = { ...chosen, features: new Set(kept) };
  const usual = geometryFor(request, design);
  const { features } = usual;

  const left = blocksLeftBy(usual) - spareBlocks(usual, tight);
  const log = hasJournal ? journalFor(design, blocks, usual, left - demand.blocks) : 0;
  const geometry = oldSuperblock && hasJournal ? growableWith(usual, log) : usual;
  const fastCommitBlocks = features.has("fast_commit") ? Math.floor(log / 64) : 0;
  const orphanBlocks = features.has("orphan_file") ? clamp(Math.floor(geometry.blockCount / 4096), 32, 512) : 0;
  const ownFiles = sum([log + fastCommitBlocks, orphanBlocks], (count) =>
    contentBlocks([{ start: 0, count }], blockSize, features, blockMapShape(blockSize)),
  );
  const inodes = geometry.stored.inodes_count;
  const freeInodes = inodes - RESERVED_INODES - Number(orphanBlocks > 0);
  const needed = inodes - freeInodes + demand.files + demand.directories;
  if (tuning?.inodes !== undefined && needed > inodes)
    throw refusal("ENOSPC", `${inodes} inodes are too few, as the content needs ${needed}; give more with -N`);

  const plan = {
    design,
    geometry,
    journalBlocks: log + fastCommitBlocks,
    fastCommitBlocks,
    orphanBlocks,
  };
  return {
    inodes,
    formatName: generationOf(features),
    notes: notesOn(chosen, plan.journalBlocks),
    holds: holdsWithin(freeInodes, left - ownFiles),
    write: (disk, now, entropy) => writeFileSystem(disk, { ...plan, now, entropy }),
    finish: (disk) => writeBackups(disk, geometry),
  };
}
