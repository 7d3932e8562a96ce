// ext/: ext2, ext3 and ext4, which are one format with different features. `parts.ts` wires the folders together.
import { KIB, MIB } from "../../base/quantities";
import { requireGeometry } from "../../parts/superblock/stored-struct";
import type { Format } from "../../seam/format";
import { featuresIn, type Generation, generationOf } from "./features";
import { ExtFileSystem } from "./file-system";
import { backupSuperblock } from "./groups/backups";
import { LARGEST_LOG_BLOCK_SIZE } from "./groups/geometry";
import { betterSuperblock } from "./groups/superblock-inference";
import { recover } from "./journal/recovery";
import { designFor } from "./making/design";
import { layout } from "./making/layout";
import { sizing } from "./making/sizing";
import { resizer } from "./resizing";
import { MAGIC, SUPERBLOCK, SUPERBLOCK_POSITION } from "./structs";

const { fields } = SUPERBLOCK;
const BLOCK_SIZES = [1024, 2048, 4096];
/** Below this, 4 KiB blocks would give too much of the image to the journal. */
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
    blockSizeOf(superblock) {
      const log = fields.log_block_size.get(superblock);
      requireGeometry(log <= LARGEST_LOG_BLOCK_SIZE, `gives a block size of 2^${10 + log}`, "log_block_size", {
        least: 0,
        most: LARGEST_LOG_BLOCK_SIZE,
      });
      return KIB << log;
    },
    betterSuperblock,
    backupSuperblock,
    recover,
    open: (disk, report) => ExtFileSystem.open(disk, report),
    sizing: (blockSize, settings, like) => sizing(designFor(generation, blockSize, settings, like)),
    layout: (request) => layout(request, designFor(generation, request.blockSize, request.settings, request.like)),
    resizer,
  };
}

export const ext2 = formatFor("ext2", "Linux's second extended file system");
export const ext3 = formatFor("ext3", "ext2 with a journal");
export const ext4 = formatFor("ext4", "ext3 with extents, flexible groups, 64-bit fields and checksums");
