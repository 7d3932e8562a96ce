// Findings about directories and their entries.
import { counted } from "../../base/quantities";
import { type Statement, statements } from "../../base/statement";
import type { InodeType } from "../../seam/inode";
import { aType, otherInode } from "./general";

/** Each of these continues the label of one entry: "the entry /docs/a.txt". */
export const entryProblems = statements("entries", {
  freeInode: (inode: number) => `refers to inode ${inode}, which is free`,
  forbiddenInode: (inode: number) => `refers to inode ${inode}, which is reserved or does not exist`,
  inodeInUnusedPart: (inode: number) =>
    `refers to inode ${inode}, which is in use, but is in a part of the inode table that is marked unused`,
  /** `reason` is the text of the error with which the name would be refused. */
  invalidName: (reason: string) => `has an invalid name: ${reason}`,
  duplicateName: (inode: number) => `appears more than once in its directory; this copy refers to inode ${inode}`,
  wrongType: (stored: InodeType, inode: number, actual: InodeType) =>
    `has the file type "${stored}", but inode ${inode} is ${aType(actual)}`,
  secondDirectoryName: () => `is a second name for the directory ${otherInode(0)}`,
  unsupportedHardLink: () => `is a second name for ${otherInode(0)}, but the format has no hard links`,
});

/** Each of these, except `missingBlock`, continues the label of a directory. */
export const directoryProblems = statements("directories", {
  /** `problem` is the text of the damage error that stopped the listing. */
  unreadable: (problem: string) => `cannot be listed: ${problem}`,
  missingBlock: (inode: number, logical: number) => `directory inode ${inode} is missing its block ${logical}`,
  missingDotEntry: (name: string) => `has no "${name}" entry at its start`,
  wrongDotTarget: (name: string, stored: number, expected: number) =>
    `has a "${name}" entry that refers to inode ${stored}, but should refer to inode ${expected}`,
  wrongDotType: (name: string) => `has a "${name}" entry whose file type is not "directory"`,
  misplacedDotDot: (slot: number) => `has its ".." entry in slot ${slot}, but it should be in slot 1`,
  repeatedBlock: (block: number) =>
    `is a directory that uses block ${block} twice, or shares it with other directories`,
  invalidBlock: (block: number, problem: Statement) => `has an invalid directory block ${block}: ${problem.text}`,
  wrongHeaderField: (block: number, field: string, stored: number, expected: number) =>
    `has a header in block ${block} whose field "${field}" is ${stored}, but should be ${expected}`,
  sizeDiffersFromEntries: (size: number, entries: number, entrySize: number) =>
    `has size ${size}, but has ${counted(entries, "entry", "entries")} of ${entrySize} bytes`,
  sizeDiffersFromSlots: (size: number, blocks: number, slotSize: number) =>
    `has size ${size} and ${counted(blocks, "block")}, but the size should be a whole number of ${slotSize}-byte slots that ends in the last block`,
  sizeDiffersFromBlocks: (size: number, blocks: number, blockSize: number) =>
    `has size ${size}, but has ${counted(blocks, "block")} of ${blockSize} bytes`,
  holes: (size: number, blocks: number, blockSize: number) =>
    `is a directory with holes: it has size ${size} and ${counted(blocks, "block")} of ${blockSize} bytes`,
});

/** Each of these is the `problem` of `directoryProblems.invalidBlock`. `at` is the record's offset in the block. */
export const recordProblems = statements("records", {
  cutOff: (at: number) => `the record at byte ${at} is cut off by the end of the block`,
  invalidLength: (at: number, length: number) =>
    `the record at byte ${at} has length ${length}, which is too small or is not a multiple of 4`,
  pastEnd: (at: number, length: number) =>
    `the record at byte ${at} has length ${length}, which extends past the end of the block`,
  nameTooLong: (at: number, length: number) =>
    `the record at byte ${at} has length ${length}, which is too small for its name`,
});
