// The wording of problems in ext's journal, orphan list and quota files. Each text is a whole sentence, unless a
// comment says otherwise.
import { counted } from "../../base/quantities";
import { type Statement, statements, textOf } from "../../base/statement";
import { octalMode } from "./ext-inodes";

export const extJournalProblems = statements("ext-journal", {
  pending: () =>
    "the journal needs recovery; this check replayed it only in memory, and the next write or mount will replay it",
  pendingWithFaults: (first: Statement, others: number) =>
    `the journal needs recovery, but ${first.text}${others > 0 ? `, with ${counted(others, "more fault")}` : ""}`,
  fastCommits: () => "its journal needs recovery and holds fast_commit records; run e2fsck on it first",
  notMarkedForRecovery: () => "the journal holds transactions, but the superblock does not have needs_recovery set",
  aborted: (errno: number) => `the journal records that the kernel aborted it with error ${errno}`,

  inodeUnlinked: () => "the journal's inode has a link count of 0",
  inodeType: (mode: number) => `the journal's inode has mode ${octalMode(mode)}, which is not that of a regular file`,
  tooShort: (blocks: number, fewest: number) =>
    `the journal's inode has a size of ${counted(blocks, "block")}, but a journal needs at least ${fewest}`,
  holes: (blocks: number) => `the journal's inode does not map all of its ${blocks} blocks`,

  superblockMissing: () => "the journal's superblock is missing",
  superblockChecksum: () => "the journal's superblock does not match its checksum",
  superblockUsers: (users: number) => `the journal's superblock counts ${users} file systems as its users`,
  superblockField: (field: string, found: number, expected: number) =>
    `the journal's superblock has ${found} as its ${field}, but should have ${expected}`,

  // These three complete `pendingWithFaults`.
  corruptCopy: (block: number) => `its copy of block ${block} is corrupt`,
  copyPastEnd: (block: number) => `it holds a copy of block ${block}, which is past the end of the file`,
  corruptTransaction: (sequence: number) => `transaction ${sequence} is corrupt, although it was committed`,
});

export const orphanProblems = statements("ext-orphans", {
  unfinished: (count: number) =>
    `the orphan list holds ${counted(count, "inode")} that the kernel did not finish deleting or truncating`,
  emptyFile: () => "the superblock says that the orphan file is in use, but it is empty",
  impossibleInode: (inode: number) =>
    `the orphan list names inode ${inode}, which is reserved, out of range or already in the list`,
  freeInode: (inode: number) => `the orphan list names inode ${inode}, which is free`,
  corruptBlock: (block: number) => `block ${block} of the orphan file is corrupt`,
  missingFile: () => "the orphan file is missing",
  /** Reports the damage error that stopped the reading of the list. */
  unreadable: (cause: Statement | string) => textOf(cause),
});

interface QuotaCounts {
  readonly inodes: number;
  readonly bytes: number;
}

/** `kind` is "user", "group" or "project". */
export const quotaProblems = statements("ext-quota", {
  noMagic: (kind: string) => `the ${kind} quota file lacks its magic number`,
  version: (kind: string, found: number, needed: number) =>
    `the ${kind} quota file has version ${found}, but Linux needs version ${needed}`,
  missingBlock: (kind: string, block: number) => `the ${kind} quota file lacks its block ${block}`,
  missingRecord: (kind: string, id: number) => `the ${kind} quota file has no record of ${kind} ${id}`,
  usage: (kind: string, id: number, found: QuotaCounts, expected: QuotaCounts) =>
    `the quota of ${kind} ${id} counts ${found.inodes} inodes and ${found.bytes} bytes, but should count ${expected.inodes} and ${expected.bytes}`,
  /** Reports the damage error that stopped the reading of a quota file. */
  unreadable: (cause: Statement | string) => textOf(cause),
});
