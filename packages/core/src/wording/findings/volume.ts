// The problems that are found while an image is opened, or while its files are read.
import { statements } from "../../base/statement";
import type { Problem } from "../../seam/problem";

/** A file system that is longer than the file or partition that holds it. */
export interface MissingEnd {
  readonly isPartition: boolean;
  readonly presentBytes: number;
  readonly neededBytes: number;
}

export interface WrongMagic {
  /** Both numbers are in hexadecimal, with their 0x prefix. */
  readonly found: string;
  readonly expected: string;
  /** The stored number has the expected bytes in reverse order. */
  readonly isSwapped: boolean;
}

function missingEnd({ isPartition, presentBytes, neededBytes }: MissingEnd): string {
  const sizes = `has ${presentBytes} bytes, but the superblock counts ${neededBytes}`;
  return isPartition
    ? `the file system is cut off by its partition: the partition ${sizes}`
    : `the file is cut off: it ${sizes}`;
}

const SHRINK_ADVICE = "fsresize --fill shrinks the file system to fit";

/** Also a part of the error for an image of no known format. */
export function describeWrongMagic({ found, expected, isSwapped }: WrongMagic): string {
  const hint = isSwapped ? ", which has the same bytes in the other order" : "";
  return `magic number is ${found}, but should be ${expected}${hint}`;
}

export const VOLUME_FINDINGS = statements("volume", {
  missingEnd,
  missingEndMayBeFree: (end: MissingEnd) => `${missingEnd(end)}; if no file is past its end, ${SHRINK_ADVICE}`,
  // A partition must not get the advice to run truncate, which would cut the whole disk down to the partition's size.
  missingEndIsFree: (end: MissingEnd) => {
    const advice = end.isPartition ? SHRINK_ADVICE : `truncate -s ${end.neededBytes} restores them`;
    return `${missingEnd(end)}; only free blocks are missing, and ${advice}`;
  },
  endsInSuperblock: (bytes: number) => `the file is cut off: it ends in the superblock, after ${bytes} bytes`,

  wrongMagic: (magic: WrongMagic) => `the superblock's ${describeWrongMagic(magic)}`,
  wrongByteOrder: (magic: WrongMagic) =>
    `the superblock's ${describeWrongMagic(magic)}; its other fields are in the wrong byte order too`,
  wrongMagicAndMore: (magic: WrongMagic, other: Problem["message"]) =>
    `the superblock's ${describeWrongMagic(magic)}; also, ${other.text}`,

  rootNotDirectory: () => "the root is not a directory",
  entryNamesFreeInode: (inode: number) => `inode ${inode} is named in a directory but is not in use`,
  directoryEnteredTwice: (inode: number) => `directory inode ${inode} has two names, or contains itself`,
  mapsTooManyBlocks: (inode: number) => `inode ${inode} maps more blocks than the image has`,
  impossibleSymlinkSize: (inode: number, size: number) => `symlink inode ${inode} has the impossible size ${size}`,
  nulInSymlink: (inode: number) => `symlink inode ${inode} has a NUL in its target`,

  // These are shown after the name of an inode.
  unknownType: () => "has an unknown file type",
  tooFewBlocks: (size: number) => `has too few blocks for its size of ${size} bytes`,
  impossibleSize: (size: number, largest: number) =>
    `has the impossible size ${size}; the largest file that the format allows has ${largest} bytes`,
});
