import { codeOf, refusal } from "../base/errors";
import type { Span } from "../base/run-set";
import { finish, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { openScratchFile, temporaryDirectory } from "../host/files";
import type { HostPath } from "../host/path";
import { allocateZeros, type Device, FileDevice, MemoryDevice, readBytes } from "./device";

export interface Change {
  readonly position: number;
  readonly bytes: Buffer;
}

/** A change of the file's length that is part of a commit. */
export interface NewLength {
  readonly length: number;
  /** Spans past the old end that are to be allocated on the host. */
  readonly zeros: readonly Span[];
}

/** Keeps readers out while the image is between two states. */
export interface ReaderGate {
  excludeReaders(): Steps;
  admitReaders(): void;
}

/** Where an image lives, and how a commit reaches it whole. */
export interface Store {
  /** Written directly only where the committed file system holds nothing. */
  readonly device: Device;
  readonly writable: boolean;
  /** A new image that nobody can see yet: any block may be written at any time. */
  readonly unpublished: boolean;
  /** It is a part of a larger file, such as a partition. */
  readonly isWindow?: boolean;
  /** Where others may be reading. A commit shuts it if it is not shut already, and the transaction's end opens it. */
  readonly gate?: ReaderGate | undefined;
  /** Where no lock keeps other writers out: whether one has committed since this was last asked. */
  wasOvertaken?(): boolean;
  /** Changes come in order of position. It pauses only where it can still be abandoned without a trace. */
  commit(changes: Iterable<Change>, newLength?: NewLength): Steps;
  /** Whether a commit has work to do even if it is given no changes. */
  hasPendingWork?(): boolean;
  /** Whether a sync failed after the last commit, so that its journal may remain or come back. */
  mayBeRolledBack?(): boolean;
  /** Room for changes that outgrow memory. */
  scratch(): Device;
  close(): void;
}

export function scratchDevice(directory: HostPath = temporaryDirectory()): FileDevice {
  return new FileDevice(openScratchFile(directory), 0, `a temporary file in ${decode(directory)}`, false);
}

/** Writes changes, joining neighbours into one call. */
export function writeChanges(device: Device, changes: Iterable<Change>): void {
  const MOST_JOINED = 256;
  let joined: Buffer[] = [];
  let start = 0;
  let end = 0;
  const flush = (): void => {
    if (joined.length > 0) device.write(Buffer.concat(joined), start);
    joined = [];
  };
  for (const { position, bytes } of changes) {
    if (position !== end || joined.length === MOST_JOINED) flush();
    if (joined.length === 0) start = position;
    joined.push(bytes);
    end = position + bytes.length;
  }
  flush();
}

/** Writes only what differs, as on a full disk the rest may be a hole. */
export function restoreBytes(device: Device, changes: Iterable<Change>): void {
  for (const { position, bytes } of changes) {
    const now = readBytes(device, position, bytes.length);
    if (now.equals(bytes)) continue;
    const differs = (byte: number, at: number): boolean => byte !== now[at];
    const first = bytes.findIndex(differs);
    device.write(bytes.subarray(first, bytes.findLastIndex(differs) + 1), position + first);
  }
}

/**
 * Erases what the state before a commit needed, and returns the code of the host's error if that fails. The change itself
 * stands either way. Nothing is erased while the journal may still be applied.
 */
export function cleanUpAfterCommit(store: Store, cleanUp: (device: Device) => void): string | undefined {
  if (store.mayBeRolledBack?.()) return "EIO";
  try {
    cleanUp(store.device);
    store.device.sync();
    return undefined;
  } catch (error) {
    if (codeOf(error) === undefined) throw error;
    return codeOf(error);
  }
}

export function setLength(device: Device, length: number): void {
  if (device.size === length) return;
  if (!device.resize) throw refusal("EINVAL", "is not a whole file, so its length cannot change");
  device.resize(length);
}

/** For a buffer or an unpublished file, where no crash can expose half a commit. */
export function plainStore(device: Device, access: "read" | "write" | "unpublished"): Store {
  return {
    device,
    writable: access !== "read",
    unpublished: access === "unpublished",
    *commit(changes, newLength) {
      yield;
      if (newLength) {
        setLength(device, newLength.length);
        finish(allocateZeros(device, newLength.zeros));
      }
      writeChanges(device, changes);
    },
    scratch: () => scratchDevice(),
    close: () => device.close(),
  };
}

const commitsByBuffer = new WeakMap<ArrayBufferLike, number>();

/** An image in memory is seldom closed, so it takes no lock, and may be open twice. */
export function memoryStore(bytes: Uint8Array, writable: boolean): Store {
  const plain = plainStore(new MemoryDevice(bytes), writable ? "write" : "read");
  const commits = (): number => commitsByBuffer.get(bytes.buffer) ?? 0;
  let seen = commits();
  return {
    ...plain,
    wasOvertaken: () => seen !== (seen = commits()),
    *commit(changes, newLength) {
      yield* plain.commit(changes, newLength);
      commitsByBuffer.set(bytes.buffer, (seen = commits() + 1));
    },
  };
}
