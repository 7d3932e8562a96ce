import type { FindingCode } from "../seam/problem";

/** Where the wrong bytes lie. If a finding has many, these are the first. */
export interface FindingPlace {
  /** Such as "superblock", "inode 5", "pointer block" or "directory slot 3". */
  struct: string;
  field?: string;
  block: number;
  /** From the start of the file system, as `dumpfs --at` takes it. */
  offset: number;
  found?: number | string;
  expected?: number | string;
}

export type CauseCode =
  | "bitmap-bit-order"
  | "bitmap-shifted"
  | "bitmap-inverted"
  | "byte-order"
  | "pointer-block-not-zeroed"
  | "pointer-block-not-freed"
  | "directory-block-not-zeroed"
  | "size-not-updated"
  | "entry-not-cleared"
  | "checksums-not-kept";

/** One mistake of a driver. The image was checked again as if it had not been made, and findings went. */
export interface Cause {
  code: CauseCode;
  message: string;
}

/** One fault in an image, or one thing worth knowing about it. */
export interface Finding extends Partial<FindingPlace> {
  code: FindingCode;
  severity: "error" | "warning";
  message: string;
  paths?: string[];
  inodes?: number[];
  /** The first 1,000 blocks involved; the message has the count. */
  blocks?: number[];
  /** The cause that explains it. */
  cause?: CauseCode;
  /** For `file-differs`: the first byte of the file that differs. */
  fileOffset?: number;
}

export interface CheckResult {
  format: string;
  /** No finding is an error. */
  clean: boolean;
  findings: Finding[];
  causes: Cause[];
}

interface FindingKind {
  readonly meaning: string;
  /** What writing on could harm: nothing, the files involved, or any file at all. */
  readonly risk: "none" | "local" | "spreading";
  /** Its remedy drops no name, pointer or byte of a file, so `fsck -p` may apply it. */
  readonly isRoutine?: true;
}

/** Every code, with what it means. The manual's page on findings is tested against this table. */
export const FINDING_KINDS: Readonly<Record<FindingCode, FindingKind>> = {
  "superblock-invalid": {
    meaning: "the superblock contradicts itself, the format or the file's size",
    risk: "spreading",
  },
  "inode-invalid": { meaning: "an inode has a type or field that the format does not allow", risk: "local" },
  "inode-orphaned": { meaning: "an inode is in use, but no path leads to it", risk: "none", isRoutine: true },
  "inode-leaked": { meaning: "an inode is marked used, but is free", risk: "none", isRoutine: true },
  "inode-unmarked": { meaning: "an inode is in use, but marked free", risk: "spreading", isRoutine: true },
  "block-leaked": { meaning: "a block is marked used, but nothing owns it", risk: "none", isRoutine: true },
  "block-double-allocated": { meaning: "a block has more than one owner", risk: "spreading" },
  "block-unmarked": { meaning: "a block is in use, but marked free", risk: "spreading", isRoutine: true },
  "block-out-of-range": { meaning: "a pointer names a block outside the file system", risk: "local" },
  "block-outside-pool": { meaning: "a pointer names a block in the wrong pool", risk: "spreading" },
  "entry-dangling": { meaning: "a directory entry names a free inode", risk: "local" },
  "entry-duplicate": { meaning: "a name stands more than once in a directory", risk: "none", isRoutine: true },
  "entry-invalid": { meaning: "a directory entry is malformed, or disagrees with its inode", risk: "local" },
  "name-invalid": { meaning: "a name breaks the format's rules", risk: "none" },
  "link-count-wrong": {
    meaning: "an inode's link count differs from the entries that name it",
    risk: "local",
    isRoutine: true,
  },
  "directory-linked-twice": { meaning: "a directory has two parents, or contains itself", risk: "local" },
  "size-mismatch": { meaning: "a size disagrees with the blocks held", risk: "local" },
  "count-wrong": { meaning: "a stored counter differs from the true count", risk: "none", isRoutine: true },
  "checksum-wrong": { meaning: "a structure does not match its checksum", risk: "local" },
  "extent-invalid": { meaning: "an extent tree is malformed or out of order", risk: "local" },
  "attributes-invalid": { meaning: "extended attributes are malformed", risk: "local" },
  "journal-invalid": { meaning: "the format's own journal is malformed, or cannot be replayed", risk: "spreading" },
  "journal-pending": { meaning: "the format's own journal needs recovery, and was replayed in memory", risk: "none" },
  "orphan-list": { meaning: "the kernel left deletions or truncations unfinished", risk: "spreading", isRoutine: true },
  "errors-recorded": { meaning: "a driver noted in the superblock that it met errors", risk: "none" },
  "check-due": { meaning: "the image has been mounted often enough to ask for a check", risk: "none" },
  "not-verified": { meaning: "the image holds something that this check could not look into", risk: "none" },
  "file-missing": { meaning: "a file that --expect has is not in the image", risk: "none" },
  "file-extra": { meaning: "the image has a file that --expect has not", risk: "none" },
  "file-differs": { meaning: "a file's type or content is not what --expect has", risk: "none" },
};
