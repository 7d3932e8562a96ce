// Checks and rebuilds the inodes that ext reserves for itself, such as the journal, the resize inode and the quota
// files.
import { RunSet, totalOf } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { reservedInodeProblems } from "../../../wording/findings/ext-inodes";
import { extInodeRepairs } from "../../../wording/repairs/ext";
import { type ExtContext, hasFlag, type OwnFault, setFeature, setFlag } from "../context";
import { isValueInode, seemsInUse } from "../inodes/inode-codec";
import { resizeInodeFault, writeResizeInode } from "../inodes/resize-inode";
import { blankLike, rewrite, usableClaims } from "../inodes/system-files";
import { journalFault, rebuildJournal } from "../journal/journal-inode";
import { blockMapShape, Contents } from "../mapping/content";
import type { ExtParts } from "../parts";
import { INODE, QUOTA_INODES, RESERVED_INODES } from "../structs";
import { valueInodeFault } from "./inode-checks";
import { LARGEST_QUOTA_FILE, statedQuotaBytes } from "../quotas/quota-file";

const { fields } = INODE;
const { badBlocks, bootLoader, resize, journal } = RESERVED_INODES;

function isQuotaFile({ geometry: { stored }, features }: ExtContext, number: number): boolean {
  return (
    features.has("quota") && [stored.usr_quota_inum, stored.grp_quota_inum, stored.prj_quota_inum].includes(number)
  );
}

function isOrphanFile({ geometry, features }: ExtContext, number: number): boolean {
  return features.has("orphan_file") && number === geometry.stored.orphan_file_inum;
}

function isInService(context: ExtContext, number: number): boolean {
  const isJournal = number === journal && context.features.has("has_journal");
  return number >= context.geometry.firstInode || number === bootLoader || isJournal || isQuotaFile(context, number);
}

/** e2fsck rejects only some flags on a reserved inode, and which ones depends on the inode. */
function forbiddenFlagOf({ number, raw, blocks }: Inode): string | undefined {
  if (hasFlag(raw, "casefold")) return "casefold";
  if (hasFlag(raw, "index") && number !== badBlocks) return "index";
  if (hasFlag(raw, "inline_data") && (number === badBlocks || blocks > 0)) return "inline_data";
  return hasFlag(raw, "encrypted") && number === journal ? "encrypted" : undefined;
}

/** Returns the whole number in the two halves of the attribute block field. */
function storedAttributeBlock(raw: Buffer): number {
  return fields.file_acl.get(raw) + fields.file_acl_high.get(raw) * 2 ** 32;
}

function badBlocksFault({ raw }: Inode): Statement | undefined {
  const set = (["mode", "uid", "gid", "links_count", "file_acl"] as const).filter((name) => fields[name].get(raw) > 0);
  return set.length > 0 ? reservedInodeProblems.badBlocksFields(set) : undefined;
}

/** The smallest and the largest size for a reserved inode whose last block ends at byte `end`. */
function sizeRange(fs: ExtParts, inode: Inode, end: number): [smallest: number, largest: number] {
  const { context } = fs;
  const lastBlock = end - context.disk.blockSize;
  if (isOrphanFile(context, inode.number)) return [end, end];
  if (isQuotaFile(context, inode.number))
    return [Math.max(lastBlock, Math.min(end, statedQuotaBytes(fs, inode))), LARGEST_QUOTA_FILE];
  return [lastBlock, inode.number === journal && isInService(context, journal) ? end : Infinity];
}

