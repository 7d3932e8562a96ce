// The wording of what repair could not do, or refused to do.
import { counted } from "../../base/quantities";
import { describeSpans, type Span } from "../../base/run-set";
import { type Statement, statements } from "../../base/statement";
import { type Bytes, quoted } from "../../base/text";
import type { FindingCode } from "../../seam/problem";

/** The goals of the jobs that work on one inode. Each completes the sentence "could not ...". */
export const INODE_GOALS = statements("goal", {
  changeType: (label: string) => `change the type of ${label}`,
  clear: (label: string) => `clear ${label}`,
  resetFields: (label: string) => `reset the fields of ${label}`,
  rewrite: (label: string) => `rewrite ${label}`,
  repairAttributes: (label: string) => `repair the extended attributes of ${label}`,
  free: (label: string) => `free ${label}`,
  countLinks: (label: string) => `correct the link count of ${label}`,
  repairSize: (label: string) => `correct the size of ${label}`,
  rebuildMapping: (label: string) => `rebuild the block mapping of ${label}`,
  rebuildDirectory: (label: string) => `rebuild the directory ${label}`,
});

/** The goals of the other jobs. */
export const GOALS = statements("goal", {
  correctFinding: (finding: string) => `correct the finding that ${finding}`,
  correctByte: (place: string | number, offset: number) =>
    `correct byte ${offset} of ${typeof place === "number" ? `block ${place}` : place} from its checksum`,
  revive: (inode: number) => `mark inode ${inode} as in use again`,
  recreateDirectory: (inode: number, block: number) => `recreate directory inode ${inode} from block ${block}`,
  recreateRoot: () => "recreate the root directory",
  reconnect: (inode: number) => `reconnect inode ${inode} under lost+found, so it keeps its data but has no name`,
  saveLostBlocks: (blocks: readonly Span[]) =>
    `save ${describeSpans("block", blocks)}, which may be part of a file, under lost+found`,
});

const PROPERTIES = {
  type: "type",
  mode: "mode",
  owner: "owner",
  attributes: "extended attributes",
  size: "size",
  mtime: "modification time",
  device: "device number",
  content: "content",
} as const;

/** The properties of an inode that the verification compares. */
export type Property = keyof typeof PROPERTIES;

export const FAILURES = statements("failure", {
  jobFailed: (goal: Statement, problem: string) => `could not ${goal.text}: ${problem}`,
  unsupported: (obstacle: string) => `could not repair, as the image ${obstacle}`,
  needsDecision: () =>
    "changed nothing, because metadata with a valid checksum contradicts the rest of the image, and repair does not overrule it",
  lacksMagic: (format: string) =>
    `changed nothing, because the image lacks the magic number of ${format} and has too many errors when read in that format, so it may have another layout; if it is ${format}, correct the magic number and repair it again`,
  otherFormatFits: (format: string) =>
    `changed nothing, because the image's files are valid as ${format}, so it probably has that layout; use --format ${format}`,
  notRoutine: (code: FindingCode) => `changed nothing, because repairing ${code} may discard data; run fsck --repair`,
  lostBlocksNotSaved: () =>
    "changed nothing, because the leaked blocks could not be saved, and after a repair nothing would show that they hold data; fscp --salvage copies them out",
  madeUnreadable: () => "the repair made the image unreadable, so it was rolled back",
  dataPastEnd: (block: number) => `block ${block} holds data, so the superblock may count too few blocks`,

  // The results of the verification.
  wouldRemove: (label: string) => `the repair would remove ${label}, which has no finding`,
  wouldChange: (label: string, property: Property) =>
    `the repair would change the ${PROPERTIES[property]} of ${label}, which has no finding`,
  wouldRemoveName: (label: string, name: Bytes) =>
    `the repair would remove the name ${quoted(name)} of ${label}, which has no finding`,
  wouldLoseBlocks: (label: string, blocks: readonly Span[]) =>
    `the repair would lose the data in ${describeSpans("block", blocks)} of ${label}`,
  wouldHarmMore: (files: number) => `the repair would harm ${counted(files, "more file")}`,
  wouldLoseData: () => "changed nothing, because the repair would lose data; fscp --salvage copies the files out",
  notOptimised: (objection: string) => `left the directories as they were, because ${objection}`,
});
