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
  /** Writing on could lose or overwrite data, so ordinary tools refuse. */
  readonly stopsWriting: boolean;
}

/** Every code, with what it means. The manual's page on findings is tested against this table. */
export const FINDING_KINDS: Readonly<Record<FindingCode, FindingKind>> = {
  "superblock-invalid": {
    meaning: "the superblock contradicts itself, the format or the file's size",
    stopsWriting: true,
  },
  "inode-invalid": { meaning: "an inode has a type or field that the format does not allow", stopsWriting: true },
  "inode-orphaned": { meaning: "an inode is in use, but no path leads to it", stopsWriting: false },
  "inode-leaked": { meaning: "an inode is marked used, but is free", stopsWriting: false },
  "inode-unmarked": { meaning: "an inode is in use, but marked free", stopsWriting: true },
  "block-leaked": { meaning: "a block is marked used, but nothing owns it", stopsWriting: false },
  "block-double-allocated": { meaning: "a block has more than one owner", stopsWriting: true },
  "block-unmarked": { meaning: "a block is in use, but marked free", stopsWriting: true },
  "block-out-of-range": { meaning: "a pointer names a block outside the file system", stopsWriting: true },
  "block-outside-pool": { meaning: "a pointer names a block in the wrong pool", stopsWriting: true },
  "entry-dangling": { meaning: "a directory entry names a free inode", stopsWriting: true },
  "entry-duplicate": { meaning: "a name stands more than once in a directory", stopsWriting: false },
  "entry-invalid": { meaning: "a directory entry is malformed, or disagrees with its inode", stopsWriting: true },
  "name-invalid": { meaning: "a name breaks the format's rules", stopsWriting: false },
  "link-count-wrong": { meaning: "an inode's link count differs from the entries that name it", stopsWriting: true },
  "directory-linked-twice": { meaning: "a directory has two parents, or contains itself", stopsWriting: true },
  "size-mismatch": { meaning: "a size disagrees with the blocks held", stopsWriting: true },
  "count-wrong": { meaning: "a stored counter differs from the true count", stopsWriting: false },
  "checksum-wrong": { meaning: "a structure does not match its checksum", stopsWriting: true },
  "errors-recorded": { meaning: "a driver noted in the superblock that it met errors", stopsWriting: false },
  "check-due": { meaning: "the image has been mounted often enough to ask for a check", stopsWriting: false },
};
