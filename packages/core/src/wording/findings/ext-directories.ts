// The wording of problems in ext's directories.
import { type Statement, statements } from "../../base/statement";
import { type Bytes, quoted } from "../../base/text";

/** The reasons why a directory block is bad. Each follows "has a bad directory block N:". */
export const directoryBlockReasons = statements("ext-directory-block", {
  checksum: () => "it does not match its checksum",
  unterminatedDots: () => 'the name "." or ".." does not end in a NUL',
  unusedRecord: (offset: number, length: number) =>
    `the unused record at byte ${offset} has a name that is too long for the record's length of ${length}`,
  rootMalformed: () => "the root of its index is malformed",
  indexCounts: (count: number, limit: number) => `its index has impossible counts: ${count} of ${limit} entries in use`,
  headerHasName: () => "the record before its index should be empty, but has a name",
  headerHasType: () => "the record before its index should be empty, but has a file type",
  indexOrder: () => "its index is out of order",
  missingChild: () => "its index points to a block that the directory does not have",
  notIndexed: () => "the directory's index does not point to this block",
  wrongLeaf: (name: Bytes) => `it holds ${quoted(name)}, but the index leads to another block for that name`,
});

/** Unless a comment says otherwise, each text follows the directory's label. */
export const extDirectoryProblems = statements("ext-directory", {
  inlineSize: (size: number, held: number) => `has size ${size}, but holds ${held} bytes in its inode`,
  badInlineEntries: (reason: Statement) => `has bad inline entries: ${reason.text}`,
  notUtf8: (name: Bytes) =>
    `holds the name ${quoted(name)}, which is not UTF-8, although the file system requires that`,
  differsByCase: (name: Bytes) => `ignores case, but holds ${quoted(name)} in two spellings`,
  shortCiphertext: (name: Bytes) => `has an entry, ${quoted(name)}, that is too short to be encrypted`,
  unencryptedTarget: (name: Bytes, inode: number) =>
    `has an entry, ${quoted(name)}, that names inode ${inode}, which is not encrypted`,
  otherPolicy: (name: Bytes, inode: number) =>
    `has an entry, ${quoted(name)}, that names inode ${inode}, which has another encryption policy`,
  /** A whole sentence. */
  brokenIndex: (inode: number) => `directory inode ${inode} has a broken index`,
});
