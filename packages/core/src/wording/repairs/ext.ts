// The descriptions of ext's own repairs. Each says in the past tense what was changed.
import { counted, listed } from "../../base/quantities";
import { describeSpans, type Span, totalOf } from "../../base/run-set";
import { statements } from "../../base/statement";
import { type Bytes, quoted } from "../../base/text";
import { tableName } from "../findings/ext-superblock";

/** The differences between a superblock before a repair and after it. */
export interface SuperblockChanges {
  readonly fields: readonly { readonly name: string; readonly from: number; readonly to: number }[];
  readonly turnedOn: readonly string[];
  readonly turnedOff: readonly string[];
  readonly clearedJournalUuid: boolean;
}

function describeChanges({ fields, turnedOn, turnedOff, clearedJournalUuid }: SuperblockChanges): string {
  const values = fields.map(({ name, from, to }) => `${name} from ${from} to ${to}`);
  const parts = [
    ...(values.length > 0 ? [`changed the superblock's ${listed(values, "and")}`] : []),
    ...turnedOn.map((feature) => `turned on the feature ${feature}`),
    ...turnedOff.map((feature) => `turned off the feature ${feature}`),
    ...(clearedJournalUuid ? ["cleared the superblock's journal_uuid"] : []),
  ];
  return parts.length > 0 ? parts.join("; ") : "rewrote the superblock";
}

const UNCONFIRMED = "because nothing else in the image confirms the old value";

export const superblockRepairs = statements("ext-superblock-repair", {
  changed: describeChanges,
  restored: (block: number) => `restored the superblock from its backup in block ${block}`,
  newChecksum: () => "recomputed the superblock's checksum, because it has no valid backup",
  resetSetting: (field: string, old: number) => `changed the superblock's ${field} from ${old} to 0, ${UNCONFIRMED}`,
  resetMountOptions: (old: Bytes) => `changed the superblock's mount_opts from ${quoted(old)} to none, ${UNCONFIRMED}`,
  hashSign: (isSigned: boolean) =>
    `recorded in the superblock that directories use ${isSigned ? "signed" : "unsigned"} hashes`,
  allChecksums: () => "recomputed every checksum with the superblock's UUID or seed",
});

export const groupRepairs = statements("ext-group-repair", {
  descriptors: (groups: readonly Span[]) =>
    totalOf(groups) === 1
      ? `rebuilt group ${groups[0]!.start}'s descriptor and recomputed its counts`
      : `rebuilt the descriptors of ${describeSpans("group", groups)} and recomputed their counts`,
  location: (group: number, field: string, from: number, to: number, others: number) =>
    `changed group ${group}'s ${tableName(field)} location from block ${from} to ${to}${others > 0 ? `, and corrected ${counted(others, "more location")}` : ""}`,
  newBitmap: (group: number, field: string, from: number, to: number, others: number) =>
    `rebuilt group ${group}'s ${tableName(field)} and changed its location from block ${from} to ${to}${others > 0 ? `, and rebuilt ${counted(others, "more bitmap")}` : ""}`,
});

export const extInodeRepairs = statements("ext-inode-repair", {
  /** This is one item in a list of an inode's changed fields, which follows the word "changed". */
  flags: (from: string, to: string) => `the flags from ${from} to ${to}`,
  clearedAttributeBlock: (inode: number, block: number) =>
    `changed the attribute block of the reserved inode ${inode} from ${block} to none`,
  clearedEncryptedFlag: (inode: number) => `cleared the encrypted flag of the reserved inode ${inode}`,
  cleared: (inode: number) => `cleared the reserved inode ${inode}`,
  clearedOverwritten: (inode: number) => `cleared the reserved inode ${inode}, which had been overwritten`,
  rebuilt: (inode: number, blocks: number) =>
    `rebuilt the reserved inode ${inode} and kept ${counted(blocks, "valid data block")}`,
  removedResizeInode: () => "cleared the resize inode, leaving the file system without the feature resize_inode",
  rebuiltResizeInode: () => "rebuilt the resize inode",
  resizeList: () => "corrected the resize inode's list of reserved descriptor blocks",
});

export const extJournalRepairs = statements("ext-journal-repair", {
  replayed: () => "replayed the journal",
  replayedValidParts: () => "replayed the valid parts of the journal",
  markedRecovered: () => "marked the journal as recovered, because it was empty",
  movedError: (errno: number) =>
    `cleared the journal's error ${errno} and recorded in the superblock that errors were found`,
  rebuiltInode: () => "rebuilt the journal's inode and superblock",
  rebuilt: (blocks: number) => `rebuilt the journal as an empty journal of ${blocks} blocks`,
  removed: () => "removed the journal, because there is no room to rebuild it",
  finishedOrphans: () => "finished the deletions and truncations that the kernel had begun",
  emptiedOrphans: () => "emptied the orphan list",
});

type QuotaCounts = Readonly<Record<"inodes" | "bytes", number>>;

export const quotaRepairs = statements("ext-quota-repair", {
  rebuilt: (kind: string) => `rebuilt the ${kind} quota file`,
  usage: (kind: string, id: number, from: QuotaCounts, to: QuotaCounts) =>
    `changed the quota usage of ${kind} ${id} from ${from.inodes} inodes and ${from.bytes} bytes to ${to.inodes} and ${to.bytes}`,
});
