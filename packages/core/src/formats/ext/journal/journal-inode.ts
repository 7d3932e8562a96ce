import { copyOf } from "../../../base/buffers";
import { tolerating } from "../../../base/errors";
import { sum } from "../../../base/quantities";
import type { RunSet } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import { weigh } from "../../../base/weigh";
import { fileBlocksOf } from "../../../seam/file-system";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { extJournalProblems } from "../../../wording/findings/ext-journal";
import { extJournalRepairs } from "../../../wording/repairs/ext";
import { CLUES } from "../../../wording/evidence";
import { type ExtContext, setFeature, setFlag } from "../context";
import { rewrite, usableClaims } from "../inodes/system-files";
import { hasExtentHeader } from "../mapping/extent-nodes";
import type { ExtParts } from "../parts";
import { BLOCK_AREA, INODE, RESERVED_INODES, SUPERBLOCK } from "../structs";
import {
  FEWEST_JOURNAL_BLOCKS,
  isJournalBlock,
  journalLengthIn,
  KernelJournal,
  writeJournalSuperblock,
} from "./journal";

const { fields } = INODE;
const { journal } = RESERVED_INODES;

/**
 * Returns the journal's inode. Its mapping comes from its slot or from the superblock's copy, whichever leads to a more
 * complete journal.
 */
function journalInode(fs: ExtParts): Inode {
  const { superblock, disk } = fs.context;
  const slot = fs.inodes.readSlot(journal);
  const { jnl_blocks } = SUPERBLOCK.fields;
  const readings = [slot.raw, superblock.view().subarray(jnl_blocks.offset - BLOCK_AREA.offset)].map((source) => {
    const raw = copyOf(slot.raw);
    BLOCK_AREA.slice(raw).set(BLOCK_AREA.slice(source));
    setFlag(raw, "inline_data", false);
    setFlag(raw, "extents", hasExtentHeader(raw));
    const { runs, isWhole } = usableClaims(fs, { ...slot, raw });
    const stated = runs[0]?.logical === 0 ? journalLengthIn(disk.view(runs[0].start)) : undefined;
    const held = sum(runs, (run) => run.count);
    return {
      value: { ...slot, raw },
      evidence: [
        CLUES.leadsToJournal(stated !== undefined, 2),
        CLUES.mappingValid(isWhole && held > 0),
        CLUES.matchesJournalLength(held === stated),
        CLUES.matchesInodeSize(held * disk.blockSize === slot.size),
      ],
    };
  });
  return weigh(readings)!;
}

/**
 * Keeps the journal's remaining blocks, fills its holes, and empties it. If there is no room, the journal is removed.
 */
export function rebuildJournal(fs: ExtParts, taken: RunSet): Statement {
  const { disk, superblock, blocks, blockCount } = fs.context;
  const old = journalInode(fs);
  const { runs: found, mapping } = usableClaims(fs, old, taken);
  const first = found[0]?.logical === 0 ? disk.view(found[0].start) : undefined;
  const held = sum(found, (run) => run.count);
  const isPossible = (count = 0): boolean => count >= FEWEST_JOURNAL_BLOCKS && count < blockCount && count <= 2 * held;
  const length = [first && journalLengthIn(first), old.size / disk.blockSize, held].find(
    (count) => Number.isInteger(count) && isPossible(count),
  );
  const size = length ?? FEWEST_JOURNAL_BLOCKS;
  // If the journal's length is unknown, its pointers may lead to some file's blocks. Those blocks are not kept, and
  // repair later treats them as leaked.
  const kept = length === undefined ? [] : found.filter(({ logical, count }) => logical + count <= size);
  for (const { block } of length === undefined ? [] : mapping) blocks.release(block, 1);
  const runs = [...kept];
  const holes = fileBlocksOf(kept).gapsWithin(0, size);
  const inode = tolerating(["ENOSPC"], () => {
    for (const hole of holes) {
      for (let done = 0; done < hole.count; done += runs.at(-1)!.count)
        runs.push({ ...blocks.allocate(hole.count - done, "data"), logical: hole.start + done });
    }
    runs.sort((a, b) => a.logical - b.logical);
    return rewrite(fs, old, runs, size * disk.blockSize);
  });
  if (!inode) {
    for (const { start, count } of runs) blocks.release(start, count);
    fs.inodes.clear(journal);
    superblock.write({ journal_inum: 0 });
    setFeature(superblock, "has_journal", false);
    return extJournalRepairs.removed();
  }
  keepJournalCopy(fs.context, inode);
  const survivor = new KernelJournal(disk, runs);
  if (holes.length === 0 && survivor.isRecognised) {
    survivor.rewrite();
    return extJournalRepairs.rebuiltInode();
  }
  for (const { start, count } of runs) {
    for (let block = start; block < start + count; block++) if (isJournalBlock(disk.view(block))) disk.blank(block);
  }
  writeJournalSuperblock(disk.blank(runs[0]!.start), size, SUPERBLOCK.fields.uuid.slice(superblock.view()));
  return extJournalRepairs.rebuilt(size);
}

/** The superblock keeps a copy of the journal's mapping and size, in case the inode is lost. */
export function keepJournalCopy({ superblock }: ExtContext, inode: Inode): void {
  const { jnl_blocks, jnl_backup_type } = SUPERBLOCK.fields;
  const bytes = superblock.edit();
  bytes.set(BLOCK_AREA.slice(inode.raw), jnl_blocks.offset);
  jnl_blocks.setAt(bytes, 15, Math.floor(inode.size / 2 ** 32));
  jnl_blocks.setAt(bytes, 16, inode.size);
  jnl_backup_type.set(bytes, 1);
}

export function openJournal(fs: ExtParts): KernelJournal {
  return new KernelJournal(fs.context.disk, usableClaims(fs, journalInode(fs)).runs);
}

export function journalFault(fs: ExtParts): Statement | undefined {
  const inode = fs.inodes.readSlot(journal);
  const mode = fields.mode.get(inode.raw);
  const length = Math.floor(inode.size / fs.context.disk.blockSize);
  const { runs } = usableClaims(fs, inode);
  const isWhole = fileBlocksOf(runs).covers({ start: 0, count: length });
  if (inode.links === 0) return extJournalProblems.inodeUnlinked();
  if (typeOfMode(mode) !== "file") return extJournalProblems.inodeType(mode);
  if (length < FEWEST_JOURNAL_BLOCKS) return extJournalProblems.tooShort(length, FEWEST_JOURNAL_BLOCKS);
  if (!isWhole) return extJournalProblems.holes(length);
  return new KernelJournal(fs.context.disk, runs).fault;
}
