// The wording of problems in ext's superblock and block groups.
import { counted, listed } from "../../base/quantities";
import { describeSpans, type Span, spanText } from "../../base/run-set";
import { type Statement, statements } from "../../base/statement";

/** Each of these follows the words "the superblock". */
export const geometryProblems = statements("ext-geometry", {
  blockSize: (log: number) => `has an impossible block size of 2^${10 + log}`,
  revision: (revision: number) => `has the unknown revision ${revision}`,
  blocksPerGroup: (count: number) => `has an impossible number of blocks per group, ${count}`,
  clusters: (field: string, found: number, expected: number) =>
    `has ${field} ${found}, but without bigalloc a cluster is one block, which implies ${expected}`,
  inodesPerGroup: (count: number) => `has an impossible number of inodes per group, ${count}`,
  firstBlock: (block: number, expected: number) =>
    `has ${block} as the first data block, but its block size requires ${expected}`,
  tooFewBlocks: (count: number) => `counts only ${count} blocks`,
  inodeSize: (size: number) => `has an impossible inode size of ${size}`,
  descriptorSize: (size: number) => `has an impossible descriptor size of ${size}`,
  inodeCount: (count: number, held: number) => `counts ${count} inodes, but its groups hold ${held}`,
  firstInode: (inode: number) => `has an impossible first ordinary inode, ${inode}`,
  reservedDescriptors: (count: number, most: number) =>
    `reserves ${count} descriptor blocks, but the maximum is ${most}`,
  firstMetaGroup: (group: number, most: number) => `has ${group} as the first meta group, but the maximum is ${most}`,
  cutOff: (blocks: number, fileSize: number) => `counts ${blocks} blocks, but the file is cut off at ${fileSize} bytes`,
});

/** For each feature, the data that a check cannot verify. */
const UNVERIFIED = {
  encrypt: "encrypted names and contents",
  casefold: "the hashes in directories that ignore case",
  verity: "files against their Merkle trees",
  shared_blocks: "whether files that share a block were meant to",
  quota: "limits and the free lists of quota files",
};

export type UnverifiedFeature = keyof typeof UNVERIFIED;

const usingBackup = (block: number): string => `its backup in block ${block} is used instead`;

export const superblockProblems = statements("ext-superblock", {
  checksum: () => "the superblock does not match its checksum",
  ignoredForBackup: (block: number) => `the primary superblock is ignored, as requested, and ${usingBackup(block)}`,
  checksumWithBackup: (block: number) => `the superblock does not match its checksum, so ${usingBackup(block)}`,
  damagedWithBackup: (block: number) => `the superblock is damaged, so ${usingBackup(block)}`,
  missingWithBackup: (block: number) => `the superblock is missing, so ${usingBackup(block)}`,
  backupAdvice: (block: number) => `fsck --superblock ${block} uses the backup instead`,
  otherSeed: () => "the checksums were computed with a UUID or seed that differs from the one in the superblock",

  tooManyReserved: (reserved: number, blocks: number) =>
    `the superblock reserves ${reserved} blocks, which is more than half of all ${blocks}`,
  featuresInRevisionZero: () => "the superblock has features, but its revision is 0, which allows none",
  lacksFeature: (feature: string) => `the superblock lacks the feature ${feature}, which inodes use`,
  featureWithout: (feature: string, needed: string) =>
    `the superblock has ${feature} without ${needed}, which it needs`,
  featuresConflict: (first: string, second: string) =>
    `the superblock has both ${first} and ${second}, which exclude each other`,
  featureWithoutField: (feature: string, field: string) =>
    `the superblock has the feature ${feature}, but the field ${field} that it needs is 0`,
  fieldWithoutFeature: (field: string, value: number, feature: string) =>
    `the superblock's ${field} is ${value}, but the feature ${feature} is off`,
  checksumType: (type: number) => `the superblock has the unknown checksum type ${type}`,
  journalInode: (inode: number, expected: number) =>
    `the superblock has the feature has_journal, but its journal_inum is ${inode} instead of ${expected}`,
  externalJournal: () =>
    "the superblock names an external journal, but the file system has an internal journal or none",
  impossibleInode: (field: string, inode: number) =>
    `the superblock's ${field} is ${inode}, which is not a possible inode for that file`,
  impossibleField: (field: string, value: number) => `the superblock's ${field} is ${value}, which is impossible`,
  unknownHash: (version: number) => `the superblock has the unknown directory hash version ${version}`,
  hashSignUnrecorded: (isSigned: boolean) =>
    `the superblock does not record that directories use ${isSigned ? "signed" : "unsigned"} hashes, so a driver may miss names that are not ASCII`,

  errorsRecorded: () => "the superblock records that a driver found errors",
  notUnmounted: () => "the file system was not cleanly unmounted",
  dueByMounts: (mounts: number) => `a check is due after ${mounts} mounts; fsck --repair resets the count`,
  dueByTime: () =>
    "a check is due, because the interval between checks has passed; fsck --repair restarts the interval",
  notVerified: (features: readonly UnverifiedFeature[]) =>
    `this check does not verify ${listed(
      features.map((feature) => `${UNVERIFIED[feature]} (${feature})`),
      "or",
    )}`,
});

/** Turns a descriptor's field, such as inode_table, into the name of the structure that it locates. */
export function tableName(field: string): string {
  return field.replace("_", " ");
}

function otherLocations(count: number): string {
  return count === 0
    ? ""
    : `; ${counted(count, "more location")} in the descriptors ${count === 1 ? "is" : "are"} wrong`;
}

export const groupProblems = statements("ext-group", {
  descriptorChecksum: (groups: readonly Span[]) =>
    `the descriptor of ${describeSpans("group", groups)} does not match its checksum`,
  bitmapChecksum: (group: number, kind: string) => `the ${kind} bitmap of group ${group} does not match its checksum`,
  misplaced: (group: number, field: string, stated: number, actual: number, others: number) =>
    `group ${group} puts its ${tableName(field)} at block ${stated}, but the rest of the image shows that it is at block ${actual}${otherLocations(others)}`,
  impossibleLocation: (group: number, field: string, stated: number, others: number) =>
    `group ${group} puts its ${tableName(field)} at block ${stated}, where it cannot be${otherLocations(others)}`,
  tableNotFound: (group: number, stated: number, allowed: Span) =>
    `group ${group} puts its inode table at block ${stated}, but the table must be within blocks ${spanText(allowed)} and overlap no other metadata`,
  bitmapNotFound: (group: number, kind: string) => `group ${group} has no valid location for its ${kind} bitmap`,
  firstTableConflict: (stated: number, withRoot: number, backup: number) =>
    `group 0's descriptor has a valid checksum and puts the inode table at block ${stated}, but the root is in the table at block ${withRoot}; fsck --superblock ${backup} uses the backup instead`,
  counter: (group: number, field: string, found: number, expected: number) =>
    `group ${group}'s ${field} is ${found}, but should be ${expected}`,
  unusedInodes: (group: number, found: number, most: number) =>
    `group ${group} records its last ${found} inodes as unused, but itable_unused can be at most ${most}`,
  wronglyUninitialised: (group: number, kind: string) =>
    `group ${group} wrongly marks its ${kind} bitmap as uninitialised`,
  padding: (group: number, kind: string) => `group ${group}'s ${kind} bitmap has clear bits in its padding`,
  several: (first: Statement, others: number) =>
    `${first.text}; the groups have ${counted(others, "more wrong record")}`,
});
