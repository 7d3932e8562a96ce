import type { FindingCode } from "../seam/problem";

/** One fault in an image, or one thing worth knowing about it. */
export interface Finding {
  code: FindingCode;
  severity: "error" | "warning";
  message: string;
  paths?: string[];
  inodes?: number[];
  /** The first 1,000 blocks involved; the message has the count. */
  blocks?: number[];
}

export interface CheckResult {
  format: string;
  /** No finding is an error. */
  clean: boolean;
  findings: Finding[];
}

interface FindingKind {
  readonly meaning: string;
  /** What writing on could harm: nothing, the files involved, or any file at all. */
  readonly risk: "none" | "local" | "spreading";
}

/** Every code, with what it means. The manual's page on findings is tested against this table. */
export const FINDING_KINDS: Readonly<Record<FindingCode, FindingKind>> = {
  "superblock-invalid": {
    meaning: "the superblock contradicts itself, the format or the file's size",
    risk: "spreading",
  },
  "inode-invalid": { meaning: "an inode has a type or field that the format does not allow", risk: "local" },
  "inode-orphaned": { meaning: "an inode is in use, but no path leads to it", risk: "none" },
  "inode-leaked": { meaning: "an inode is marked used, but is free", risk: "none" },
  "inode-unmarked": { meaning: "an inode is in use, but marked free", risk: "spreading" },
  "block-leaked": { meaning: "a block is marked used, but nothing owns it", risk: "none" },
  "block-double-allocated": { meaning: "a block has more than one owner", risk: "spreading" },
  "block-unmarked": { meaning: "a block is in use, but marked free", risk: "spreading" },
  "block-out-of-range": { meaning: "a pointer names a block outside the file system", risk: "local" },
  "block-outside-pool": { meaning: "a pointer names a block in the wrong pool", risk: "spreading" },
  "entry-dangling": { meaning: "a directory entry names a free inode", risk: "local" },
  "entry-duplicate": { meaning: "a name stands more than once in a directory", risk: "none" },
  "entry-invalid": { meaning: "a directory entry is malformed, or disagrees with its inode", risk: "local" },
  "name-invalid": { meaning: "a name breaks the format's rules", risk: "none" },
  "link-count-wrong": { meaning: "an inode's link count differs from the entries that name it", risk: "local" },
  "directory-linked-twice": { meaning: "a directory has two parents, or contains itself", risk: "local" },
  "size-mismatch": { meaning: "a size disagrees with the blocks held", risk: "local" },
  "count-wrong": { meaning: "a stored counter differs from the true count", risk: "none" },
  "checksum-wrong": { meaning: "a structure does not match its checksum", risk: "local" },
  "extent-invalid": { meaning: "an extent tree is malformed or out of order", risk: "local" },
  "attributes-invalid": { meaning: "extended attributes are malformed", risk: "local" },
  "journal-invalid": { meaning: "the format's own journal is malformed, or cannot be replayed", risk: "spreading" },
  "journal-pending": { meaning: "the format's own journal needs recovery, and was replayed in memory", risk: "none" },
  "orphan-list": { meaning: "the kernel left deletions or truncations unfinished", risk: "spreading" },
  "errors-recorded": { meaning: "a driver noted in the superblock that it met errors", risk: "none" },
  "check-due": { meaning: "the image has been mounted often enough to ask for a check", risk: "none" },
  "not-verified": { meaning: "the image holds something that this check could not look into", risk: "none" },
};
