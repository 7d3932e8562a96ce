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

/** Excludes readers while a commit has left the image between its old and its new state. */
export interface ReaderGate {
  excludeReaders(): Steps;
  admitReaders(): void;
}

/** The device that holds an image, and the way to apply a commit to it atomically. */
export interface Store {
  /** Write to it directly only in places that the committed file system does not use. */
  readonly device: Device;
  readonly writable: boolean;
  /** The image is new and no other process can see it yet, so any block may be written at any time. */
  readonly unpublished: boolean;
  /** The image is a part of a larger file, such as a partition. */
  readonly isWindow?: boolean;
  /** Present if other processes may be reading. A commit excludes them, and the end of the transaction admits them. */
  readonly gate?: ReaderGate | undefined;
  /** For a store that has no lock: whether another writer has committed since the last call. */
  wasChangedByAnotherWriter?(): boolean;
  /** `changes` must be sorted by position. The generator pauses only where abandoning it leaves the image unchanged. */
  commit(changes: Iterable<Change>, newLength?: NewLength): Steps;
  /** Whether a commit has work to do even if it is given no changes. */
  hasPendingWork?(): boolean;
  /** Whether a sync failed after the last commit, so that its journal may remain or come back. */
  mayBeRolledBack?(): boolean;
  /** Creates a temporary device for changes that do not fit in memory. */
  scratch(): Device;
  close(): void;
}

export function scratchDevice(directory: HostPath = temporaryDirectory()): FileDevice {
  return new FileDevice(openScratchFile(directory), 0, `a temporary file in ${decode(directory)}`, false);
}

/** Writes changes, and joins adjacent ones into a single write. */
export function writeChanges(device: Device, changes: Iterable<Change>): void {
  const MAX_JOINED_CHANGES = 256;
  let joined: Buffer[] = [];
  let start = 0;
  let end = 0;
  const flush = (): void => {
    if (joined.length > 0) device.write(Buffer.concat(joined), start);
    joined = [];
  };
  for (const { position, bytes } of changes) {
    if (position !== end || joined.length === MAX_JOINED_CHANGES) flush();
    if (joined.length === 0) start = position;
    joined.push(bytes);
    end = position + bytes.length;
  }
  flush();
}

/** Writes only the bytes that differ. The others may be in a hole, which cannot be filled if the host disk is full. */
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
 * Runs `cleanUp`, which erases data that only the state before the commit needed. Returns the code of the host's error
 * if that fails; the commit stays in effect either way. Nothing is erased while the journal may still be applied.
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

/**
 * A store with no journal. It suits a reader, a buffer or an unpublished file, where a crash cannot expose half a
 * commit.
 */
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

/** Callers rarely close an image in memory, so it takes no lock. The same buffer may therefore be open twice. */
export function memoryStore(bytes: Uint8Array, writable: boolean): Store {
  const plain = plainStore(new MemoryDevice(bytes), writable ? "write" : "read");
  const commits = (): number => commitsByBuffer.get(bytes.buffer) ?? 0;
  let seen = commits();
  return {
    ...plain,
    wasChangedByAnotherWriter: () => seen !== (seen = commits()),
    *commit(changes, newLength) {
      yield* plain.commit(changes, newLength);
      commitsByBuffer.set(bytes.buffer, (seen = commits() + 1));
    },
  };
}
