// sinks/: writing nodes to the host or into an image.
import type { Attribute, Metadata } from "../../base/metadata";
import type { Steps } from "../../base/steps";
import type { Bytes } from "../../base/text";
import type { Time } from "../../base/time";
import type { InodeType } from "../../seam/inode";
import type { StoredBytes, TreeNode } from "../tree";

/** Something already at the destination. */
export interface Existing<Handle> {
  readonly type: InodeType;
  readonly handle: Handle;
  readonly size: number;
  /** Undefined where times are not kept. */
  readonly mtime: Time | undefined;
}

export interface Sparing {
  /** Leave what exists alone. */
  readonly noClobber?: boolean | undefined;
  /** Leave it alone unless its source is newer. */
  readonly update?: boolean | undefined;
}

/** Whether something that is there stays as it is. A copy that keeps whole seconds is as new as its source. */
export function isSpared(node: TreeNode, { type, mtime }: Existing<unknown>, { noClobber, update }: Sparing): boolean {
  const source = node.metadata.mtime;
  if (node.type === "directory") return false;
  if (noClobber || !update || !source || !mtime || type === "directory") return noClobber === true;
  const nanoseconds = mtime.nanoseconds === 0 ? 0 : source.nanoseconds - mtime.nanoseconds;
  return (source.seconds - mtime.seconds || nanoseconds) <= 0;
}

/** Where a node is about to go. */
export interface TargetPlace<Handle> {
  readonly parent: Handle;
  readonly name: Bytes;
  /** What stands there now. A directory is never replaced. */
  readonly existing: Existing<Handle> | undefined;
}

export interface Writer<Handle> {
  /** Positions only grow; what is skipped is a hole. */
  write(bytes: Buffer, position: number): void;
  finish(size: number): Handle;
  abandon(): void;
}

/** How much of a node's metadata reaches the copy. */
export interface CopiedMetadata {
  /** For something new, before the umask. */
  readonly initialMode: number;
  /** Set exactly, on something new or old. */
  readonly exact: Partial<Metadata>;
  readonly attributes: readonly Attribute[] | undefined;
}

/** Where copies go. A `Handle` names something there: an inode number, or a host path. */
export interface Sink<Handle> {
  readonly keepsLinks: boolean;
  peek(directory: Handle, name: Bytes): Existing<Handle> | undefined;
  makeDirectory(place: TargetPlace<Handle>, copied: CopiedMetadata): Handle;
  /** Called once all that goes into a directory, new or old, is there. */
  finishDirectory(directory: Handle, copied: CopiedMetadata, isNew: boolean): void;
  writeFile(place: TargetPlace<Handle>, node: TreeNode, copied: CopiedMetadata): Writer<Handle>;
  /** Copies a file whose bytes lie whole on the host by a quicker way, if this sink has one for it. */
  adoptFile?(
    place: TargetPlace<Handle>,
    node: TreeNode,
    copied: CopiedMetadata,
    bytes: StoredBytes,
    onProgress?: (bytes: number) => void,
  ): Steps<Handle> | Handle | undefined;
  /** Waits for all that `adoptFile` began. */
  settle?(): void;
  /** Makes a symlink, device, FIFO or socket; undefined if this sink had to leave it out. */
  makeSpecial(place: TargetPlace<Handle>, node: TreeNode, copied: CopiedMetadata): Handle | undefined;
  link(place: TargetPlace<Handle>, target: Handle): void;
}
