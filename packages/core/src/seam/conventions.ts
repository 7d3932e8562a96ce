// Formats with the same structures still disagree on details: what a directory's link count includes, whether a file may
// keep a block past its size, or how a symlink's target is stored. Each format answers these questions itself, so that
// the engine needs no special case for any of them. `parts/conventions.ts` has the usual answers.
import type { InodekitError } from "../base/errors";
import type { Bytes } from "../base/text";

/** How the link count of a directory is kept. */
export interface LinkRules {
  /** The link count of a directory that has no subdirectories. */
  readonly own: 1 | 2;
  /** Whether each subdirectory adds one link to its parent. */
  readonly perSubdirectory: boolean;
  /** Whether a directory with more than `Limits.maxLinks` links stores a count of 1. Otherwise that is an error. */
  readonly overflowsToOne: boolean;
  /** Whether the format's own driver may store this count for a directory that really has `actual` links. */
  toleratesCount(stored: number, actual: number): boolean;
}

/** How a file's size relates to its blocks. */
export interface SizeRules {
  /** The number of file blocks, counted from the start, in which a file of this size may have data. */
  blocksAllowed(size: number, blockSize: number): number;
  /** Whether a block that is allowed, but is wholly past the size, gets a warning. */
  readonly warnsOfSpareBlock: boolean;
  /** Whether a spare block may contain old data, so that it must be zeroed before the file grows into it. */
  readonly clearsSpareBlock: boolean;
  /** Whether the pointers past an inode's size are unused, and may contain anything. */
  readonly ignoresPointersPastSize: boolean;
  /** Whether the slots past a directory's size are unused, and may contain anything. */
  readonly ignoresSlotsPastSize: boolean;
}

/** What an inode's block count includes. */
export interface BlockCountRules {
  /** Whether the count that inodekit writes includes the mapping blocks. */
  readonly includesMapping: boolean;
  /** Whether a count of only the data blocks is valid. */
  readonly acceptsDataOnly: boolean;
}

/** How a symlink's target is stored as the symlink's content. */
export interface SymlinkEncoding {
  /** The most bytes that the content may have in addition to the target. */
  readonly overhead: number;
  encode(target: Bytes): Buffer;
  /** Returns undefined if the content has a NUL that the format does not allow. */
  decode(content: Buffer): Buffer | undefined;
}

/** The naming rules of a format without directories, in which a file's name is its inode number. */
export interface FileNumbering {
  /** The inode that a valid name stands for. */
  inodeOf(name: Bytes): number;
  /** Throws ENOSPC if the number that was chosen for a new file is beyond the last inode. */
  requireInode(name: Bytes): void;
  /** The name of the free inode with the lowest number. Throws ENOSPC if no inode is free. */
  lowestFreeName(isInUse: (inode: number) => boolean): Bytes;
  /** The error for a name that is not an inode number, or undefined if the name is valid. */
  nameFault(formatName: string, name: Bytes): InodekitError | undefined;
  /** The error for any rename. */
  renameFault(formatName: string): InodekitError;
}

export interface Conventions {
  readonly directoryLinks: LinkRules;
  readonly sizes: SizeRules;
  readonly blockCounts: BlockCountRules;
  readonly symlinks: SymlinkEncoding;
  /** Present only if files have numbers instead of names. */
  readonly numbering?: FileNumbering;
  /** Whether a crash normally leaves inodes that have no links and no name. Such an inode is then only a warning. */
  readonly keepsUnlinkedInodes?: boolean;
  /** Whether several files may share a data block. */
  readonly sharesDataBlocks?: boolean;
  /** Whether an image is still readable after a program has cut off the free blocks at its end. */
  readonly mayLackFreeEnd?: boolean;
  /** Whether a new file system gets a directory named lost+found. */
  readonly hasLostAndFound?: boolean;
}

/** How many of an inode's mapping blocks are included in its block count. */
export function countedMappingBlocks({ blockCounts }: Conventions, mappingBlocks: number): number {
  return blockCounts.includesMapping ? mappingBlocks : 0;
}
