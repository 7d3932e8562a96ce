// repairs/: the text that describes each repair, and each reason why a repair was not made.
//
// A description is in the past tense, and includes the old and the new value if there are any. A `label` names an
// inode, as in "/docs/a.txt (inode 5)".
import { counted, listed } from "../../base/quantities";
import { describeSpans, type Span } from "../../base/run-set";
import { type Statement, statements, textOf } from "../../base/statement";
import { type Bytes, LOST_AND_FOUND, quoted } from "../../base/text";
import type { FileType, InodeType } from "../../seam/inode";

/** A change to one field. A string is a value that is not a number, such as the bytes of a field in hexadecimal. */
export interface FieldChange {
  readonly field: string;
  readonly from: number | string;
  readonly to: number | string;
  readonly radix?: "octal" | "hex" | undefined;
}

const DROP_REASONS = {
  namesNoFile: "it does not name a file",
  duplicate: "the directory has the same entry twice",
  unconfirmed: "its block fails its checksum, and the file already has all of its names elsewhere",
  secondParent: "the directory that it names belongs elsewhere",
} as const;

export type DropReason = keyof typeof DROP_REASONS;

const MAX_FIELDS_LISTED = 12;

function valueText(value: number | string, radix: FieldChange["radix"]): string {
  if (typeof value === "string" || !radix) return String(value);
  return radix === "hex" ? `0x${value.toString(16)}` : `0${value.toString(8).padStart(3, "0")}`;
}

function fromTo({ from, to, radix }: FieldChange): string {
  return `from ${valueText(from, radix)} to ${valueText(to, radix)}`;
}

function describeFields(changes: readonly FieldChange[]): string {
  const shown = changes.slice(0, MAX_FIELDS_LISTED).map((change) => `${change.field} ${fromTo(change)}`);
  const rest = changes.length - shown.length;
  return listed(rest > 0 ? [...shown, counted(rest, "more field")] : shown, "and");
}

/** "the superblock", but "inode 5". */
function placeName(struct: string): string {
  return /^\S+ \d/.test(struct) ? struct : `the ${struct}`;
}

function typeName(type: InodeType): string {
  return type === "unknown" ? "an invalid type" : type;
}

/** Names the blocks outside the file system that a file used to point at, if the check recorded any. */
function invalidTargets(blocks: readonly Span[]): string {
  return blocks.length > 0 ? `; it no longer points at ${describeSpans("block", blocks)}` : "";
}

