import { copyOf } from "../../base/buffers";
import { roundUp } from "../../base/quantities";
import { type Readable, readBytes } from "../../device/device";
import { inferredSuperblock, weighSuperblock } from "../../parts/superblock/better-superblock";
import type { BetterSuperblock, Recognition } from "../../seam/format";
import { CLUES } from "../../wording/evidence";
import { edfsProblems } from "../../wording/findings/teaching-formats";
import { type Edition, EDITIONS } from "./editions";
import { contradicts } from "./recognition";
import { BLOCK_SIZES, HEAD_BYTES, INODE, ROOT, SUPERBLOCK, SUPERBLOCK_POSITION, TYPE_DIRECTORY } from "./structs";

/**
 * Looks for a wrong field in the geometry. The evidence is that the regions are adjacent, that the size of the inode
 * table is stored twice, and that the root inode must be a directory.
 */
function betterGeometry(device: Readable, bytes: Buffer): BetterSuperblock | undefined {
  const stored = SUPERBLOCK.read(bytes);
  const firstBoundary = roundUp(HEAD_BYTES, stored.block_size);
  const alternatives = [
    { bitmap_start: firstBoundary },
    { bitmap_size: stored.inode_table_start - stored.bitmap_start },
    { inode_table_start: stored.bitmap_start + stored.bitmap_size },
    { inode_table_size: stored.inode_table_n_inodes * INODE.size },
    { root_inumber: ROOT },
    { n_blocks: Math.min(0xffff, Math.floor(device.size / stored.block_size)) },
    ...BLOCK_SIZES.map((block_size) => ({ block_size })),
  ];
  return weighSuperblock(SUPERBLOCK, bytes, alternatives, (values) => {
    const position = values.inode_table_start + values.root_inumber * INODE.size;
    const root =
      position + INODE.size <= device.size ? readBytes(device, position, INODE.size) : Buffer.alloc(INODE.size);
    const rootStart = INODE.fields.blocks.at(root, 0) * values.block_size;
    const tableEnd = values.inode_table_start + values.inode_table_size;
    const regions = [values.bitmap_start, values.bitmap_size, values.inode_table_start, values.inode_table_size];
    const isOrdered =
      values.bitmap_start >= HEAD_BYTES && values.bitmap_start + values.bitmap_size <= values.inode_table_start;
    const isPossible =
      isOrdered &&
      BLOCK_SIZES.includes(values.block_size) &&
      tableEnd <= device.size &&
      regions.every((size) => size > 0 && size % values.block_size === 0);
    return [
      CLUES.layoutPossible(isPossible, 4),
      CLUES.blockCountPossible(
        tableEnd < values.n_blocks * values.block_size && values.n_blocks <= 8 * values.bitmap_size,
        2,
      ),
      CLUES.fillsImage(values.n_blocks * values.block_size === device.size),
      CLUES.rootFound(values.root_inumber > 0 && INODE.fields.type.get(root) === TYPE_DIRECTORY, 2),
      CLUES.bitmapFollowsSuperblock(values.bitmap_start === roundUp(HEAD_BYTES, values.block_size)),
      CLUES.tableFollowsBitmap(values.inode_table_start === values.bitmap_start + values.bitmap_size),
      CLUES.tableFitsCount(values.inode_table_n_inodes * INODE.size === values.inode_table_size),
      CLUES.rootDataFound(rootStart >= tableEnd),
      CLUES.rootDataFirst(rootStart === tableEnd),
    ];
  });
}

/**
 * Returns the stored superblock, its corrected geometry, and the image's real edition. Returns undefined if there is no
 * EdFS magic number.
 */
function examine(
  device: Readable,
): { stored: Buffer; better: BetterSuperblock | undefined; actual: Edition } | undefined {
  if (device.size < HEAD_BYTES) return undefined;
  const stored = readBytes(device, SUPERBLOCK_POSITION, SUPERBLOCK.size);
  const marked = EDITIONS.find(({ magic }) => magic === SUPERBLOCK.fields.magic.get(stored));
  if (!marked) return undefined;
  const better = betterGeometry(device, stored);
  const isWrong = contradicts(marked, device, better?.bytes ?? stored);
  return { stored, better, actual: isWrong ? EDITIONS.find((other) => other !== marked)! : marked };
}

export function recognise(edition: Edition, device: Readable): Recognition | undefined {
  const { actual = edition } = examine(device) ?? {};
  return actual === edition ? { doubts: 0, misfit: () => 0 } : undefined;
}

/** Corrects the geometry, and also the magic number if it is that of the other edition. */
export function betterSuperblock(edition: Edition, device: Readable): BetterSuperblock | undefined {
  const found = examine(device);
  if (found?.actual !== edition) return undefined;
  const { stored, better } = found;
  if (SUPERBLOCK.fields.magic.get(stored) === edition.magic) return better;
  const bytes = copyOf(better?.bytes ?? stored);
  SUPERBLOCK.fields.magic.set(bytes, edition.magic);
  const { step } = inferredSuperblock(SUPERBLOCK, stored, bytes);
  const magic = SUPERBLOCK.fields.magic.hex(stored);
  const message = edfsProblems.wrongEdition(magic, edition.name, better?.step.problem.message);
  return { bytes, step: { ...step, problem: { ...step.problem, message } } };
}
