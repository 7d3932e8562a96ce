// Findings that only one of cse312, edfs, sfsh and simplefs has. The entries whose names start with "geometry" are
// passed to `requireGeometry`, and continue "the superblock".
import { counted } from "../../base/quantities";
import { type Statement, statements } from "../../base/statement";
import { type Bytes, quoted } from "../../base/text";

export const cse312Problems = statements("cse312", {
  geometryCounts: (inodes: number, files: number, directories: number) =>
    `has counts that are impossible or do not agree: ${inodes} inodes, ${files} files and ${directories} directories`,
  wrongFreeSlot: (more: number) =>
    `is free, but its free flag or its number field is wrong${more > 0 ? `; the same is true of ${counted(more, "more free inode")}` : ""}`,
  wrongNumber: (stored: number) => `has ${stored} in its number field, which should contain its own inode number`,
  freeFlagSet: () => "is in use, but has its free flag set",
  nameDiffers: (entryName: Bytes, inode: number, storedName: Bytes) =>
    `has the entry ${quoted(entryName)} for inode ${inode}, but the name stored in that inode is ${quoted(storedName)}`,
});

export const edfsProblems = statements("edfs", {
  geometryUnaligned: (field: string, value: number, blockSize: number) =>
    `has ${value} in ${field}, which is not a multiple of the block size ${blockSize}`,
  geometrySmallBitmap: (bytes: number, blockCount: number) =>
    `has a bitmap size of ${bytes} bytes, which is too small for ${blockCount} blocks`,
  geometryNoInodes: () => "describes an inode table that has no inodes",
  rootOutOfRange: (root: number, lastInode: number) =>
    `the superblock's root_inumber is ${root}, but should be between 1 and ${lastInode}`,
  wrongEdition: (magic: string, edition: string, further: Statement | undefined) =>
    `the superblock's magic number is ${magic}, but the files are laid out as in ${edition}${further ? `; also, ${further.text}` : ""}`,
  inodeZeroInUse: () => "inode 0 is in use, but must always be free",
  directoryMarkedIndirect: () => "is a directory with the indirect flag set, which only a file may have",
  directoryWithIndirectBlock: () => "is a directory with an indirect block, which only a file may have",
  unexpectedIndirectFlag: (size: number) =>
    `has the indirect flag set, but its size of ${size} and its blocks show that its pointers are direct`,
  missingIndirectFlag: (size: number) =>
    `does not have the indirect flag set, but its size of ${size} and its blocks show that its pointers are indirect`,
});

export const sfshProblems = statements("sfsh", {
  geometryTooFewInodes: (inodes: number) => `has an inode count of ${inodes}, which is too small to include the root`,
  geometryTooManyBlocks: (blocks: number) => `has a block count of ${blocks}, which is too large for the block bitmap`,
  geometryTooManyInodes: (inodes: number) =>
    `has an inode count of ${inodes}, which is too large for the inode table or the inode bitmap`,
  superblockChecksum: () => "the superblock does not match its checksum",
  errorsRecorded: () => "the superblock records that a driver found errors",
  checkDue: (mounts: number, limit: number) =>
    `a check is due, because the mount count is ${mounts} and the limit is ${limit}; fsck --repair resets the count`,
  reservedInodeUnmarked: () =>
    "inodes 0 and 1 are reserved, but at least one of them is marked free in the inode bitmap",
  inodeMagic: (stored: number, expected: number) =>
    `has the magic number 0x${stored.toString(16)}, but should have 0x${expected.toString(16)}`,
  inodeChecksum: () => "does not match its checksum",
});

export const simplefsProblems = statements("simplefs", {
  geometryCounts: (blocks: number, inodeBlocks: number, inodes: number) =>
    `has counts that do not agree: ${blocks} blocks, ${inodeBlocks} inode blocks and ${inodes} inodes`,
  wrongTableSize: (stored: number, expected: number, blocks: number) =>
    `the superblock's inode_blocks is ${stored}, but should be ${expected}, which is a tenth of ${blocks} blocks, rounded up`,
  smallerThanDisk: (blockCount: number, diskBlocks: number) =>
    `the superblock has a block count of ${blockCount}, but the disk has ${diskBlocks} blocks`,
  invalidValidField: (value: number) => `has ${value} in its "valid" field, which must be 0 or 1`,
});
