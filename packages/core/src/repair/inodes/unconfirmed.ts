// Gives safe defaults to the fields of an untrusted inode that nothing else confirms.
//
// A mode or an owner is confirmed by another inode that has the same value, because damage almost never produces such
// a value by chance. A time is confirmed by being possible. Each change is reported with the old value, so that the
// user can restore a value that was right after all.
import { endOf } from "../../base/run-set";
import { bytesUsed } from "../../check/questions/blocks";
import { defaultMode, type Inode, isDevice } from "../../seam/inode";
import type { FieldChange } from "../../wording/repairs/actions";
import { isAllocated } from "../evidence/bitmap";
import { sizeEndingWith } from "../evidence/ends";
import { garbledInodes, isUntrusted } from "../evidence/trust";
import type { Round } from "../round";

const SET_ID_BITS = 0o6000;
/** An unconfirmed mode keeps no special bit, and lets only the owner write. */
const SAFE_BITS = 0o755;
const MODE_OF_TMP = 0o1777;
/** Allows for a clock that was set to another time zone. */
const CLOCK_SLACK_SECONDS = 86_400;

/** Counts the inodes that have each mode, uid and gid. Overwritten inodes are left out. */
class ValueCounts {
  private readonly counts = new Map<string, number>();
  latestTime: number;

  constructor(round: Round) {
    const { volume } = round;
    this.latestTime = volume.now().seconds;
    volume.fs.inodes.scan((inode) => {
      if (inode.system || round.ask(garbledInodes).has(inode.number)) return;
      for (const field of ["mode", "uid", "gid"] as const) {
        const key = ValueCounts.keyOf(inode, field);
        this.counts.set(key, (this.counts.get(key) ?? 0) + 1);
      }
      if (!isUntrusted(round, inode.number))
        this.latestTime = Math.max(this.latestTime, inode.atime.seconds, inode.mtime.seconds, inode.ctime.seconds);
    });
  }

  private static keyOf(inode: Inode, field: "mode" | "uid" | "gid"): string {
    return `${field} ${inode[field]} ${field === "mode" ? inode.type : ""}`;
  }

  count(inode: Inode, field: "mode" | "uid" | "gid"): number {
    return this.counts.get(ValueCounts.keyOf(inode, field)) ?? 0;
  }
}

function countValues(round: Round): ValueCounts {
  return new ValueCounts(round);
}

function safeMode({ type, mode }: Inode, isGarbled: boolean): number {
  if (type === "symlink") return defaultMode(type);
  if (isGarbled) return type === "directory" ? 0o700 : 0o600;
  return mode & (isDevice(type) ? 0o600 : SAFE_BITS);
}

/** Damage would almost never produce a usual mode, so such a mode needs no confirmation. */
function hasUsualMode({ type, mode }: Inode): boolean {
  return mode === defaultMode(type) || (type === "directory" && mode === MODE_OF_TMP);
}

/** A size is not confirmed if it cuts off data in the file's last block. Blocks past the size are weighed later. */
function sizeOfData(round: Round, inode: Inode): number {
  const { blockSize } = round.volume.disk;
  const last = inode.type === "file" ? round.claimsOf(inode).runs.at(-1) : undefined;
  if (!last || last.unwritten || round.isShared(last) || !isAllocated(round, last)) return inode.size;
  const lastStart = (last.logical + last.count - 1) * blockSize;
  const cutsOffData = inode.size > lastStart && inode.size < lastStart + bytesUsed(round.volume.disk, endOf(last) - 1);
  return cutsOffData ? sizeEndingWith(round, last, inode.size) : inode.size;
}

/** Changes the inode in memory, and returns the changes. */
export function resetUnconfirmed(round: Round, inode: Inode): FieldChange[] {
  const { volume, survey } = round;
  const { number } = inode;
  const counts = round.ask(countValues);
  const isGarbled = round.ask(garbledInodes).has(number);
  const isConfirmed = (field: "mode" | "uid" | "gid"): boolean => counts.count(inode, field) > (isGarbled ? 0 : 1);
  const parentNumber = survey.parentOf(number);
  const parent =
    parentNumber === undefined || isUntrusted(round, parentNumber) ? undefined : volume.inode(parentNumber);
  const changes: FieldChange[] = [];

  // One flipped bit can make a program set-user-ID, so those bits are never confirmed by another file. Nothing confirms
  // a device number, so only the owner keeps the right to open a device.
  const grantsRights = inode.type !== "directory" && (inode.mode & SET_ID_BITS) !== 0;
  if (isDevice(inode.type) || (!hasUsualMode(inode) && (grantsRights || !isConfirmed("mode")))) {
    const mode = number === volume.fs.root ? defaultMode("directory") : safeMode(inode, isGarbled);
    if (mode !== inode.mode) changes.push({ field: "mode", from: inode.mode, to: mode, radix: "octal" });
    inode.mode = mode;
  }
  for (const field of ["uid", "gid"] as const) {
    const inherited = parent?.[field] ?? 0;
    if (inode[field] === inherited || isConfirmed(field)) continue;
    changes.push({ field, from: inode[field], to: inherited });
    inode[field] = inherited;
  }
  for (const field of ["atime", "mtime", "ctime"] as const) {
    const { seconds } = inode[field];
    if (seconds >= 0 && seconds <= counts.latestTime + CLOCK_SLACK_SECONDS) continue;
    inode[field] = volume.now();
    changes.push({ field, from: seconds, to: inode[field].seconds });
  }
  const size = sizeOfData(round, inode);
  if (size !== inode.size) changes.push({ field: "size", from: inode.size, to: size });
  inode.size = size;
  return changes;
}
