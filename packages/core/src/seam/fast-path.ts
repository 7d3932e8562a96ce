// A fast path lets a format speed up the check of a large image. It is optional, and never changes the result.
//
// The general checker builds an `Inode` for every inode and an `Entry` for every name. In a large image nearly all of
// them are ordinary and valid, and building them takes most of the time. A fast path examines the stored bytes
// directly, and passes on only the few numbers that the later passes need.
//
// A fast path must keep this contract:
//
//   - It may accept an inode or a directory only if the general checker would report nothing about it, not even a
//     warning. So a rule that is added to the format's checks must also be added to its fast path.
//   - It may decline anything, for any reason. The general checker then examines the item, which only costs time.
//   - It never reports a problem itself, so each finding is detected and worded in one place.
//   - For an item that it accepts, it supplies the same facts as the general checker would have collected.
//
// It does not check anything that involves two inodes, such as a shared block, a link count or an entry for a free
// inode. The passes do that from the facts that it supplies.
//
// `examine` can run with the fast path turned off. Test a fast path by checking damaged images both ways and comparing
// the findings.
import type { FileType, Inode, InodeType } from "./inode";

/** Receives the facts about each inode that a fast path accepts. */
export interface ValidInodeVisitor {
  /** Records an inode that is in use, with its type and its stored link count. */
  inode(number: number, type: FileType, links: number): void;
  /** Records a run of data blocks or mapping blocks that belongs to an accepted inode. */
  claim(start: number, count: number): void;
}

/** The entries of a directory that a fast path has accepted. They have not yet been compared with their inodes. */
export interface ValidListing {
  /** The inode number in the directory's ".." entry. */
  readonly parent: number;
  /** The inode number of each entry after "." and "..", in the stored order. */
  readonly inodes: Uint32Array;
  /** The type that each of those entries records, as an index into `FastPath.entryTypes`. */
  readonly types: Uint8Array;
}

/**
 * Validates ordinary inodes and directories in place, without building objects for them. It may accept an item only if
 * the general checker would find nothing wrong with it, and it leaves all other items to the general checker.
 */
export interface FastPath {
  /** The meaning of each type code in a `ValidListing`. Undefined means that the entry does not record a type. */
  readonly entryTypes: readonly (InodeType | undefined)[];
  /**
   * Goes through the inodes in the same order as `Inodes.scan`. It passes each inode that it accepts to `valid`, and
   * each other inode to `visit`, which checks it and returns true if nothing was wrong.
   */
  scan(valid: ValidInodeVisitor, visit: (inode: Inode) => boolean): void;
  /**
   * Returns the directories that the fast path accepts, by inode number, and calls `tick` for each one that it
   * examines. It is called after `scan`, and only if no block has two owners.
   */
  listings(tick: () => void): Map<number, ValidListing>;
}
