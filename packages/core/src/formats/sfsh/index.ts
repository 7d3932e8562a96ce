// sfsh/: an ext2-like design with checksums. It is the default format.
import { countOf } from "../../base/bitset";
import { unsupported } from "../../base/errors";
import type { Disk } from "../../device/disk";
import { wholeBitmapAllocator } from "../../parts/allocation/allocator";
import { bitmapBlocks, StoredBitmap } from "../../parts/allocation/bitmap";
import type { Context } from "../../parts/context";
import { InodeTable } from "../../parts/inodes/inode-table";
import {
  requireBlockSize,
  requireGeometry,
  requireOrderedRegions,
  StoredStruct,
} from "../../parts/superblock/stored-struct";
import type { CheckedUsage } from "../../seam/capabilities";
import type { Content, FileSystem, Region } from "../../seam/file-system";
import type { Format } from "../../seam/format";
import type { Inode } from "../../seam/inode";
import type { Report } from "../../seam/problem";
import { sfshProblems } from "../../wording/findings/teaching-formats";
import { SfshContent } from "./content";
import { SfshDirectory } from "./directory";
import { CONVENTIONS, layout, limitsFor, shapeFor, sizing, updateSuperblockChecksum } from "./geometry";
import { checksumBefore, codecFor } from "./inode";
import {
  BLOCK_SIZES,
  CHECKSUMS,
  FEATURE_CHECKSUMS,
  INODE,
  MAGIC,
  ON_ERROR_READ_ONLY,
  ROOT,
  STATE_CLEAN,
  STATE_ERRORS,
  SUPERBLOCK,
  VERSION,
} from "./structs";
import { betterSuperblock } from "./superblock";

const { fields } = SUPERBLOCK;

type Superblock = StoredStruct<typeof fields>;

/**
 * An unknown version is refused as unsupported. If the checksum is also wrong, the version is probably damaged, so only
 * the checksum is reported.
 */
function checkSuperblock(superblock: Superblock, report: Report): void {
  const { version, features, checksum } = superblock.read();
  const site = { field: "checksum", expected: checksumBefore(fields.checksum, superblock.view()) };
  if (features & FEATURE_CHECKSUMS && checksum !== site.expected) {
    report({
      code: "checksum-wrong",
      message: sfshProblems.superblockChecksum(),
      site,
      remedy: "allocation",
    });
  } else if (version !== VERSION) {
    throw unsupported(`is sfsh version ${version}, and this release reads only version ${VERSION}`);
  }
}

function auditState(superblock: Superblock, report: Report): void {
  const { state, mount_count, max_mount_count } = superblock.read();
  if (state === STATE_ERRORS) {
    const message = sfshProblems.errorsRecorded();
    report({
      code: "errors-recorded",
      message,
      site: { field: "state", expected: STATE_CLEAN },
      remedy: "mark-checked",
      warning: true,
    });
  }
  if (max_mount_count > 0 && mount_count >= max_mount_count) {
    const message = sfshProblems.checkDue(mount_count, max_mount_count);
    const site = { field: "mount_count", expected: { least: 0, most: max_mount_count - 1 } };
    report({ code: "check-due", message, site, remedy: "mark-checked", warning: true });
  }
}

