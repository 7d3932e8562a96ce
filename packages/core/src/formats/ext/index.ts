// ext/: ext2, ext3 and ext4, which are one format with different features. `parts.ts` connects the modules in the
// subdirectories, and `file-system.ts` opens an image.
import { MIB } from "../../base/quantities";
import type { Format } from "../../seam/format";
import { featuresIn, type Generation, generationOf } from "./features";
import { ExtFileSystem } from "./file-system";
import { backupSuperblock } from "./groups/backups";
import { blockSizeOf } from "./groups/geometry";
import { betterSuperblock } from "./groups/superblock-inference";
import { recover } from "./journal/recovery";
import { designFor } from "./making/design";
import { layout } from "./making/layout";
import { sizing } from "./making/sizing";
import { resizer } from "./resizing";
import { MAGIC, SUPERBLOCK, SUPERBLOCK_POSITION } from "./structs";

const { fields } = SUPERBLOCK;
const BLOCK_SIZES = [1024, 2048, 4096];
/** Below this size, the journal would take too much of an image with 4 KiB blocks. */
const SMALL_BLOCKS_BELOW = 32 * MIB;

function formatFor(generation: Generation, description: string): Format {
  return {
    name: generation,
    description,
    blockSizes: BLOCK_SIZES,
    defaultBlockSize: 4096,
    blockSizeForImage: (size) => (size < SMALL_BLOCKS_BELOW ? 1024 : 4096),
    settings: ["label", "uuid", "reserve", "features", "inodeSize", "bytesPerInode", "journalSize", "tuning"],
    superblock: { struct: SUPERBLOCK, position: SUPERBLOCK_POSITION, magics: [MAGIC], blockCount: "blocks_count" },
    checksumFeature: "metadata_csum",
    probe: (superblock) =>
      fields.magic.get(superblock) === MAGIC && generationOf(featuresIn(SUPERBLOCK.read(superblock))) === generation,
    blockSizeOf,
    betterSuperblock,
    backupSuperblock,
    recover,
    open: (disk, report) => ExtFileSystem.open(disk, report),
    sizing: (blockSize, settings, like) => sizing(designFor(generation, blockSize, settings, like)),
    layout: (request) =>
      layout(request, designFor(generation, request.blockSize, request.settings, request.oldSuperblock)),
    resizer,
  };
}

export const ext2 = formatFor("ext2", "Linux's second extended file system");
export const ext3 = formatFor("ext3", "ext2 with a journal");
export const ext4 = formatFor("ext4", "ext3 with extents, flexible groups, 64-bit fields and checksums");
