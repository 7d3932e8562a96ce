import { RunSet } from "../../../base/run-set";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { type ExtContext, hasFlag, type OwnFault, setFeature, setFlag } from "../context";
import { isValueInode } from "../inodes/inode-codec";
import { resizeInodeFault, writeResizeInode } from "../inodes/resize-inode";
import { blankLike, rewrite, soundClaims } from "../inodes/system-files";
import { journalFault, rebuildJournal } from "../journal/journal-inode";
import { blockMapShape, Contents } from "../mapping/content";
import type { ExtParts } from "../parts";
import { FIRST_ORDINARY_INODE, INODE, type INODE_FLAGS, QUOTA_INODES, RESERVED_INODES } from "../structs";
import { valueInodeFault } from "./inode-checks";

const { fields } = INODE;
const { badBlocks, bootLoader, resize, journal } = RESERVED_INODES;

function isInService({ geometry: { firstInode, stored }, features }: ExtContext, number: number): boolean {
  const isQuota = features.has("quota") && [stored.usr_quota_inum, stored.grp_quota_inum].includes(number);
  return (
    number >= firstInode || number === bootLoader || isQuota || (number === journal && features.has("has_journal"))
  );
}

function isOrphanFile({ geometry, features }: ExtContext, number: number): boolean {
  return features.has("orphan_file") && number === geometry.stored.orphan_file_inum;
}

/** The flags that e2fsck rejects on a reserved inode. Which ones it looks at depends on the inode. */
function forbiddenFlags({ features }: ExtContext, number: number): (keyof typeof INODE_FLAGS)[] {
  if (number === badBlocks) return ["casefold", "inline_data"];
  const isRead = number === resize || number === journal || number >= FIRST_ORDINARY_INODE;
  return [
    "casefold",
    "index",
    ...(isRead || features.has("inline_data") ? (["inline_data"] as const) : []),
    ...(number === journal ? (["encrypted"] as const) : []),
  ];
}

/** What is wrong with the fields of an inode that belongs to the format. */
export function reservedInodeFault(fs: ExtParts, inode: Inode): string | undefined {
  const { context, attributes, featuresInUse } = fs;
  const { geometry, disk } = context;
  const { number, raw } = inode;
  if (isValueInode(context, number, raw))
    return valueInodeFault(
      { ...context, attributes, featuresInUse, contents: new Contents(context, attributes) },
      inode,
    );
  const mode = fields.mode.get(raw);
  const dtime = fields.dtime.get(raw);
  if (dtime > 0 && dtime < geometry.stored.inodes_count) return "is reserved, but is linked into the orphan list";
  if (QUOTA_INODES.includes(number) && !isInService(context, number)) {
    const isUsed = inode.links > 0 || fields.blocks.get(raw) > 0 || fields.direct.at(raw, 0) !== 0;
    return isUsed || hasFlag(raw, "casefold") ? "is reserved, but is in use" : undefined;
  }
  if (forbiddenFlags(context, number).some((flag) => hasFlag(raw, flag)))
    return "is reserved, and has a flag that it may not have";
  if (number === badBlocks)
    return mode + fields.uid.get(raw) + fields.gid.get(raw) + inode.links + fields.file_acl.get(raw) > 0
      ? "lists bad blocks, but has a mode, an owner or a flag"
      : undefined;
  if (!hasFlag(raw, "extents") && inode.size > blockMapShape(disk.blockSize).maxBlocks * disk.blockSize)
    return `is reserved, and has the impossible size ${inode.size}`;
  const attributeBlock = fields.file_acl.get(raw) + fields.file_acl_high.get(raw) * 2 ** 32;
  if (attributeBlock > 0 && attributeBlock < context.blockCount) return "is reserved, but names an attribute block";
  if (number === resize) return resizeInodeFault(context, inode);

  const isUsed = mode !== 0 || (inode.links > 0 && number === journal);
  if (typeOfMode(mode) === "directory" || (isUsed && !isInService(context, number)))
    return "is reserved, but is in use";
  if (isOrphanFile(context, number) && inode.links > 0 && typeOfMode(mode) !== "file")
    return "is the orphan file, but is no regular file";
  let [held, end] = [0, 0];
  fs.content(inode).walk({
    data: (run) => ([held, end] = [held + run.count, run.logical + run.count]),
    mapping: () => ++held > 0,
  });
  const heldBytes = end * disk.blockSize;
  const largest = number === journal && isInService(context, number) ? heldBytes : Infinity;
  const isSized = isOrphanFile(context, number)
    ? inode.size === heldBytes
    : inode.size >= heldBytes - disk.blockSize && inode.size <= largest;
  return held === inode.blocks && isSized
    ? undefined
    : `is reserved, and its size or block count does not match its ${held} blocks`;
}

/** e2fsck ignores these fields, but the kernel may refuse to open an inode that has them set. */
export function strayReservedFields(fs: ExtParts): OwnFault[] {
  const { context, inodes } = fs;
  const { usr_quota_inum, grp_quota_inum, prj_quota_inum, orphan_file_inum } = context.geometry.stored;
  const numbers = new Set([resize, journal, usr_quota_inum, grp_quota_inum, prj_quota_inum, orphan_file_inum]);
  return [...numbers].flatMap((number): OwnFault[] => {
    const inode = number > 0 && inodes.codec.isSystem(number) ? inodes.read(number) : undefined;
    if (!inode?.links) return [];
    const { raw } = inode;
    const namesBlock = fields.file_acl.get(raw) + fields.file_acl_high.get(raw) > 0;
    if ((!namesBlock && !hasFlag(raw, "encrypted")) || reservedInodeFault(fs, inode)) return [];
    const message = `is reserved, but ${namesBlock ? "names an attribute block" : "has the encrypted flag"}`;
    const mend = (): string => {
      INODE.write(raw, { file_acl: 0, file_acl_high: 0 });
      setFlag(raw, "encrypted", false);
      inodes.write(inode);
      return `clear the ${namesBlock ? "attribute block number" : "encrypted flag"} of the reserved inode ${number}`;
    };
    const site = { field: namesBlock ? "file_acl" : "flags", expected: namesBlock ? 0 : "no encrypted" };
    return [
      { problem: { code: "inode-invalid", message, inode: number, site, remedy: "settings", warning: true }, mend },
    ];
  });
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
  const keepsSize = Math.abs(inode.size - heldBytes) < context.disk.blockSize && !isOrphanFile(context, number);
  rewrite(fs, inode, runs, keepsSize ? inode.size : heldBytes);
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
