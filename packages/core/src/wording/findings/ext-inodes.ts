// The wording of problems in ext's inodes and extent trees. Unless a comment says otherwise, each text follows the
// inode's label, such as "/a.txt (inode 12)".
import { counted, listed } from "../../base/quantities";
import { describeSpans, type Span } from "../../base/run-set";
import { statements } from "../../base/statement";

export function octalMode(mode: number): string {
  return `0${mode.toString(8).padStart(3, "0")}`;
}

export const extInodeProblems = statements("ext-inode", {
  checksum: () => "does not match its checksum",
  extraSize: (size: number) => `has an impossible extra_isize of ${size}`,
  forbiddenFlag: (flag: string) => `is not allowed to have the ${flag} flag`,
  fieldNotZero: (field: string, value: number) => `is in use, but its ${field} field is ${value} instead of 0`,
  notInline: () => "has the inline_data flag, but does not store inline data",
  lacksInlineFlag: () => "holds inline data, but lacks the inline_data flag",
  lacksInlineAttribute: () => 'has the inline_data flag, but lacks the attribute "system.data"',
  inlineSize: (size: number) => `holds inline data, but has the impossible size ${size}`,
  lacksExtentsFlag: () => "holds an extent tree, but lacks the extents flag",
  notExtents: () => "has the extents flag, but holds a block map",
  rootHeader: () => "has an extent root whose header is wrong, although its extents are valid",
  blockAtSize: (size: number) => `has size ${size}, but its extent tree has a data block that starts at that offset`,
  sizeWithoutContent: (size: number) => `has size ${size}, but a file of its type has no content`,
  sizeBeyondLinux: (size: number, largest: number) =>
    `has size ${size}, but Linux reads only the first ${largest} bytes`,
  attributeBlockOutOfRange: (block: number, blocks: number) =>
    `has attribute block ${block}, but the file system has only ${blocks} blocks`,
  notAttributeBlock: (block: number) => `has attribute block ${block}, but that block holds no attributes`,
  translatorBlock: (block: number) => `has translator block ${block}, which is not a data block`,
  inlineSymlinkBlocks: (blocks: number) => `is an inline symlink, but records ${counted(blocks, "block")}`,
  inlineSymlinkSize: (size: number, held: number | undefined) =>
    `is an inline symlink of size ${size}, but holds ${held} bytes`,
  inlineSymlinkNul: (size: number, offset: number) =>
    `is an inline symlink of size ${size}, but its target has a NUL at byte ${offset}`,
  shortSymlinkInBlock: () => "is a short symlink, but keeps its target in a block instead of in the inode",
  symlinkEnd: (size: number) => `is a symlink whose target does not end at its size of ${size}`,
  badlyDeleted: (wrong: "checksum" | "dtime", others: number) =>
    `is deleted, but has a wrong ${wrong === "dtime" ? "deletion time" : "checksum"}${others > 0 ? `; there ${others === 1 ? "is" : "are"} ${counted(others, "more invalid deleted inode")}` : ""}`,
  /** A whole sentence. */
  markedFree: (inode: number) => `inode ${inode} is in use but marked free`,
});

export const reservedInodeProblems = statements("ext-reserved-inode", {
  inUse: () => "is reserved, but is in use",
  inOrphanList: () => "is reserved, but is linked into the orphan list",
  forbiddenFlag: (flag: string) => `is reserved, but has the ${flag} flag`,
  attributeBlock: (block: number) => `is reserved, but has attribute block ${block}`,
  impossibleSize: (size: number) => `is reserved, and has the impossible size ${size}`,
  blockCount: (recorded: number, held: number) =>
    `is reserved, and records ${counted(recorded, "block")}, but holds ${held}`,
  size: (size: number, held: number) =>
    `is reserved, and its size of ${size} does not match its ${counted(held, "block")}`,
  badBlocksFields: (fields: readonly string[]) => `lists bad blocks, so its ${listed(fields, "and")} should be 0`,
  quotaFileType: (mode: number) => `is a quota file, but its mode ${octalMode(mode)} is not that of a regular file`,
  quotaFileUnwritten: () => "is a quota file, but has an unwritten extent",
  orphanFileType: (mode: number) => `is the orphan file, but its mode ${octalMode(mode)} is not that of a regular file`,
});

export const resizeInodeProblems = statements("ext-resize-inode", {
  type: (mode: number) => `is the resize inode, but its mode ${octalMode(mode)} is not that of a regular file`,
  featureOff: () => "is the resize inode, and blocks are reserved for it although the feature resize_inode is off",
  wrongList: () => "is the resize inode, but does not list the reserved descriptor blocks",
  blockCount: (recorded: number, held: number) =>
    `is the resize inode, and records ${counted(recorded, "block")}, but holds ${held}`,
  size: (size: number, smallest: number) =>
    `is the resize inode, and has size ${size}, but its blocks need a size of at least ${smallest}`,
  extentsFlag: () => "is the resize inode, but has the extents flag",
  withMetaGroups: () => "is the resize inode, which cannot be used together with meta_bg",
  /** A whole sentence. */
  shiftedList: () =>
    "the resize inode lists the reserved descriptor blocks in the wrong slots, as make_ext4fs does, so Linux may fail to grow the file system; fsck -p corrects it",
});

/** An undefined block means the root, which is in the inode. */
function hasNode(block: number | undefined): string {
  return block === undefined ? "has an extent root" : `has an extent block, ${block},`;
}

export const extentProblems = statements("ext-extent", {
  nodeMagic: (block: number | undefined) => `${hasNode(block)} that lacks its magic number`,
  nodeCounts: (block: number | undefined, entries: number, max: number) =>
    `${hasNode(block)} whose header has impossible counts: ${entries} of ${max} entries in use`,
  nodeDepth: (block: number | undefined, depth: number) => `${hasNode(block)} that has the wrong depth, ${depth}`,
  nodeEmpty: (block: number | undefined) => `${hasNode(block)} that is empty`,
  nodeChecksum: (block: number | undefined) => `${hasNode(block)} that does not match its checksum`,
  nodeRepeated: (block: number) => `uses extent block ${block} more than once`,
  outOfOrder: (fileBlock: number) => `has an extent at file block ${fileBlock} that is empty or out of order`,
  indexMismatch: (fileBlock: number, childStart: number | undefined) =>
    `has an extent index for file block ${fileBlock} whose child starts at file block ${childStart}`,
  unwrittenInDirectory: () => "is a directory with an unwritten extent",
  outOfRange: (span: Span, blocks: number, holder: number | undefined) =>
    `has an extent at ${describeSpans("block", [span])}, outside blocks 1-${blocks - 1}${holder === undefined ? "" : ` (the extent is in block ${holder})`}`,
  mapsTooMuch: () => "maps more blocks than the image has",
  /** A whole sentence. */
  brokenTree: (inode: number) => `inode ${inode} has a broken extent tree`,
});
