import type { FindingCode } from "../seam/problem";

/** The location of the wrong bytes. If a finding involves several locations, this is the first. */
export interface FindingPlace {
  /** The structure that contains the bytes, such as "superblock", "inode 5" or "directory slot 3". */
  struct: string;
  field?: string;
  block: number;
  /** The byte offset from the start of the file system, which can be passed to `dumpfs --at`. */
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

/**
 * A mistake in a driver that explains some findings. Those findings disappeared when the image was checked again with
 * the mistake undone in memory.
 */
export interface Cause {
  code: CauseCode;
  message: string;
}

/** An error in an image, or a warning about it. */
export interface Finding extends Partial<FindingPlace> {
  code: FindingCode;
  severity: "error" | "warning";
  message: string;
  paths?: string[];
  inodes?: number[];
  /** The first 1,000 blocks that are involved. The message has the total number. */
  blocks?: number[];
  /** The cause that explains this finding, if one was identified. */
  cause?: CauseCode;
  /** For `file-differs`, the offset of the first byte of the file that differs. */
  fileOffset?: number;
}

export interface CheckResult {
  format: string;
  /** Whether the image has no errors. A clean image may still have warnings. */
  clean: boolean;
  findings: Finding[];
  causes: Cause[];
}

interface FindingKind {
  readonly meaning: string;
  /** What further writing could damage: nothing, only the files involved ("local"), or any file ("spreading"). */
  readonly risk: "none" | "local" | "spreading";
  /** Whether the repair never removes a name, a pointer or a byte of a file, so that `fsck -p` may apply it. */
  readonly isRoutine?: true;
}

/** Every finding code and its meaning. A test compares the manual's page on findings with this table. */
export const FINDING_KINDS: Readonly<Record<FindingCode, FindingKind>> = {
  "superblock-invalid": {
    meaning: "the superblock contradicts itself, the format or the size of the image",
    risk: "spreading",
  },
  "inode-invalid": { meaning: "an inode has a type or field that the format does not allow", risk: "local" },
  "inode-orphaned": {
    meaning: "an inode is in use, but cannot be reached from the root directory",
    risk: "none",
    isRoutine: true,
  },
  "inode-leaked": {
    meaning: "an inode is free, but is marked used in the inode bitmap",
    risk: "none",
    isRoutine: true,
  },
  "inode-unmarked": { meaning: "an inode is in use, but is marked free", risk: "spreading", isRoutine: true },
  "block-leaked": {
    meaning: "a block is marked used, but no file or structure owns it",
    risk: "none",
    isRoutine: true,
  },
  "block-double-allocated": { meaning: "a block has more than one owner", risk: "spreading" },
  "block-unmarked": {
    meaning: "a block is in use, but is marked free in the block bitmap",
    risk: "spreading",
    isRoutine: true,
  },
  "block-out-of-range": { meaning: "a pointer refers to a block outside the file system", risk: "local" },
  "block-outside-pool": { meaning: "a pointer refers to a block in the wrong pool", risk: "spreading" },
  "entry-dangling": {
    meaning: "a directory entry refers to an inode that is free, is reserved or does not exist",
    risk: "local",
  },
  "entry-duplicate": { meaning: "a name appears more than once in a directory", risk: "none", isRoutine: true },
  "entry-invalid": { meaning: "a directory entry is malformed, or does not match its inode", risk: "local" },
  "name-invalid": { meaning: "a file has a name that the format does not allow", risk: "none" },
  "link-count-wrong": {
    meaning: "an inode's link count differs from the number of entries that refer to it",
    risk: "local",
    isRoutine: true,
  },
  "directory-linked-twice": { meaning: "a directory has more than one name, or contains itself", risk: "local" },
  "size-mismatch": { meaning: "the size of a file or directory does not match the blocks that it has", risk: "local" },
  "count-wrong": { meaning: "a stored counter differs from the actual count", risk: "none", isRoutine: true },
  "checksum-wrong": { meaning: "a structure does not match its checksum", risk: "local" },
  "extent-invalid": { meaning: "an extent tree is malformed or out of order", risk: "local" },
  "attributes-invalid": { meaning: "an inode's extended attributes are malformed", risk: "local" },
  "journal-invalid": { meaning: "the file system's journal is malformed, or cannot be replayed", risk: "spreading" },
  "journal-pending": {
    meaning: "the file system's journal needs recovery, and the check replayed it in memory",
    risk: "none",
  },
  "orphan-list": {
    meaning: "the kernel did not finish deleting or truncating some files",
    risk: "spreading",
    isRoutine: true,
  },
  "errors-recorded": { meaning: "a driver recorded in the superblock that it found errors", risk: "none" },
  "check-due": { meaning: "the image has reached the number of mounts after which a check is due", risk: "none" },
  "not-verified": { meaning: "the image contains something that the check could not examine", risk: "none" },
  "file-missing": { meaning: "a file is in the source given to --expect, but not in the image", risk: "none" },
  "file-extra": { meaning: "a file is in the image, but not in the source given to --expect", risk: "none" },
  "file-differs": { meaning: "a file's type or content differs from the source given to --expect", risk: "none" },
};
