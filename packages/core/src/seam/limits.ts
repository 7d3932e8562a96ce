import type { FileType } from "./inode";

/**
 * What a format can hold, as data. The engine enforces every limit, so a format never has to. How a format records
 * things within these limits is described by its `Conventions`.
 */
export interface Limits {
  readonly maxNameBytes: number;
  /** The characters that a name may contain. Without it, a name may contain every byte except "/" and NUL. */
  readonly alphabet?: { readonly pattern: RegExp; readonly description: string };
  readonly maxPathBytes: number;
  readonly maxFileSize: number;
  readonly maxSymlinkBytes: number;
  /** The largest number of entries in one directory. */
  readonly maxEntries: number;
  readonly types: readonly FileType[];
  /** The largest link count of one inode. A value of 1 means that there are no hard links. */
  readonly maxLinks: number;
  /** Whether directories store the entries "." and "..". */
  readonly dotEntries: boolean;
  /** Whether a file can have holes. */
  readonly holes: boolean;
  /** Whether inodes store modes and owners. */
  readonly owners: boolean;
  /** The range of times, in seconds since 1970. A time outside the range is stored as the nearer end. */
  readonly times?: { readonly earliest: number; readonly latest: number };
  /** Whether inodes store a time of last access, separately from their other times. */
  readonly accessTimes?: boolean;
  /** Whether inodes store a block count, which is `Inode.blocks`. */
  readonly countsBlocks: boolean;
  /** The most bytes that one inode's extended attributes may take, or 0 if the format has none. */
  readonly maxAttributeBytes: number;
}

/** The limits of a format that has only files and directories. The simplest formats start from these. */
export const BARE_LIMITS = {
  maxPathBytes: Infinity,
  maxSymlinkBytes: 0,
  types: ["file", "directory"],
  maxLinks: 1,
  dotEntries: false,
  holes: false,
  owners: false,
  countsBlocks: false,
  maxAttributeBytes: 0,
} as const satisfies Partial<Limits>;