function open(disk: Disk, report: Report): FileSystem {
  const { blockSize } = disk;
  const superblock = new StoredStruct(disk, SUPERBLOCK, 0);
  checkSuperblock(superblock, report);
  const stored = superblock.read();
  const { total_blocks: blockCount, total_inodes: inodeCount } = stored;
  const checksums = (stored.features & FEATURE_CHECKSUMS) !== 0;
  const inodeBitmap = StoredBitmap.at(disk, stored.inode_bitmap_start);
  const inodes = new InodeTable({
    disk,
    codec: codecFor(report, checksums),
    firstBlock: stored.inode_table_start,
    numbers: { start: ROOT, count: inodeCount - ROOT },
    bitmap: inodeBitmap,
    onChange: (_, change) => superblock.adjust(fields.free_inodes, -change),
  });
  const bitmap = (of: "block" | "inode", start: number, end: number): Region => ({
    name: `${of} bitmap`,
    role: `${of}-bitmap`,
    firstBit: 0,
    start,
    count: end - start,
  });
  const blockBits = bitmap("block", stored.block_bitmap_start, stored.inode_bitmap_start);
  const inodeBits = bitmap("inode", stored.inode_bitmap_start, stored.inode_table_start);
  const table = inodes.region(stored.data_blocks_start - stored.inode_table_start);
  const regions = [superblock.region("superblock", 1), blockBits, inodeBits, table];
  requireOrderedRegions(regions, blockCount, {
    [blockBits.name]: ["block_bitmap_start", "inode_bitmap_start"],
    [inodeBits.name]: ["inode_bitmap_start", "inode_table_start"],
    [table.name]: ["inode_table_start", "data_blocks_start"],
  });
  requireGeometry(inodeCount > ROOT, sfshProblems.geometryTooFewInodes(inodeCount), "total_inodes");
  requireGeometry(
    blockBits.count >= bitmapBlocks(blockCount, blockSize),
    sfshProblems.geometryTooManyBlocks(blockCount),
    "total_blocks",
  );
  requireGeometry(
    inodeBits.count >= bitmapBlocks(inodeCount, blockSize) && table.count * blockSize >= inodeCount * INODE.size,
    sfshProblems.geometryTooManyInodes(inodeCount),
    "total_inodes",
  );

  const blocks = wholeBitmapAllocator(
    disk,
    { bitmapAt: blockBits.start, blockCount, regions },
    { onChange: ({ count }, used) => superblock.adjust(fields.free_blocks, used ? -count : count) },
  );
  const context: Context = { disk, report, blockCount, blocks };
  const limits = limitsFor(blockSize);
  const shape = shapeFor(blockSize);
  const counted = new Set<number>();
  const content = (inode: Inode): Content => new SfshContent(context, inode, shape, counted);
  const constants = { version: VERSION, blocks_per_group: blockCount, inodes_per_group: inodeCount };
  const freeCounts = (usage: CheckedUsage): { free_blocks: number; free_inodes: number } => ({
    free_blocks: countOf(usage.blocks, false, 0, blockCount),
    free_inodes: countOf(usage.inodes, false, ROOT, inodeCount),
  });
  return {
    limits,
    conventions: CONVENTIONS,
    blockCount,
    root: ROOT,
    inodes,
    blocks,
    regions: () => regions,
    content,
    directory: (inode) => new SfshDirectory(context, inode, content(inode), limits.maxFileSize),
    checking: {
      hasInodeChecksums: checksums,
      audit(usage) {
        superblock.expect(report, constants);
        superblock.expectCounts(report, freeCounts(usage), {
          free_blocks: blocks.freeCount(),
          free_inodes: inodes.freeCount(),
        });
        if (inodeBitmap.find(false, 0, ROOT) < ROOT) {
          report({
            code: "inode-unmarked",
            message: sfshProblems.reservedInodeUnmarked(),
            site: { label: inodeBits.name, position: inodeBits.start * blockSize, found: "free", expected: "used" },
            remedy: "allocation",
          });
        }
        auditState(superblock, report);
      },
    },
    repairing: {
      recount(usage) {
        superblock.write({ ...constants, ...freeCounts(usage) });
        inodeBitmap.fill(0, ROOT, true);
      },
      markChecked: () => superblock.write({ state: STATE_CLEAN, mount_count: 0 }),
    },
    mountState: {
      noteMounted(now) {
        superblock.adjust(fields.mount_count, 1);
        superblock.write({ last_mount_time: now.seconds });
      },
      noteErrors() {
        superblock.write({ state: STATE_ERRORS });
        return stored.error_behavior === ON_ERROR_READ_ONLY ? "read-only" : "go on";
      },
    },
    writing: {
      flush() {
        if (superblock.changed && checksums) updateSuperblockChecksum(superblock.edit());
        superblock.changed = false;
      },
    },
  };
}

export const sfsh: Format = {
  name: "sfsh",
  description: 'the ext2-like "Simple Filesystem" design',
  blockSizes: BLOCK_SIZES,
  defaultBlockSize: 4096,
  settings: ["features"],
  superblock: { struct: SUPERBLOCK, position: 0, magics: [MAGIC], blockCount: "total_blocks" },
  checksumFeature: CHECKSUMS,
  probe: (superblock) => fields.magic.get(superblock) === MAGIC,
  blockSizeOf: (superblock) => requireBlockSize(fields.block_size.get(superblock), BLOCK_SIZES),
  betterSuperblock,
  open,
  sizing,
  layout,
};