function reservedContentFault(fs: ExtParts, inode: Inode): Statement | undefined {
  const isQuota = isQuotaFile(fs.context, inode.number);
  const mustBeFile = inode.links > 0 && (isQuota || isOrphanFile(fs.context, inode.number));
  const mode = fields.mode.get(inode.raw);
  if (mustBeFile && typeOfMode(mode) !== "file")
    return isQuota ? reservedInodeProblems.quotaFileType(mode) : reservedInodeProblems.orphanFileType(mode);
  let [held, end, hasUnwritten] = [0, 0, false];
  fs.content(inode).walk({
    data({ logical, count, unwritten = false }) {
      [held, end] = [held + count, logical + count];
      hasUnwritten ||= unwritten;
    },
    mapping: () => ++held > 0,
  });
  if (isQuota && hasUnwritten) return reservedInodeProblems.quotaFileUnwritten();
  const [smallest, largest] = sizeRange(fs, inode, end * fs.context.disk.blockSize);
  if (held !== inode.blocks) return reservedInodeProblems.blockCount(inode.blocks, held);
  return inode.size >= smallest && inode.size <= largest ? undefined : reservedInodeProblems.size(inode.size, held);
}

/** Returns the first problem in the fields of a reserved inode or a value inode. */
export function reservedInodeFault(fs: ExtParts, inode: Inode): Statement | undefined {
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
  if (dtime > 0 && dtime < geometry.stored.inodes_count) return reservedInodeProblems.inOrphanList();
  if ((QUOTA_INODES.includes(number) || number === journal) && !isInService(context, number))
    return seemsInUse(raw) || hasFlag(raw, "casefold") ? reservedInodeProblems.inUse() : undefined;
  const flag = forbiddenFlagOf(inode);
  if (flag) return reservedInodeProblems.forbiddenFlag(flag);
  if (number === badBlocks) return badBlocksFault(inode);
  if (!hasFlag(raw, "extents") && inode.size > blockMapShape(disk.blockSize).maxBlocks * disk.blockSize)
    return reservedInodeProblems.impossibleSize(inode.size);
  const attributeBlock = storedAttributeBlock(raw);
  if (attributeBlock > 0 && attributeBlock < context.blockCount)
    return reservedInodeProblems.attributeBlock(attributeBlock);
  if (number === resize) return resizeInodeFault(context, inode);
  if (typeOfMode(mode) === "directory" || (mode !== 0 && !isInService(context, number)))
    return reservedInodeProblems.inUse();
  return reservedContentFault(fs, inode);
}

/** e2fsck ignores these fields, but the kernel may refuse to open an inode that has them set. */
export function reservedFieldFaults(fs: ExtParts): OwnFault[] {
  const { context, inodes } = fs;
  const { usr_quota_inum, grp_quota_inum, prj_quota_inum, orphan_file_inum } = context.geometry.stored;
  const numbers = new Set([resize, journal, usr_quota_inum, grp_quota_inum, prj_quota_inum, orphan_file_inum]);
  return [...numbers].flatMap((number): OwnFault[] => {
    const inode = number > 0 && inodes.codec.isSystem(number) ? inodes.read(number) : undefined;
    if (!inode?.links) return [];
    const { raw } = inode;
    const block = storedAttributeBlock(raw);
    const namesBlock = block > 0;
    if ((!namesBlock && !hasFlag(raw, "encrypted")) || reservedInodeFault(fs, inode)) return [];
    const message = namesBlock
      ? reservedInodeProblems.attributeBlock(block)
      : reservedInodeProblems.forbiddenFlag("encrypted");
    const repair = (): Statement => {
      INODE.write(raw, { file_acl: 0, file_acl_high: 0 });
      setFlag(raw, "encrypted", false);
      inodes.write(inode);
      return namesBlock
        ? extInodeRepairs.clearedAttributeBlock(number, block)
        : extInodeRepairs.clearedEncryptedFlag(number);
    };
    const site = { field: namesBlock ? "file_acl" : "flags", expected: namesBlock ? 0 : "no encrypted" };
    return [
      { problem: { code: "inode-invalid", message, inode: number, site, remedy: "settings", warning: true }, repair },
    ];
  });
}

