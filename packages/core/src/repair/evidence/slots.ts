// Does a slot of the inode table hold an inode that is in use?
import { contains, single } from "../../base/run-set";
import { decide, type Decided, type Reading } from "../../base/weigh";
import { isInodeMarkedUsed } from "../../check/questions/blocks";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { ANSWERS, CLUES, QUESTIONS } from "../../wording/evidence";
import type { Round } from "../round";

/**
 * For a slot that looks free although something refers to it: returns its inode if the evidence shows that it is in
 * use.
 */
export function inodeToRevive(round: Round, number: number): Decided<Inode | undefined> {
  const { fs } = round.volume;
  if (!contains(fs.inodes.numbers, number) || round.survey.typeOf(number)) return { value: undefined };
  const inode = fs.inodes.remains(number);
  if (!inode) return { value: undefined };
  // The inode's own fields say that it is in use. Only the table's records of unused slots say otherwise.
  if (fs.inodes.read(number)) return { value: inode };
  const { runs } = round.claimsOf(inode);
  const isInline = inode.size > 0 && fs.content(inode).inline !== undefined;
  if (runs.length === 0 && inode.type === "unknown") return { value: undefined };
  const { blocks } = round.survey.usage;
  const areUnowned = runs.every(({ start, count }) => blocks.find(true, start, start + count) === start + count);
  const isMarked = isInodeMarkedUsed(round.volume.fs, number);
  // Some formats have one bitmap for both inodes and blocks. There, that bitmap is the reason why a valid inode looks
  // free. It has been counted once already, so the bits of the inode's blocks are not counted against it again.
  const isBitmapCounted = isMarked === undefined && inode.type !== "unknown";
  const areHeld = areUnowned && (isBitmapCounted || runs.every((run) => round.isMarked(run) !== false));
  const readings: Reading<Inode | undefined>[] = [
    {
      value: undefined,
      evidence: [
        CLUES.slotLooksFree(true),
        CLUES.inodeMarkedFree(isMarked === false),
        CLUES.blocksNotHeld(!areHeld, 2),
      ],
      destroys: runs.length > 0 || isInline,
    },
    {
      value: inode,
      evidence: [
        CLUES.inodeIsReferenced(true),
        CLUES.inodeMarkedUsed(isMarked),
        CLUES.blocksStillHeld(runs.length > 0 && areHeld),
      ],
    },
  ];
  return decide(QUESTIONS.slotInUse(), readings, (answer) => (answer ? ANSWERS.inUse() : ANSWERS.free()));
}

/** The slots that look like inodes but hold garbage: no entry names them, and they own no block that holds data. */
export function garbageSlots(round: Round): Set<number> {
  const { survey, volume } = round;
  const isGarbage = (number: number): boolean => {
    if (survey.parentOf(number) !== undefined || number === volume.fs.root || survey.system.has(number)) return false;
    const isTyped = survey.typeOf(number) !== "unknown";
    const isInTable = !round.isShared(single(round.slotOf(number)!));
    if (isTyped && isInTable && isInodeMarkedUsed(round.volume.fs, number) !== false) return false;
    const inode = volume.inode(number);
    if (isTyped && inode.size > 0 && volume.fs.content(inode).inline) return false;
    const belongsToInode = (run: Run): boolean =>
      isTyped ? isInTable || !round.isShared(run) : round.isMarked(run) !== false && !round.isShared(run);
    return !round.claimsOf(inode).runs.some((run) => belongsToInode(run) && round.holdsData(run));
  };
  return new Set(round.suspects("inode", "mapping", "size").filter(isGarbage));
}
