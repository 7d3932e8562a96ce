import type { FileType } from "./inode";

/** What a format can hold, as data. The engine enforces all of it, so a format never has to. */
export interface Limits {
  readonly maxNameBytes: number;
  /** Where a name may not hold every byte but "/" and NUL. */
  readonly alphabet?: { readonly pattern: RegExp; readonly description: string };
  /** There are no names: a file is called by its inode number, which is below this. */
  readonly numberedBelow?: number;
  readonly maxPathBytes: number;
  readonly maxFileSize: number;
  readonly maxSymlinkBytes: number;
  /** Entries in one directory. */
  readonly maxEntries: number;
  readonly types: readonly FileType[];
  /** Names for one inode; 1 means no hard links. */
  readonly maxLinks: number;
  /** A directory with more links than `maxLinks` records 1. */
  readonly directoryLinksOverflow: boolean;
  /** Directories store "." and "..", and count them as links. */
  readonly dotEntries: boolean;
  readonly holes: boolean;
  /** A file of whole blocks may hold one block more, as an interrupted append leaves it. */
  readonly spareBlock?: boolean;
  /** Pointers and slots past an inode's size are stale, and may hold anything. */
  readonly sizeBoundsContent?: boolean;
  /** Files may share data blocks. */
  readonly sharedBlocks?: boolean;
  /** Programs drop the free blocks at an image's end, and what is left can be read. */
  readonly mayLackFreeEnd?: boolean;
  /** Modes and owners. */
  readonly owners: boolean;
  /** In seconds since 1970. Times outside the range are stored as its nearest end. */
  readonly times?: { readonly earliest: number; readonly latest: number };
  /** `Inode.blocks` is recorded. */
  readonly countsBlocks: boolean;
  /** That count may leave out the mapping blocks. */
  readonly mayCountDataAlone?: boolean;
  /** An inode has a time of last access, apart from its other times. */
  readonly accessTimes?: boolean;
  /** The most bytes that one inode's extended attributes may take, or 0. */
  readonly maxAttributeBytes: number;
  /** A new file system gets a directory of that name. */
  readonly lostAndFound?: boolean;
}

/** Files and directories, and nothing else about them: what the simplest formats start from. */
export const BARE_LIMITS = {
  maxPathBytes: Infinity,
  maxSymlinkBytes: 0,
  types: ["file", "directory"],
  maxLinks: 1,
  directoryLinksOverflow: false,
  dotEntries: false,
  holes: false,
  owners: false,
  countsBlocks: false,
  maxAttributeBytes: 0,
} as const satisfies Partial<Limits>;