function rebuildResizeInode(fs: ExtParts, old: Inode): Statement {
  const { superblock, geometry, features, blocks, disk, blockCount } = fs.context;
  const top = fields.double_indirect.get(old.raw);
  const firstReserved = geometry.groupHeaderOf(0).find(({ kind }) => kind === "reserved")?.start;
  const mayBeOldList = top > 0 && top < blockCount && !fs.context.isFixed(top) && firstReserved !== undefined;
  if (mayBeOldList && disk.view(top).includes(Buffer.from(Uint32Array.of(firstReserved).buffer)))
    blocks.release(top, 1);
  const isWanted =
    !features.has("meta_bg") &&
    features.has("sparse_super") &&
    (features.has("resize_inode") || firstReserved !== undefined);
  setFeature(superblock, "resize_inode", isWanted);
  if (!isWanted) {
    superblock.write({ reserved_gdt_blocks: 0 });
    fs.inodes.clear(resize);
    return extInodeRepairs.removedResizeInode();
  }
  const inode = blankLike(old);
  writeResizeInode(fs.context, inode);
  fs.inodes.write(inode);
  return extInodeRepairs.rebuiltResizeInode();
}

function rebuild(fs: ExtParts, inode: Inode, taken: RunSet): Statement {
  const { context } = fs;
  const { number } = inode;
  if (number === resize) return rebuildResizeInode(fs, inode);
  if (number === journal && isInService(context, number)) return rebuildJournal(fs, taken);
  const { runs: claimed, mapping } = usableClaims(fs, inode, taken);
  const end = isQuotaFile(context, number) ? LARGEST_QUOTA_FILE / context.disk.blockSize : Infinity;
  const runs = claimed.filter(({ logical, count }) => logical + count <= end);
  // A misdirected write can put an ordinary file's inode in these slots, and no other record confirms their pointers.
  const isOverwritten =
    (number === badBlocks && inode.links > 0 && fields.mode.get(inode.raw) !== 0) ||
    (number === bootLoader && !fs.inodes.codec.matchesChecksum(number, inode.raw));
  if (isOverwritten) {
    fs.inodes.clear(number);
    return extInodeRepairs.clearedOverwritten(number);
  }
  const isKept = runs.length > 0 && (number === badBlocks || isInService(context, number));
  for (const span of number === journal ? runs : []) context.blocks.release(span.start, span.count);
  for (const { block } of runs.length > 0 ? mapping : []) context.blocks.release(block, 1);
  if (!isKept) {
    fs.inodes.clear(number);
    return extInodeRepairs.cleared(number);
  }
  const heldBytes = (runs.at(-1)!.logical + runs.at(-1)!.count) * context.disk.blockSize;
  const [smallest, largest] = sizeRange(fs, inode, heldBytes);
  const isNear = Math.abs(inode.size - heldBytes) < context.disk.blockSize;
  const keepsSize = isNear && inode.size >= smallest && inode.size <= largest;
  rewrite(fs, inode, runs, keepsSize ? inode.size : heldBytes);
  return extInodeRepairs.rebuilt(number, totalOf(runs));
}

/**
 * Returns a repair for each reserved inode that must be rebuilt. The problems are reported elsewhere, when the inode or
 * its blocks are checked.
 */
export function reservedInodeRepairs(fs: ExtParts): NonNullable<OwnFault["repair"]>[] {
  const { geometry } = fs.context;
  const reserved = Array.from({ length: geometry.firstInode - 1 }, (_, index) => index + 1);
  const { orphan_file_inum, prj_quota_inum } = geometry.stored;
  const others = [orphan_file_inum, prj_quota_inum].filter((number) => number > 0 && fs.inodes.codec.isSystem(number));
  // The journal comes first, so that it keeps any block that another reserved inode also claims.
  const numbers = new Set([journal, resize, ...reserved, ...others]);
  const taken = new RunSet();
  return [...numbers].flatMap((number) => {
    const inode = number === RESERVED_INODES.root ? undefined : fs.inodes.read(number);
    if (!inode) return [];
    const before = RunSet.of(taken.spans());
    const isBroken =
      !usableClaims(fs, inode, taken).isWhole ||
      reservedInodeFault(fs, inode) !== undefined ||
      (number === journal && isInService(fs.context, number) && journalFault(fs) !== undefined);
    return isBroken ? [() => rebuild(fs, inode, before)] : [];
  });
}
