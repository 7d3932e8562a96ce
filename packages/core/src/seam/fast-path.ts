import type { FileType, Inode, InodeType } from "./inode";

/** Told of each inode that a format vouches for, and of its blocks. */
export interface ValidInodeVisitor {
  inode(number: number, type: FileType, links: number): void;
  claim(start: number, count: number): void;
}

/** A directory in which nothing is wrong that could be seen without looking at other inodes. */
export interface ValidListing {
  /** What its ".." names. */
  readonly parent: number;
  /** The entries after the dots, in their stored order. */
  readonly inodes: Uint32Array;
  /** For each, an index into `Sifter.entryTypes`. */
  readonly types: Uint8Array;
}

/**
 * Vouches in bulk for what is plainly sound, and makes no object for it. It words no finding: whatever it doubts takes the
 * general path, and it may vouch only where that path would find nothing.
 */
export interface FastPath {
  /** Undefined stands for an entry that states no type. */
  readonly entryTypes: readonly (InodeType | undefined)[];
  /** As `Inodes.scan`, and in the same order, but it visits only the inodes that it cannot vouch for. `visit` tells if it found nothing wrong. */
  scan(sound: ValidInodeVisitor, visit: (inode: Inode) => boolean): void;
  /** After the scan, and only if no block has two owners. */
  listings(tick: () => void): Map<number, ValidListing>;
}
