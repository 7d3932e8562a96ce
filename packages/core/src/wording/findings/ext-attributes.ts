// The wording of problems in ext's extended attributes.
import { counted } from "../../base/quantities";
import { type Statement, statements } from "../../base/statement";
import { type Bytes, quoted } from "../../base/text";
import { octalMode } from "./ext-inodes";

/** The reasons that complete `badInInode`, `badBlock` and `unreadable` below. */
export const attributeReasons = statements("ext-attribute-reason", {
  noMagic: () => "the list lacks its magic number",
  noHeader: () => "it lacks its header",
  checksum: () => "it does not match its checksum",
  copyOf: (original: number) => `it is a misplaced copy of block ${original}`,
  entryPastEnd: () => "an entry extends past the end of the list",
  valueOverEntries: () => "a value overlaps the entries",
  valuePastEnd: (name: Bytes) => `the value of ${quoted(name)} starts past the end of the list`,
  valueOverlaps: (name: Bytes) =>
    `the value of ${quoted(name)} overlaps other data or extends past the end of the list`,
  noValueInode: (name: Bytes, inode: number) =>
    `${quoted(name)} keeps its value in inode ${inode}, but that inode holds no attribute value`,
  hash: (name: Bytes) => `${quoted(name)} does not match its hash`,
  noPrefix: (name: Bytes) => `the name ${quoted(name)} has no namespace prefix, such as "user."`,
  nameWithNul: () => "its name contains a NUL",
  emptyName: () => "its name is empty",
  valueSize: (size: number, inode: number, held: number) =>
    `its size is ${size}, but inode ${inode} holds ${held} bytes`,
  valueChecksum: (inode: number) => `its value, in inode ${inode}, does not match its checksum`,
});

/** Unless a comment says otherwise, each text follows the inode's label. */
export const attributeProblems = statements("ext-attribute", {
  badInInode: (reason: Statement) => `has bad attributes in its inode: ${reason.text}`,
  badBlock: (block: number, reason: Statement) => `has a bad attribute block, ${block}: ${reason.text}`,
  unreadable: (name: Bytes, reason: Statement) =>
    `has an attribute, ${quoted(name)}, that Linux cannot read: ${reason.text}`,
  notCounted: (block: number) => `is not included in the reference count of attribute block ${block}`,
  /** A whole sentence. */
  referenceCount: (block: number, recorded: number, users: number) =>
    `attribute block ${block} has a reference count of ${recorded}, but is used by ${counted(users, "inode")}`,
  noEncryptionContext: () => "is encrypted, but has no encryption context",
  badEncryptionContext: () => "has a malformed encryption context",
});

/** These concern the feature ea_inode. Each text follows the inode's label. */
export const valueInodeProblems = statements("ext-value-inode", {
  blockCount: (recorded: number, held: number, inValueInodes: number) =>
    `records ${counted(recorded, "block")}, but holds ${held}${inValueInodes > 0 ? `, and its attributes' values in other inodes take ${inValueInodes}` : ""}`,
  unreferenced: () => "holds an attribute's value, but no attribute refers to it",
  referenceCount: (recorded: number, found: number) =>
    `holds an attribute's value and records ${counted(recorded, "reference")}, but has ${found}`,
  type: (mode: number) => `holds an attribute's value, but its mode ${octalMode(mode)} is not that of a regular file`,
  links: (links: number) => `holds an attribute's value, but records ${links} links instead of 1`,
  size: (size: number) => `holds an attribute's value, and has the impossible size ${size}`,
});
