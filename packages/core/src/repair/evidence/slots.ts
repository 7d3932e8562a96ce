// Rule 1, for whether a slot holds an inode at all.
import { contains, single } from "../../base/run-set";
import { weigh } from "../../base/weigh";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { Round } from "../round";

function isMarkedUsed({ volume }: Round, number: number): boolean | undefined {
  const { recorded } = volume.fs.inodes;
  return recorded && recorded.find(true, number, number + 1) === number;
}

/** The inode in a slot that passes for free though an entry names it, if the witnesses are for it. */
export function livingInode(round: Round, number: number): Inode | undefined {
  const { fs } = round.volume;
  if (!contains(fs.inodes.numbers, number) || round.survey.typeOf(number)) return undefined;
  const inode = fs.inodes.remains(number);
  if (!inode) return undefined;
  // It is in use by its own word, and only the table around it says otherwise.
  if (fs.inodes.read(number)) return inode;
  const { runs } = round.claimsOf(inode);
  const isInline = inode.size > 0 && fs.content(inode).inline !== undefined;
  if (runs.length === 0 && inode.type === "unknown") return undefined;
  const { blocks } = round.survey.usage;
  const areUnowned = runs.every(({ start, count }) => blocks.find(true, start, start + count) === start + count);
  const isMarked = isMarkedUsed(round, number);
  // Where one bitmap speaks for both an inode and its blocks, it is one witness, and has been heard.
  const isHeard = isMarked === undefined && inode.type !== "unknown";
  const areHeld = areUnowned && (isHeard || runs.every((run) => round.isMarked(run) !== false));
  return weigh([
    { value: undefined, witnesses: [true, isMarked === false, !areHeld && 2], destroys: runs.length > 0 || isInline },
    { value: inode, witnesses: [true, isMarked, runs.length > 0 && areHeld] },
  ]);
}

/** Slots that pass for inodes but hold rubbish: no entry names them, and no data can be theirs. */
export function rubbishSlots(round: Round): Set<number> {
  const { survey, volume } = round;
  const isRubbish = (number: number): boolean => {
    if (survey.parentOf(number) !== undefined || number === volume.fs.root || survey.system.has(number)) return false;
    const isTyped = survey.typeOf(number) !== "unknown";
    const isInTable = !round.isShared(single(round.slotOf(number)!));
    if (isTyped && isInTable && isMarkedUsed(round, number) !== false) return false;
    const inode = volume.inode(number);
    if (isTyped && inode.size > 0 && volume.fs.content(inode).inline) return false;
    const isItsOwn = (run: Run): boolean =>
      isTyped ? isInTable || !round.isShared(run) : round.isMarked(run) !== false && !round.isShared(run);
    return !round.claimsOf(inode).runs.some((run) => isItsOwn(run) && round.holdsData(run));
  };
  return new Set(round.suspects("inode", "mapping", "size").filter(isRubbish));
}
