import { roundUp, sum } from "../../base/quantities";
import { bytesOf } from "../../base/text";
import { largestSize } from "../../check/pass-inodes";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { countedMappingBlocks } from "../../seam/conventions";
import { extendMapping, readData, writeSymlink } from "../../volume/file-data";
import type { Volume } from "../../volume/volume";
import { sizeEndingWith, weighTargetLength } from "../evidence/ends";
import type { Mender, Round } from "../round";

/** Gives each hole a block of zeros, for a format that has no holes. */
function fillHoles(volume: Volume, inode: Inode, runs: readonly Run[]): void {
  const content = volume.fs.content(inode);
  let next = 0;
  for (const run of runs) {
    for (; next < run.logical; next++) volume.disk.blank(extendMapping(volume, content, next, 1).start);
    next = run.logical + run.count;
  }
}

/** A symlink with no target that could be real becomes a file, so that its bytes stay. */
function mendSymlink(volume: Volume, inode: Inode, heldBytes: number): void {
  const { blockSize } = volume.disk;
  const content = volume.fs.content(inode);
  const bytes = Buffer.alloc(volume.limits.maxSymlinkBytes + 1);
  if (content.inline) content.inline.copy(bytes);
  else readData(volume, { ...inode, size: bytes.length }, bytes, 0);
  const length = weighTargetLength(bytes, inode.size);
  if (length > 0 && heldBytes <= roundUp(length, blockSize)) {
    content.truncate(0);
    inode.size = 0;
    writeSymlink(volume, inode, bytesOf(bytes, 0, length));
  } else {
    if (content.inline) content.reset();
    inode.type = "file";
  }
}

function mendSize(round: Round, inode: Inode, label: string): string[] {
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
  if (isRewritten) mendSymlink(volume, inode, heldBytes);
  if (inode.type === "file") {
    const isShort = !limits.holes && roundUp(inode.size, disk.blockSize) > heldBytes;
    if (isShort || inode.size > largestSize(survey, inode)) {
      const { inline } = volume.fs.content(inode);
      inode.size = inline?.length ?? sizeEndingWith(round, last, inode.size);
      round.doubt(inode.number, `has size ${before.size}, but holds only ${inode.size} bytes`, true);
    }
    if (!limits.holes) fillHoles(volume, inode, runs);
  }
  volume.save(inode);
  if (inode.type !== before.type) return [`make ${label} a file, as it has no target that could be real`];
  if (isRewritten) return [`rewrite the target of ${label}`];
  if (inode.size !== before.size) return [`set the size of ${label} to ${inode.size}`];
  return [
    ...(limits.countsBlocks && inode.blocks !== before.blocks
      ? [`change the block count of ${label} from ${before.blocks} to ${inode.blocks}`]
      : []),
    ...(inode.blocks > held ? [`fill the holes of ${label} with zeros`] : []),
  ];
}

/** What lay past a size has been weighed by now, so this cuts off nothing that is held. */
export const mendSizes: Mender = (round) =>
  round.jobsFor(round.suspects("size"), "mend the size of", (inode, label) => mendSize(round, inode, label));
