// Two implementations of the lock slots that lock.ts explains: the kernel's byte-range locks, and lock files. A process
// that uses one kind does not see locks of the other kind.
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

/** The three locks on an image. lock.ts explains what each one protects. */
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
/** Each slot locks one byte far past the end of any image, where no other program places its byte-range locks. */
const SLOT_BYTES: Record<Slot, number> = { writer: 2 ** 52, gate: 2 ** 52 + 2, contents: 2 ** 52 + 4 };

/**
 * Linux's open file description locks, which the kernel releases however the process ends. Returns undefined if they
 * are not available.
 */
export function kernelLocks(fd: number): LockKind | undefined {
  const call = fcntl();
  if (!call) return undefined;
  const set = (slot: Slot, type: keyof typeof LOCK_TYPES): number => {
    const request = Buffer.alloc(FLOCK.size);
    FLOCK.write(request, { type: LOCK_TYPES[type], start: SLOT_BYTES[slot], length: 1 });
    return call(fd, F_OFD_SETLK, request);
  };
  // Some network and virtual file systems do not support these locks. E37 is ENOLCK, which has no name in Node.
  if (tolerating(["EINVAL", "ENOTSUP", "ENOSYS", "E37"], () => set("gate", "none")) === undefined) return undefined;
  return {
    tryLock: (slot, mode) => tolerating(["EAGAIN", "EACCES"], () => set(slot, mode)) !== undefined,
    unlock: (slot) => void set(slot, "none"),
  };
}

const TICKET = /^(writer|gate|contents)\.(shared|exclusive)\.(\d+)\.\w*$/;

/**
 * Creates the lock directory. Every user who may write to the image may add a ticket, and may remove the ticket of a
 * dead process.
 */
function makeTicketDirectory(directory: HostPath, image: HostPath): void {
  if (!tolerating(["EEXIST"], () => fs.mkdirSync(forNode(directory)) ?? true)) return;
  const { uid, gid, mode } = hostStat(image, true);
  const writers = Number(mode) & 0o222;
  setHostOwnership(directory, { uid: Number(uid), gid: Number(gid), mode: 0o755 | writers });
}

function isRunning(pid: number): boolean {
  return tolerating(["ESRCH"], () => tolerating(["EPERM"], () => process.kill(pid, 0)) ?? true) === true;
}

/**
 * The fallback for hosts without kernel locks. A ticket is an empty file in the directory IMAGE-lock, named after its
 * slot, its mode and the process that holds it. A process creates its ticket first, and only then looks for a
 * conflicting one. So if two processes try at once, at least one sees the other and withdraws. The ticket of a process
 * that has died is ignored and removed.
 */
export function ticketLocks(directory: HostPath, image: HostPath): LockKind {
  const holder = `${process.pid}.${Math.random().toString(36).slice(2)}`;
  const held = new Map<Slot, HostPath>();

  const unlock = (slot: Slot): void => {
    const ticket = held.get(slot);
    if (!ticket) return;
    held.delete(slot);
    removeIfPresent(ticket);
    tolerating(["ENOENT", "ENOTEMPTY", "EEXIST", "EPERM", "EBUSY"], () => fs.rmdirSync(forNode(directory)));
  };

  const conflicts = (name: string, slot: Slot, mode: LockMode): boolean => {
    const [, otherSlot, otherMode, pid] = TICKET.exec(name) ?? [];
    if (name.endsWith(holder) || pid === undefined) return false;
    if (isRunning(Number(pid))) return otherSlot === slot && (mode === "exclusive" || otherMode === "exclusive");
    tolerating(["EACCES", "EPERM"], () => removeIfPresent(joinPath(directory, name)));
    return false;
  };

  const tryLock = (slot: Slot, mode: LockMode): boolean => {
    const ticket = joinPath(directory, `${slot}.${mode}.${holder}`);
    try {
      makeTicketDirectory(directory, image);
      fs.writeFileSync(forNode(ticket), "");
    } catch (error) {
      // Another process removed the empty directory just before the ticket was written.
      if (codeOf(error) === "ENOENT") return false;
      // A reader that cannot create a ticket continues without a lock.
      if (mode === "shared" && ["EACCES", "EROFS", "EPERM", "ENOSPC", "ENOTDIR"].includes(codeOf(error) ?? ""))
        return true;
      throw withSubject(`${decode(directory)} (the lock, which needs that name for a directory)`, error);
    }
    held.set(slot, ticket);
    const isTaken = fs.readdirSync(forNode(directory)).some((name) => conflicts(name, slot, mode));
    if (isTaken) unlock(slot);
    else if (slot !== "gate") expectLeftovers("tickets");
    return !isTaken;
  };
  return { tryLock, unlock };
}
