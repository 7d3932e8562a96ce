import { copyOf, isZero } from "../../../base/buffers";
import { sum } from "../../../base/quantities";
import type { Statement } from "../../../base/statement";
import type { Inodes } from "../../../seam/file-system";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { resizeInodeProblems } from "../../../wording/findings/ext-inodes";
import { extInodeRepairs } from "../../../wording/repairs/ext";
import { type ExtContext, hasFlag, type OwnFault, setFlag } from "../context";
import { ExtGeometry } from "../groups/geometry";
import { blockMapShape } from "../mapping/content";
import { BLOCK_AREA, INODE, RESERVED_INODES } from "../structs";

/**
 * Inode 7 holds the blocks that are kept for the descriptor table to grow into. Its double indirect block lists them,
 * and each of them lists its own backups, so that to an old checker they are simply a file's blocks.
 */
function expectedLists(geometry: ExtGeometry): { slot: number; block: number; backups: number[] }[] {
  const reserved = geometry.groupHeaderOf(0).find((part) => part.kind === "reserved");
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

export function writeResizeInode(
  { disk, blocks, geometry }: ExtContext,
  inode: Inode,
  top = blocks.allocate(1, 2).start,
): void {
  const shape = blockMapShape(disk.blockSize);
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

function slotsOf({ disk }: ExtContext, top: number): number[] {
  const { pointers } = blockMapShape(disk.blockSize);
  const bytes = disk.view(top);
  return Array.from({ length: pointers.length }, (_, slot) => pointers.at(bytes, slot));
}

function isExactList(slots: readonly number[], lists: ReturnType<typeof expectedLists>): boolean {
  return lists.every(({ slot, block }) => slots[slot] === block) && slots.filter(Boolean).length === lists.length;
}

/**
 * make_ext4fs, which builds OpenWrt's images, fills the slots from 0 instead of starting at the slot that belongs to
 * the first reserved block. So the first slots repeat other reserved blocks, and the same number are missing at the
 * end. e2fsck accepts such a list if its first quarter is in place, and the kernel reads it only to grow a mounted file
 * system.
 */
function isShiftedList(slots: readonly number[], lists: ReturnType<typeof expectedLists>): boolean {
  const reserved = new Set(lists.map(({ block }) => block));
  return (
    slots.every((block, slot) => (slot < lists.length ? reserved.has(block) : block === 0)) &&
    lists.every(
      ({ slot, block }, index) => slots[slot] === block || (slot >= lists.length && index >= lists.length / 4),
    )
  );
}

/** A warning for the list that make_ext4fs writes. Its remedy rewrites the list in the same block. */
export function shiftedResizeListFaults(context: ExtContext, inodes: Inodes): OwnFault[] {
  const inode = context.features.has("resize_inode") ? inodes.read(RESERVED_INODES.resize) : undefined;
  const top = inode ? INODE.fields.double_indirect.get(inode.raw) : 0;
  if (!inode || top === 0 || top >= context.blockCount) return [];
  if (isExactList(slotsOf(context, top), expectedLists(context.geometry)) || resizeInodeFault(context, inode))
    return [];
  const message = resizeInodeProblems.shiftedList();
  const repair = (): Statement => {
    writeResizeInode(context, inode, top);
    inodes.write(inode);
    return extInodeRepairs.resizeList();
  };
  const site = { label: "resize inode's list", position: top * context.disk.blockSize };
  return [{ problem: { code: "inode-invalid", message, site, remedy: "settings", warning: true }, repair }];
}

export function resizeInodeFault(context: ExtContext, inode: Inode): Statement | undefined {
  const { disk, geometry, features } = context;
  const others = copyOf(inode.raw);
  const top = INODE.fields.double_indirect.get(others);
  INODE.fields.double_indirect.set(others, 0);
  const hasOtherPointers = !isZero(BLOCK_AREA.slice(others));
  if (!features.has("resize_inode")) {
    const mode = INODE.fields.mode.get(inode.raw);
    if (mode !== 0 && typeOfMode(mode) !== "file") return resizeInodeProblems.type(mode);
    const isUsed = top !== 0 || hasOtherPointers || inode.blocks !== 0 || geometry.stored.reserved_gdt_blocks > 0;
    return isUsed ? resizeInodeProblems.featureOff() : undefined;
  }
  const { pointers, roots } = blockMapShape(disk.blockSize);
  const lists = expectedLists(geometry);
  // There may be a thousand lists, so they are read without the block cache.
  const list = Buffer.allocUnsafe(disk.blockSize);
  const listsBackups = ({ block, backups }: (typeof lists)[number]): boolean => {
    disk.read(list, block * disk.blockSize);
    return (
      backups.every((backup, index) => pointers.at(list, index) === backup) && isZero(list.subarray(4 * backups.length))
    );
  };
  const isFile = inode.links > 0 && typeOfMode(INODE.fields.mode.get(inode.raw)) === "file";
  const slots = isFile && !hasOtherPointers && top > 0 && top < geometry.blockCount ? slotsOf(context, top) : undefined;
  if (!slots || !(isExactList(slots, lists) || isShiftedList(slots, lists)) || !lists.every(listsBackups))
    return resizeInodeProblems.wrongList();
  // The backups count as the inode's data blocks. The last one may start exactly at the inode's size.
  const backupCount = lists[0]?.backups.length ?? 0;
  const lastLogical = roots.at(-2)!.logical + slots.findLastIndex(Boolean) * pointers.length + backupCount - 1;
  const smallestSize = backupCount === 0 ? 0 : lastLogical * disk.blockSize;
  if (inode.blocks !== blocksHeld(lists)) return resizeInodeProblems.blockCount(inode.blocks, blocksHeld(lists));
  if (inode.size < smallestSize) return resizeInodeProblems.size(inode.size, smallestSize);
  if (hasFlag(inode.raw, "extents")) return resizeInodeProblems.extentsFlag();
  return features.has("meta_bg") ? resizeInodeProblems.withMetaGroups() : undefined;
}

/** Whether a block is a resize inode's double indirect block, with each reserved descriptor block in the right slot. */
export function isResizeList({ disk, geometry }: ExtContext, block: number): boolean {
  const first = geometry.groupHeaderOf(0).find((part) => part.kind === "reserved");
  const slot = geometry.descriptorBlocks % (disk.blockSize / 4);
  if (disk.view(block).readUInt32LE(4 * slot) !== first?.start) return false;
  return expectedLists(geometry).every((list) => disk.view(block).readUInt32LE(4 * list.slot) === list.block);
}
