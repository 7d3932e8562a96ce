import { RunSet } from "../../../base/run-set";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { type ExtContext, hasFlag, type OwnFault, setFeature } from "../context";
import { resizeInodeFault, writeResizeInode } from "../inodes/resize-inode";
import { blankLike, rewrite, soundClaims } from "../inodes/system-files";
import { journalFault, rebuildJournal } from "../journal/journal-inode";
import { blockMapShape } from "../mapping/content";
import type { ExtParts } from "../parts";
import { INODE, QUOTA_INODES, RESERVED_INODES } from "../structs";

const { fields } = INODE;
const { badBlocks, bootLoader, resize, journal } = RESERVED_INODES;

function isInService({ geometry: { firstInode, stored }, features }: ExtContext, number: number): boolean {
  const isQuota = features.has("quota") && [stored.usr_quota_inum, stored.grp_quota_inum].includes(number);
  return (
    number >= firstInode || number === bootLoader || isQuota || (number === journal && features.has("has_journal"))
  );
}

/** What is wrong with the fields of an inode that belongs to the format. */
export function reservedInodeFault(fs: ExtParts, inode: Inode): string | undefined {
  const { context } = fs;
  const { geometry, disk } = context;
  const { number, raw } = inode;
  const mode = fields.mode.get(raw);
  const dtime = fields.dtime.get(raw);
  if (dtime > 0 && dtime < geometry.stored.inodes_count) return "is reserved, but is linked into the orphan list";
  const isValue = number >= geometry.firstInode && hasFlag(raw, "ea_inode");
  if (!isValue && (["index", "casefold", "inline_data", "encrypted"] as const).some((flag) => hasFlag(raw, flag)))
    return "is reserved, and has a flag that it may not have";
  if (number === badBlocks)
    return mode + inode.uid + inode.gid + inode.links + fields.file_acl.get(raw) > 0 || hasFlag(raw, "extents")
      ? "lists bad blocks, but has a mode, an owner or a flag"
      : undefined;
  if (!hasFlag(raw, "extents") && inode.size > blockMapShape(disk.blockSize).maxBlocks * disk.blockSize)
    return `is reserved, and has the impossible size ${inode.size}`;
  if (fields.file_acl.get(raw) + fields.file_acl_high.get(raw) > 0 && !isValue)
    return "is reserved, but names an attribute block";
  if (number === resize) return resizeInodeFault(context, inode);

  const isQuota = QUOTA_INODES.includes(number);
  const hasLinks = inode.links > 0 && (isQuota || number === journal);
  const isUsed = mode !== 0 || hasLinks || (isQuota && fields.direct.at(raw, 0) !== 0);
  if (typeOfMode(mode) === "directory" || (isUsed && !isInService(context, number)))
    return "is reserved, but is in use";
  let [held, end] = [0, 0];
  fs.content(inode).walk({
    data: (run) => ([held, end] = [held + run.count, run.logical + run.count]),
    mapping: () => ++held > 0,
  });
  return held === inode.blocks && (end - 1) * disk.blockSize <= inode.size
    ? undefined
    : `is reserved, and its size or block count does not match its ${held} blocks`;
}

function rebuildResizeInode(fs: ExtParts, old: Inode): string {
  const { superblock, geometry, features, blocks, disk, blockCount } = fs.context;
  const top = fields.double_indirect.get(old.raw);
  const firstReserved = geometry.headOf(0).find(({ kind }) => kind === "reserved")?.start;
  const listsThem = top > 0 && top < blockCount && !fs.context.isFixed(top) && firstReserved !== undefined;
  if (listsThem && disk.view(top).includes(Buffer.from(Uint32Array.of(firstReserved).buffer))) blocks.release(top, 1);
  const isWanted =
    !features.has("meta_bg") &&
    features.has("sparse_super") &&
    (features.has("resize_inode") || firstReserved !== undefined);
  setFeature(superblock, "resize_inode", isWanted);
  if (!isWanted) {
    superblock.write({ reserved_gdt_blocks: 0 });
    fs.inodes.clear(resize);
    return "go without the resize inode";
  }
  const inode = blankLike(old);
  writeResizeInode(fs.context, inode);
  fs.inodes.write(inode);
  return "make the resize inode anew";
}

function rebuild(fs: ExtParts, inode: Inode, taken: RunSet): string {
  const { context } = fs;
  const { number } = inode;
  if (number === resize) return rebuildResizeInode(fs, inode);
  if (number === journal && isInService(context, number)) return rebuildJournal(fs, taken);
  const { runs, mapping } = soundClaims(fs, inode, taken);
  const isKept = runs.length > 0 && (number === badBlocks || isInService(context, number));
  for (const span of number === journal ? runs : []) context.blocks.release(span.start, span.count);
  for (const { block } of runs.length > 0 ? mapping : []) context.blocks.release(block, 1);
  if (!isKept) {
    fs.inodes.clear(number);
    return `clear the reserved inode ${number}`;
  }
  const heldBytes = (runs.at(-1)!.logical + runs.at(-1)!.count) * context.disk.blockSize;
  rewrite(fs, inode, runs, Math.abs(inode.size - heldBytes) < context.disk.blockSize ? inode.size : heldBytes);
  return `write the reserved inode ${number} anew, from the blocks that can be its own`;
}

/** The reserved inodes that must be written anew. They are reported as they are checked, or as their blocks are. */
export function reservedInodeMends(fs: ExtParts): NonNullable<OwnFault["mend"]>[] {
  const { geometry, features } = fs.context;
  const reserved = Array.from({ length: geometry.firstInode - 1 }, (_, index) => index + 1);
  const others = features.has("orphan_file") ? [geometry.stored.orphan_file_inum] : [];
  // The journal comes first, so that it keeps a block that another claims too.
  const numbers = new Set([journal, resize, ...reserved, ...others]);
  const taken = new RunSet();
  return [...numbers].flatMap((number) => {
    const inode = number === RESERVED_INODES.root ? undefined : fs.inodes.read(number);
    if (!inode) return [];
    const before = RunSet.of(taken.spans());
    const isBroken =
      !soundClaims(fs, inode, taken).isWhole ||
      reservedInodeFault(fs, inode) !== undefined ||
      (number === journal && isInService(fs.context, number) && journalFault(fs) !== undefined);
    return isBroken ? [() => rebuild(fs, inode, before)] : [];
  });
}
