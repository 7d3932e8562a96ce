import { KIB, MIB } from "../../base/quantities";
import { type Readable, readBytes } from "../../device/device";
import { Disk } from "../../device/disk";
import { requireGeometry, StoredStruct } from "../../parts/stored-struct";
import type { Format } from "../../seam/format";
import { ignoreDamage, stopAtDamage } from "../../seam/problem";
import { setFeature } from "./context";
import { featuresIn, type Generation, generationOf } from "./features";
import { ExtFileSystem } from "./file-system";
import { layout } from "./layout";
import { chosenFeatures } from "./settings";
import { sizing } from "./sizing";
import { MAGIC, SUPERBLOCK, SUPERBLOCK_POSITION } from "./structs";

const { fields } = SUPERBLOCK;
const BLOCK_SIZES = [1024, 2048, 4096];
const LARGEST_LOG_BLOCK_SIZE = 6;
/** Below this, 4 KiB blocks would give too much of the image to the journal. */
const SMALL_BLOCKS_BELOW = 32 * MIB;

/** Does what the kernel would at a mount: replays the journal, then finishes with the orphans. */
function recover(disk: Disk): boolean {
  if (!featuresIn(new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION).read()).has("needs_recovery")) return false;
  // Until the replay, checksums and counts may be those of a half-written state.
  const before = ExtFileSystem.open(disk, ignoreDamage);
  if (before.context.features.has("has_journal")) before.journal().replay(before.blockCount);
  const after = ExtFileSystem.open(disk, stopAtDamage);
  if (!after.unsupported?.checking) {
    after.orphans.release();
    after.groups.writeTotals();
  }
  setFeature(after.context.superblock, "needs_recovery", false);
  after.flush();
  return true;
}

/** Looks where the second group starts, if groups have their usual size. */
function adviceWithoutSuperblock(device: Readable): string | undefined {
  for (const blockSize of BLOCK_SIZES) {
    const block = 8 * blockSize + Number(blockSize === KIB);
    if ((block + 1) * blockSize > device.size) continue;
    const backup = readBytes(device, block * blockSize, SUPERBLOCK.size);
    if (fields.magic.get(backup) === MAGIC && fields.blocks_per_group.get(backup) === 8 * blockSize)
      return `has lost its ext superblock, but holds a backup; restore that with e2fsck -b ${block} -B ${blockSize}`;
  }
  return undefined;
}

function formatFor(generation: Generation, description: string): Format {
  return {
    name: generation,
    description,
    blockSizes: BLOCK_SIZES,
    defaultBlockSize: 4096,
    blockSizeForImage: (size) => (size < SMALL_BLOCKS_BELOW ? 1024 : 4096),
    settings: ["label", "uuid", "reserve", "features"],
    superblock: { struct: SUPERBLOCK, position: SUPERBLOCK_POSITION },
    probe: (superblock) =>
      fields.magic.get(superblock) === MAGIC && generationOf(featuresIn(SUPERBLOCK.read(superblock))) === generation,
    blockSizeOf(superblock) {
      const log = fields.log_block_size.get(superblock);
      requireGeometry(log <= LARGEST_LOG_BLOCK_SIZE, `gives a block size of 2^${10 + log}`);
      return KIB << log;
    },
    adviceWithoutSuperblock,
    recover,
    open: (disk, report) => ExtFileSystem.open(disk, report),
    sizing: (blockSize, settings) => sizing(blockSize, chosenFeatures(generation, settings)),
    layout: (request) => layout(request, chosenFeatures(generation, request.settings)),
  };
}

export const ext2 = formatFor("ext2", "Linux's second extended file system");
export const ext3 = formatFor("ext3", "ext2 with a journal");
export const ext4 = formatFor("ext4", "ext3 with extents, flexible groups, 64-bit fields and checksums");
