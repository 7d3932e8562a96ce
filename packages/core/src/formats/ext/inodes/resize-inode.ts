import { copyOf, isZero } from "../../../base/buffers";
import { sum } from "../../../base/quantities";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { type ExtContext, hasFlag, setFlag } from "../context";
import { Geometry } from "../groups/geometry";
import { blockMapShape } from "../mapping/content";
import { BLOCK_AREA, INODE } from "../structs";

/**
 * Inode 7 holds the blocks that are kept for the descriptor table to grow into. Its double indirect block lists them,
 * and each of them lists its own backups, so that to an old checker they are simply a file's blocks.
 */
function expectedLists(geometry: Geometry): { slot: number; block: number; backups: number[] }[] {
  const reserved = geometry.headOf(0).find((part) => part.kind === "reserved");
  const groups = geometry.groupsWithBackups();
  return Array.from({ length: reserved?.count ?? 0 }, (_, index) => ({
    slot: (geometry.descriptorBlocks + index) % (geometry.blockSize / 4),
    block: reserved!.start + index,
    backups: groups.map((group) => reserved!.start + index + group * geometry.blocksPerGroup),
  }));
}

function blocksHeld(lists: ReturnType<typeof expectedLists>): number {
  return 1 + sum(lists, ({ backups }) => 1 + backups.length);
}

export function writeResizeInode({ disk, blocks, geometry }: ExtContext, inode: Inode): void {
  const shape = blockMapShape(disk.blockSize);
  const top = blocks.allocate(1, 2).start;
  const lists = expectedLists(geometry);
  disk.blank(top);
  for (const { slot, block, backups } of lists) {
    shape.pointers.setAt(disk.edit(top), slot, block);
    if (backups.length > 0 || !isZero(disk.view(block))) disk.blank(block);
    backups.forEach((backup, index) => shape.pointers.setAt(disk.edit(block), index, backup));
  }
  setFlag(inode.raw, "extents", false);
  BLOCK_AREA.slice(inode.raw).fill(0);
  INODE.fields.double_indirect.set(inode.raw, top);
  inode.blocks = blocksHeld(lists);
  inode.size = shape.roots.at(-1)!.logical * disk.blockSize;
}

export function resizeInodeFault({ disk, geometry, features }: ExtContext, inode: Inode): string | undefined {
  const others = copyOf(inode.raw);
  const top = INODE.fields.double_indirect.get(others);
  INODE.fields.double_indirect.set(others, 0);
  const hasOtherPointers = !isZero(BLOCK_AREA.slice(others));
  if (!features.has("resize_inode")) {
    const mode = INODE.fields.mode.get(inode.raw);
    if (mode !== 0 && typeOfMode(mode) !== "file") return "is the resize inode, and is no regular file";
    const isUsed = top !== 0 || hasOtherPointers || inode.blocks !== 0 || geometry.stored.reserved_gdt_blocks > 0;
    return isUsed ? "is the resize inode, and blocks are reserved for it though its feature is off" : undefined;
  }
  const { pointers } = blockMapShape(disk.blockSize);
  const lists = expectedLists(geometry);
  // There may be a thousand, which are not worth a place in the cache.
  const list = Buffer.allocUnsafe(disk.blockSize);
  const isListed = ({ slot, block, backups }: (typeof lists)[number]): boolean => {
    if (pointers.at(disk.view(top), slot) !== block) return false;
    disk.read(list, block * disk.blockSize);
    return (
      backups.every((backup, index) => pointers.at(list, index) === backup) && isZero(list.subarray(4 * backups.length))
    );
  };
  const listsNoMore = (): boolean =>
    Array.from({ length: pointers.length }, (_, slot) => pointers.at(disk.view(top), slot)).filter(Boolean).length ===
    lists.length;
  const isFile = inode.links > 0 && typeOfMode(INODE.fields.mode.get(inode.raw)) === "file";
  const isSound =
    isFile && !hasOtherPointers && top > 0 && top < geometry.blockCount && lists.every(isListed) && listsNoMore();
  if (!isSound) return "is the resize inode, and does not list the reserved descriptor blocks";
  const isSized =
    inode.blocks === blocksHeld(lists) && lists.every(({ slot }) => inode.size >= (slot * disk.blockSize ** 2) / 4);
  if (!isSized || hasFlag(inode.raw, "extents"))
    return "is the resize inode, and its size, flags or block count are wrong";
  return features.has("meta_bg") ? "is the resize inode, which cannot go with meta_bg" : undefined;
}

/** Whether a block is the top of a resize inode, as it lists each reserved descriptor block in its place. */
export function isResizeList({ disk, geometry }: ExtContext, block: number): boolean {
  const first = geometry.headOf(0).find((part) => part.kind === "reserved");
  const slot = geometry.descriptorBlocks % (disk.blockSize / 4);
  if (disk.view(block).readUInt32LE(4 * slot) !== first?.start) return false;
  return expectedLists(geometry).every((list) => disk.view(block).readUInt32LE(4 * list.slot) === list.block);
}
