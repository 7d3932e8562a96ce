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
  /** Directories store "." and "..". */
  readonly dotEntries: boolean;
  /** A directory has so many links of its own and, with `perSubdirectory`, one for each. With `mayLag`, it may record fewer. */
  readonly directoryLinks: { readonly own: 1 | 2; readonly perSubdirectory: boolean; readonly mayLag?: boolean };
  /** An inode with no links and no name is what a kill leaves, and only a warning. */
  readonly unlinkedLingers?: boolean;
  readonly holes: boolean;
  /** A file of whole blocks may hold one block more, as an interrupted append leaves it. */
  readonly spareBlock?: boolean;
  /** One block past the size is only a warning: in any file, or in one of whole blocks. */
  readonly excusedBlock?: "any" | "after-whole" | undefined;
  /** Pointers past an inode's size are stale, and may hold anything. */
  readonly sizeBoundsContent?: boolean;
  /** So are the slots past a directory's size. */
  readonly sizeBoundsSlots?: boolean;
  /** A symlink's target may be stored with its length before it, or a NUL and rubbish after it. We write no more than a NUL. */
  readonly symlinkPadding?: "read" | "written";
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
  /** That count leaves out the mapping blocks, or may. */
  readonly countsDataAlone?: "always" | "sometimes" | undefined;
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
  directoryLinks: { own: 1, perSubdirectory: false },
  holes: false,
  owners: false,
  countsBlocks: false,
  maxAttributeBytes: 0,
} as const satisfies Partial<Limits>;

/** "." and each subdirectory's ".." count. */
export const UNIX_DIRECTORIES = { dotEntries: true, directoryLinks: { own: 2, perSubdirectory: true } } as const;

/** How many of an inode's mapping blocks its count of blocks takes in. */
export function countedOf({ countsDataAlone }: Limits, mappingBlocks: number): number {
  return countsDataAlone === "always" ? 0 : mappingBlocks;
}
