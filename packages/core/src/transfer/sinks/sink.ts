// sinks/: writing nodes to the host or into an image.
import type { Attribute, Metadata } from "../../base/metadata";
import type { Steps } from "../../base/steps";
import type { Bytes } from "../../base/text";
import type { Time } from "../../base/time";
import type { InodeType } from "../../seam/inode";
import type { StoredBytes, TreeNode } from "../tree";

/** A file or directory that already exists at the destination. */
export interface Existing<Handle> {
  readonly type: InodeType;
  readonly handle: Handle;
  readonly size: number;
  /** It is undefined if the destination does not store times. */
  readonly mtime: Time | undefined;
}

export interface OverwriteOptions {
  /** Never replace an existing file. */
  readonly noClobber?: boolean | undefined;
  /** Replace an existing file only if its source is newer. */
  readonly update?: boolean | undefined;
}

/**
 * Whether the options say to keep an existing file. If that file's time has no fraction of a second, only whole seconds
 * are compared, because the destination may be unable to store fractions.
 */
export function keepsExisting(
  node: TreeNode,
  { type, mtime }: Existing<unknown>,
  { noClobber, update }: OverwriteOptions,
): boolean {
  const source = node.metadata.mtime;
  if (node.type === "directory") return false;
  if (noClobber || !update || !source || !mtime || type === "directory") return noClobber === true;
  const nanoseconds = mtime.nanoseconds === 0 ? 0 : source.nanoseconds - mtime.nanoseconds;
  return (source.seconds - mtime.seconds || nanoseconds) <= 0;
}

/** The directory and the name that a node is about to be copied to. */
export interface TargetPlace<Handle> {
  readonly parent: Handle;
  readonly name: Bytes;
  /** The file that has this name now. A directory is never replaced. */
  readonly existing: Existing<Handle> | undefined;
}

export interface Writer<Handle> {
  /** Each write must start at or after the end of the previous write. A gap becomes a hole. */
  write(bytes: Buffer, position: number): void;
  finish(size: number): Handle;
  abandon(): void;
}

/** The part of a node's metadata that the copy receives. */
export interface CopiedMetadata {
  /** The mode for a newly created file, before the umask is applied. */
  readonly initialMode: number;
  /** The values to set exactly, whether the file is new or already exists. */
  readonly exact: Partial<Metadata>;
  readonly attributes: readonly Attribute[] | undefined;
}

/** The destination of a copy. A `Handle` identifies a file there: it is an inode number or a host path. */
export interface Sink<Handle> {
  readonly keepsLinks: boolean;
  peek(directory: Handle, name: Bytes): Existing<Handle> | undefined;
  makeDirectory(place: TargetPlace<Handle>, copied: CopiedMetadata): Handle;
  /** Called for each new or existing directory, after all of its children have been copied. */
  finishDirectory(directory: Handle, copied: CopiedMetadata, isNew: boolean): void;
  writeFile(place: TargetPlace<Handle>, node: TreeNode, copied: CopiedMetadata): Writer<Handle>;
  /**
   * Copies a file whose data is one range of a host file, by a faster method than `writeFile`. Returns undefined if the
   * sink cannot do so for this file.
   */
  copyStoredFile?(
    place: TargetPlace<Handle>,
    node: TreeNode,
    copied: CopiedMetadata,
    bytes: StoredBytes,
    onProgress?: (bytes: number) => void,
  ): Steps<Handle> | Handle | undefined;
  /** Waits until all the copies that `copyStoredFile` started are complete. */
  waitForCopies?(): void;
  /** Creates a symlink, device, FIFO or socket. Returns undefined if the sink had to skip it. */
  makeSpecial(place: TargetPlace<Handle>, node: TreeNode, copied: CopiedMetadata): Handle | undefined;
  link(place: TargetPlace<Handle>, target: Handle): void;
}
