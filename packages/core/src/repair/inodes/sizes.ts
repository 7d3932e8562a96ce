import { roundUp, sum } from "../../base/quantities";
import { bytesOf } from "../../base/text";
import type { Decision } from "../../base/weigh";
import { largestSize } from "../../check/pass-inodes";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { extendMapping, readData, writeSymlink } from "../../volume/file-data";
import type { Volume } from "../../volume/volume";
import { DOUBTS } from "../../wording/repairs/doubts";
import { type Action, action, because } from "../actions";
import { sizeEndingWith, weighTargetLength } from "../evidence/ends";
import type { Planner, Round } from "../round";

/** Gives each hole a block of zeros, for a format that has no holes. */
function fillHoles(volume: Volume, inode: Inode, runs: readonly Run[]): void {
  const content = volume.fs.content(inode);
  let next = 0;
  for (const run of runs) {
    for (; next < run.logical; next++) volume.disk.blank(extendMapping(volume, content, next, 1).start);
    next = run.logical + run.count;
  }
}

/**
 * Rewrites a symlink's target. A symlink whose content is not a possible target becomes a file, which keeps its bytes.
 */
function repairSymlink(volume: Volume, inode: Inode, heldBytes: number): Decision | undefined {
  const { blockSize } = volume.disk;
  const content = volume.fs.content(inode);
  const bytes = Buffer.alloc(volume.limits.maxSymlinkBytes + 1);
  if (content.inline) content.inline.copy(bytes);
  else readData(volume, { ...inode, size: bytes.length }, bytes, 0);
  const { value: length, decision } = weighTargetLength(bytes, inode.size);
  if (length > 0 && heldBytes <= roundUp(length, blockSize)) {
    content.truncate(0);
    inode.size = 0;
    writeSymlink(volume, inode, bytesOf(bytes, 0, length));
  } else {
    if (content.inline) content.reset();
    inode.type = "file";
  }
  return decision;
}

function correctSize(round: Round, inode: Inode, label: string): Action[] {
  const { volume, survey } = round;
  const { conventions, limits, disk } = volume;
  const before = { ...inode };
  const { runs, mapping } = round.claimsOf(inode);
  const last = runs.findLast((run) => !run.unwritten);
  const heldBytes = last ? (last.logical + last.count) * disk.blockSize : 0;
  const held = sum(runs, (run) => run.count) + countedMappingBlocks(conventions, mapping.length);
  inode.blocks = held;
  const lacksOnlyCount = round.faultsOf(inode.number).every(({ code }) => code === "count-wrong");
  const isRewritten = inode.type === "symlink" && !(lacksOnlyCount && held === 1 && runs.length === 1);
  const decision = isRewritten ? repairSymlink(volume, inode, heldBytes) : undefined;
  if (inode.type === "file") {
    const isShort = !limits.holes && roundUp(inode.size, disk.blockSize) > heldBytes;
    if (isShort || inode.size > largestSize(survey, inode)) {
      const { inline } = volume.fs.content(inode);
      inode.size = inline?.length ?? sizeEndingWith(round, last, inode.size);
      round.doubt(inode.number, DOUBTS.sizeTooLarge(before.size, inode.size), true);
    }
    if (!limits.holes) fillHoles(volume, inode, runs);
  }
  volume.save(inode);
  if (inode.type !== before.type) return [action("turnedSymlinkIntoFile", label)];
  if (isRewritten) return [because(action("rewroteTarget", label, before.size, inode.size), decision)];
  if (inode.size !== before.size) return [action("changedSize", label, before.size, inode.size)];
  return [
    ...(limits.countsBlocks && inode.blocks !== before.blocks
      ? [action("changedBlockCount", label, before.blocks, inode.blocks)]
      : []),
    ...(inode.blocks > held ? [action("filledHoles", label)] : []),
  ];
}

/** Runs after the decisions about blocks past a size, so it never cuts off a block that a file holds. */
export const correctSizes: Planner = (round) =>
  round.jobsFor(round.suspects("size"), "repairSize", (inode, label) => correctSize(round, inode, label));
