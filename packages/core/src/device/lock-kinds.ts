import fs = require("node:fs");
import { withSubject, codeOf, tolerating } from "../base/errors";
import { Struct, u16, u64 } from "../base/struct";
import { decode, joinPath } from "../base/text";
import { removeIfPresent } from "../host/files";
import { expectLeftovers } from "../host/leftovers";
import { systemCall } from "../host/libc";
import { setHostOwnership } from "../host/metadata";
import { forNode, type HostPath } from "../host/path";
import { hostStat } from "../host/stat";

/** Three locks on an image: the turn to write, a gate that lets a waiting commit go first, and the contents. */
export type Slot = "writer" | "gate" | "contents";
export type LockMode = "shared" | "exclusive";

export interface LockKind {
  tryLock(slot: Slot, mode: LockMode): boolean;
  unlock(slot: Slot): void;
}

const fcntl = systemCall("fcntl", "int", ["int", "int", "void *"]);
const F_OFD_SETLK = 37;
const LOCK_TYPES = { shared: 0, exclusive: 1, none: 2 };
const FLOCK = new Struct("flock", 32, { type: u16(0), start: u64(8), length: u64(16) });
/** Far past any image's end, where no other program's byte locks lie. */
const SLOT_BYTES: Record<Slot, number> = { writer: 2 ** 52, gate: 2 ** 52 + 2, contents: 2 ** 52 + 4 };

/** Locks that the kernel holds for an open file, and drops however the process ends. */
export function kernelLocks(fd: number): LockKind | undefined {
  const call = fcntl();
  if (!call) return undefined;
  const set = (slot: Slot, type: keyof typeof LOCK_TYPES): number => {
    const request = Buffer.alloc(FLOCK.size);
    FLOCK.write(request, { type: LOCK_TYPES[type], start: SLOT_BYTES[slot], length: 1 });
    return call(fd, F_OFD_SETLK, request);
  };
  // Some network and virtual file systems have none; ENOLCK has no name in Node.
  if (tolerating(["EINVAL", "ENOTSUP", "ENOSYS", "E37"], () => set("gate", "none")) === undefined) return undefined;
  return {
    tryLock: (slot, mode) => tolerating(["EAGAIN", "EACCES"], () => set(slot, mode)) !== undefined,
    unlock: (slot) => void set(slot, "none"),
  };
}

const TICKET = /^(writer|gate|contents)\.(shared|exclusive)\.(\d+)\.\w*$/;

/** Whoever may write to the image may leave a ticket, and take away a dead process's. */
function makeTicketFolder(folder: HostPath, image: HostPath): void {
  if (!tolerating(["EEXIST"], () => fs.mkdirSync(forNode(folder)) ?? true)) return;
  const { uid, gid, mode } = hostStat(image, true);
  const writers = Number(mode) & 0o222;
  setHostOwnership(folder, { uid: Number(uid), gid: Number(gid), mode: 0o755 | writers });
}

function isRunning(pid: number): boolean {
  return tolerating(["ESRCH"], () => tolerating(["EPERM"], () => process.kill(pid, 0)) ?? true) === true;
}

/**
 * Where the kernel's locks are out of reach: a folder of tickets, each named for its holder. A contender leaves its
 * ticket first and looks second, so of two at once at least one sees the other. A dead process's ticket is void.
 */
export function ticketLocks(folder: HostPath, image: HostPath): LockKind {
  const holder = `${process.pid}.${Math.random().toString(36).slice(2)}`;
  const held = new Map<Slot, HostPath>();

  const unlock = (slot: Slot): void => {
    const ticket = held.get(slot);
    if (!ticket) return;
    held.delete(slot);
    removeIfPresent(ticket);
    tolerating(["ENOENT", "ENOTEMPTY", "EEXIST", "EPERM", "EBUSY"], () => fs.rmdirSync(forNode(folder)));
  };

  const stands = (name: string, slot: Slot, mode: LockMode): boolean => {
    const [, otherSlot, otherMode, pid] = TICKET.exec(name) ?? [];
    if (name.endsWith(holder) || pid === undefined) return false;
    if (isRunning(Number(pid))) return otherSlot === slot && (mode === "exclusive" || otherMode === "exclusive");
    tolerating(["EACCES", "EPERM"], () => removeIfPresent(joinPath(folder, name)));
    return false;
  };

  const tryLock = (slot: Slot, mode: LockMode): boolean => {
    const ticket = joinPath(folder, `${slot}.${mode}.${holder}`);
    try {
      makeTicketFolder(folder, image);
      fs.writeFileSync(forNode(ticket), "");
    } catch (error) {
      // Another holder removed the empty folder in between.
      if (codeOf(error) === "ENOENT") return false;
      // A reader in a folder that it may not write to goes without.
      if (mode === "shared" && ["EACCES", "EROFS", "EPERM", "ENOSPC", "ENOTDIR"].includes(codeOf(error) ?? ""))
        return true;
      throw withSubject(`${decode(folder)} (the lock, which needs that name for a folder)`, error);
    }
    held.set(slot, ticket);
    const isTaken = fs.readdirSync(forNode(folder)).some((name) => stands(name, slot, mode));
    if (isTaken) unlock(slot);
    else if (slot !== "gate") expectLeftovers("tickets");
    return !isTaken;
  };
  return { tryLock, unlock };
}
