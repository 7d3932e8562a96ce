// What no pass counts, but the bytes still say: pointers and slots past a size, and the pointers of a free inode.
import { spansOf } from "../base/bitset";
import { isZero } from "../base/buffers";
import { catchingDamage } from "../base/errors";
import { leastPassing, sum } from "../base/quantities";
import { contains, endOf, RunSet } from "../base/run-set";
import { isDots } from "../base/text";
import { readBytes } from "../device/device";
import { type Claims, ClaimWalker, type HeldPointer, pointersOf } from "../parts/mapping/claims";
import { type Entry, fileBlocksOf, type Pointer } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { cutAt, runsWithin, unbroken } from "../seam/runs";
import { nameFault } from "../volume/rules";
import { blocksAllowed } from "./pass-inodes";
import { Survey } from "./survey";

/** Free inodes further than this past the last in use have never been anything. */
const FREE_INODES_SEARCHED = 4096;

export function isPlausible({ fs, rules }: Survey, { name, inode }: Entry): boolean {
  return contains(fs.inodes.numbers, inode) && (isDots(name) || !nameFault(rules, name));
}

/** Whether an entry names an inode that would be short of a name without it. */
export function isMissed(survey: Survey, { name, inode }: Entry): boolean {
  const type = survey.typeOf(inode);
  if (type === undefined || isDots(name) || inode === survey.fs.root || survey.system.has(inode)) return false;
  return (
    survey.parentOf(inode) === undefined ||
    (type !== "directory" && survey.foundLinks[inode]! < survey.storedLinks[inode]!)
  );
}

/** Where the size bounds the content: the inode as it would be if it did not, with the pointers that decoding drops. */
function unbounded({ fs, disk }: Survey, inode: Inode): Inode {
  const raw = readBytes(disk, fs.inodes.locate(inode.number)!.position, inode.raw.length);
  return { ...inode, size: fs.limits.maxFileSize, raw };
}

/** What a size hides: the pointers just past it that name leaked blocks. */
export function hiddenClaims(survey: Survey, leaked: RunSet, inode: Inode): Claims {
  if (!survey.fs.conventions.sizes.ignoresPointersPastSize || leaked.isEmpty) return { runs: [], mapping: [] };
  const counted = blocksAllowed(survey.rules, inode.size);
  const all = new ClaimWalker(survey.fs).claimsOf(unbounded(survey, inode));
  const runs = unbroken(cutAt(runsWithin(all.runs, counted, Infinity), leaked), counted, (run) => leaked.covers(run));
  const end = counted + sum(runs, (run) => run.count);
  return { runs, mapping: all.mapping.filter(({ logical }) => logical >= counted && logical < end) };
}

/** The size at which a directory shows the slots past its end that name inodes which lack a name. */
export function sizeWithHiddenSlots(survey: Survey, leaked: RunSet, inode: Inode): number {
  const { fs, disk } = survey;
  if (!fs.conventions.sizes.ignoresSlotsPastSize) return inode.size;
  const whole = unbounded(survey, inode);
  const missedAt = (size: number): number =>
    fs
      .directory({ ...whole, size })
      .entries()
      .filter((entry) => isPlausible(survey, entry) && isMissed(survey, entry)).length;
  const hidden = sum(hiddenClaims(survey, leaked, inode).runs, (run) => run.count);
  const mapped = fileBlocksOf(new ClaimWalker(fs).claimsOf(inode).runs).nextAbsent(0);
  const held = Math.max(mapped, Math.ceil(inode.size / disk.blockSize)) + hidden;
  const most = Math.max(inode.size, Math.min(fs.limits.maxFileSize, held * disk.blockSize));
  const missed = missedAt(most);
  return leastPassing(inode.size, most, (size) => missedAt(size) === missed);
}

export interface StalePointer extends HeldPointer {
  readonly inode: number;
}

/** The pointers that reach leaked blocks, from free inodes or from past a size. */
export function stalePointers(survey: Survey, leaked: RunSet): StalePointer[] {
  const { fs, usage, foundLinks } = survey;
  if (leaked.isEmpty) return [];
  const found: StalePointer[] = [];
  const last = spansOf(usage.inodes, true, 0, foundLinks.length).at(-1);
  const end = Math.min(foundLinks.length, (last ? endOf(last) : 0) + FREE_INODES_SEARCHED);
  for (let number = fs.inodes.numbers.start; number < end; number++) {
    const isFree = !usage.inodes.has(number);
    if (!isFree && !fs.conventions.sizes.ignoresPointersPastSize) continue;
    const inode = catchingDamage(() => (isFree ? fs.inodes.remains(number) : fs.inodes.read(number)));
    if (!inode || isZero(inode.raw)) continue;
    const mayBeItsOwn = ({ start }: Pointer): boolean => !isFree || !usage.blocks.has(start);
    for (const pointer of pointersOf(
      fs,
      fs.conventions.sizes.ignoresPointersPastSize ? unbounded(survey, inode) : inode,
      mayBeItsOwn,
    ))
      if (leaked.overlaps(pointer.start, pointer.count)) found.push({ ...pointer, inode: number });
  }
  return found;
}
