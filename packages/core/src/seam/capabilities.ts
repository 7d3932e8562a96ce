// The optional parts of a `FileSystem`, grouped by the work that uses them. A format provides only what it needs.
import type { Bitset } from "../base/bitset";
import type { Span } from "../base/run-set";
import type { Statement } from "../base/statement";
import type { Bytes } from "../base/text";
import type { Time } from "../base/time";
import type { Change } from "../device/store";
import type { FastPath } from "./fast-path";
import type { Inode } from "./inode";

/** The blocks and inodes that the checker found to be in use. */
export interface CheckedUsage {
  readonly blocks: Bitset;
  readonly inodes: Bitset;
  readonly directories: Bitset;
}

/** What a format adds to the checker's passes. */
export interface Checking {
  /** Whether each inode has a checksum. If so, an inode without a `checksum-wrong` finding is known to be intact. */
  readonly hasInodeChecksums?: boolean;
  /** The blocks of all regions, joined into fewer spans, for a format with very many regions. Overlaps are kept. */
  regionSpans?(): readonly Span[];
  fastPath?(): FastPath | undefined;
  /** Reports the faults of an inode that reading does not detect. Where it can, it also corrects the given copy. */
  checkInode?(inode: Inode): void;
  /**
   * Whether a directory's link count may once have overflowed. It then stays at 1, even after subdirectories are
   * removed.
   */
  mayHaveStoppedCounting?(directory: Inode): boolean;
  /**
   * Reports faults in the format's own structures, such as counters that differ from `usage`. It runs after the passes.
   */
  audit?(usage: CheckedUsage, now: Time): void;
}

/** What a format adds to repair. */
export interface Repairing {
  /**
   * Repairs the first fault in the format's own structures that has this remedy, and describes the changes. The file
   * system is then opened again.
   */
  repair?(remedy: "settings" | "structures"): Statement[];
  /** Gives safe defaults to the format-specific fields of an untrusted inode, and describes each change. */
  resetOwnFields?(inode: Inode): Statement[];
  /** Whether a block without an owner is clearly left over from one of the format's own structures. */
  isLeftoverMetadata?(block: number): boolean;
  /** Recomputes the counters, and every other record that `Checking.audit` checks, from `usage`. */
  recount?(usage: CheckedUsage): void;
  /** Records that a check found the image valid. */
  markChecked?(now: Time): void;
}

/** What a format adds to ordinary changes. */
export interface Writing {
  /** Called when a transaction begins, to build what the changes will need, such as a bitmap that is not stored. */
  beforeChanges?(): void;
  /** Called before a transaction begins or ends, to write derived bytes such as checksums. */
  flush?(): void;
  /**
   * Turned on while a new image is filled. Nothing reads the bitmaps or counters during that time, so the format may
   * delay updating them until the next flush. The finished image must be the same either way.
   */
  setFilling?(isOn: boolean): void;
  /** Stores a new symlink's target in the inode itself if it fits, and returns whether it did. */
  storeSymlink?(inode: Inode, target: Bytes): boolean;
  /** The feature, if any, that forbids changing this inode or, for a directory, its entries. */
  protectingFeature?(inode: Inode): string | undefined;
}

/** The label and the UUID of a file system. */
export interface Identity {
  label: string;
  uuid: string;
}

/** Reads and changes the label and the UUID. */
export interface Labelling {
  identity(): Identity;
  /** The file system is opened again afterwards. */
  setIdentity(changes: Partial<Identity>): void;
}

/** What a format adds to trimming, resizing and rebuilding. */
export interface Maintenance {
  /** The format's own blocks whose content is no longer needed, such as the blocks of an empty log. */
  obsoleteBlocks?(): Span[];
  /**
   * The non-zero bytes of the format's structures at or after this block, as they would be if nothing there were in
   * use.
   */
  emptyStructuresFrom?(block: number): Change[];
  /** What would be lost if the files were copied into a new file system, or undefined if nothing would. */
  rebuildObstacle?(): string | undefined;
  /** Copies the fields that only the format knows, such as flags, to an inode's copy. The caller writes the copy. */
  inherit?(copy: Inode, original: Inode): void;
}

/** What a driver records in the superblock. */
export interface MountState {
  noteMounted(now: Time): void;
  /** Records that a driver found damage, and returns what the superblock says that a driver must then do. */
  noteErrors(): "go on" | "read-only";
}