export const ACTIONS = statements("action", {
  // A format words the changes to its own structures itself.
  repairedByFormat: (description: Statement) => textOf(description),
  recovered: (description: Statement) => textOf(description),

  // Inodes.
  correctedByte: (place: string | number, offset: number, from: number, to: number) =>
    `changed byte ${offset} of ${typeof place === "number" ? `block ${place}` : place} ${fromTo({ field: "", from, to, radix: "hex" })}, the value that its checksum implies`,
  revivedInode: (inode: number, isNamed: boolean) =>
    `changed inode ${inode} from free to in use, because ${isNamed ? "a directory entry names it" : "its blocks are still marked as used"}`,
  changedType: (label: string, from: InodeType, to: FileType) =>
    `changed the type of ${label} from ${typeName(from)} to ${to}`,
  clearedOverwrittenInode: (label: string) =>
    `cleared ${label}, because it was overwritten and nothing confirms any of its fields`,
  resetFields: (label: string, changes: readonly FieldChange[], byFormat: readonly Statement[]) => {
    const all = [...changes.map((change) => `the ${change.field} ${fromTo(change)}`), ...byFormat.map(textOf)];
    return `in ${label}, changed ${listed(all, "and")}, because nothing confirmed the old ${all.length > 1 ? "values" : "value"}`;
  },
  rewroteInode: (label: string, changes: readonly FieldChange[], finding: Statement | undefined) => {
    if (changes.length > 0) return `in ${label}, changed ${describeFields(changes)}`;
    return finding ? `rewrote ${label} to correct this finding: it ${textOf(finding)}` : `rewrote ${label}`;
  },
  rebuiltAttributes: (label: string) => `rebuilt the extended attributes of ${label} from those that could be read`,
  freedGarbageInode: (label: string) => `freed ${label}, which had no name and no data`,
  changedLinkCount: (label: string, from: number, to: number) =>
    `changed the link count of ${label} from ${from} to ${to}`,
  changedSize: (label: string, from: number, to: number) => `changed the size of ${label} from ${from} to ${to}`,
  changedBlockCount: (label: string, from: number, to: number) =>
    `changed the block count of ${label} from ${from} to ${to}`,
  turnedSymlinkIntoFile: (label: string) =>
    `changed the type of ${label} from symlink to file, because its content is not a possible target`,
  rewroteTarget: (label: string, from: number, to: number) =>
    `rewrote the target of ${label}${from === to ? "" : `, and changed its size from ${from} to ${to}`}`,
  filledHoles: (label: string) => `filled the holes of ${label} with blocks of zeros`,

  // Blocks.
  movedIntoHole: (label: string) => `moved the blocks past the size of ${label} into the hole that they fit`,
  reattachedBlocks: (label: string, blocks: readonly Span[], invalid: readonly Span[]) =>
    `attached ${describeSpans("unowned block", blocks)} to ${label} as the likeliest match for what it had lost${invalidTargets(invalid)}`,
  copiedBlocks: (label: string, blocks: readonly Span[]) =>
    `gave ${label} its own copy of ${describeSpans("block", blocks)}`,
  droppedPointers: (label: string, from: number, to: number) =>
    `removed the pointers of ${label} that were past its size or that nothing confirmed; it keeps ${to} of its ${counted(from, "data block")}`,
  renewedMappingChecksums: (label: string) => `rewrote the block mapping of ${label} with valid checksums`,
  droppedBadPointers: (label: string, invalid: readonly Span[]) =>
    `removed the invalid block pointers of ${label}${invalidTargets(invalid)}`,
  movedMappingBlocks: (label: string) => `gave ${label} its own mapping blocks in place of shared ones`,

  // Bitmaps and counters.
  changedBitmap: (of: "block" | "inode", items: readonly Span[], isUsed: boolean) =>
    `changed ${describeSpans(of, items)} from ${isUsed ? "free to used" : "used to free"} in the ${of} bitmap`,
  changedField: (struct: string, change: FieldChange) => `in ${placeName(struct)}, changed ${describeFields([change])}`,
  recomputedCounter: (struct: string, change: FieldChange) =>
    `recomputed the counters, which changed ${describeFields([change])} in ${placeName(struct)}`,
  correctedFinding: (finding: string) => `corrected this finding: ${finding}`,
  markedClean: () => "marked the image as checked and clean",

  // Names.
  renamedEntry: (directory: string, from: Bytes, to: Bytes) =>
    `renamed ${quoted(from)} in ${directory} to ${quoted(to)}`,
  droppedEntry: (directory: string, name: Bytes, reason: DropReason) =>
    `removed the entry ${quoted(name)} from ${directory}, because ${DROP_REASONS[reason]}`,
  copiedInode: (directory: string, name: Bytes, original: number, copy: number) =>
    `changed the entry ${quoted(name)} in ${directory} from inode ${original} to inode ${copy}, which is a new copy of it`,
  changedMoreEntries: (directory: string, count: number) => `removed or renamed ${count} more entries of ${directory}`,
  rebuiltDirectory: (label: string) => `rebuilt the directory ${label} from the entries that could be read`,
  recreatedDirectory: (inode: number, block: number) =>
    `recreated directory inode ${inode} from block ${block}, which holds its entries`,
  movedRootContent: (inode: number) => `moved the content of the root's inode to inode ${inode}`,
  createdRoot: () => "created a new, empty root directory",
  reconnected: (inode: number, path: string) => `reconnected inode ${inode} as ${path}`,
  savedLostBlocks: (blocks: readonly Span[], path: string) =>
    `saved ${describeSpans("block", blocks)}, which may be part of a file, as ${path}`,

  // Optional work on a clean image.
  optimisedDirectories: (count: number | undefined) =>
    count === undefined
      ? "optimised the directories"
      : `compacted or indexed ${counted(count, "directory", "directories")}`,
  createdLostAndFound: () => `created /${LOST_AND_FOUND}`,
});
