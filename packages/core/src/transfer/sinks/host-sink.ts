import fs = require("node:fs");
import { ACCESS_ACL } from "../../base/acl";
import { withSubject, codeOf, namingSubject, tolerating } from "../../base/errors";
import type { Metadata } from "../../base/metadata";
import { type Bytes, decode, joinPath } from "../../base/text";
import { removeHostAttribute, writeHostAttributes } from "../../host/attributes";
import { removeTreeIfPresent, statIfPresent, writeFully } from "../../host/files";
import { expectLeftovers } from "../../host/leftovers";
import { createLike } from "../../host/create-like";
import {
  type CreationDefaults,
  creationDefaultsIn,
  hostUmask,
  makeHostNode,
  makeHostSymlink,
  setHostOwnership,
  setHostTimes,
} from "../../host/metadata";
import { forNode, hostNameOf, type HostPath, temporaryPathIn } from "../../host/path";
import { FAKEROOT_PROGRAM } from "../../host/stat";
import { TASK_BYTES, TASK_FILES } from "../../parallel/move-bytes";
import { TaskPool } from "../../parallel/task-pool";
import type { InputOf } from "../../parallel/tasks";
import { MODE_TYPES, packDevice, typeOfMode } from "../../seam/inode";
import { labelOfNode, type StoredBytes, type TreeNode } from "../tree";
import type { CopiedMetadata, Existing, Sink, TargetPlace, Writer } from "./sink";

export interface HostHandle {
  /** The current path. For something new, this is a temporary name or a path below a temporary name. */
  readonly path: HostPath;
  /** The path after `publish`. */
  readonly final: HostPath;
}

const OWNER_ALL = 0o700;

/**
 * Under fakeroot, chmod keeps a file readable and writable for its real owner, but the mode given at creation does not.
 * A file whose exact mode will be set later is therefore created with those two permissions.
 */
function creationMode({ initialMode, exact }: CopiedMetadata): number {
  return FAKEROOT_PROGRAM && exact.mode !== undefined ? initialMode | 0o600 : initialMode;
}

/**
 * The order is owner, attributes, mode. A change of owner clears capabilities, and a mode may forbid setting
 * attributes.
 */
function applyMetadata(
  path: HostPath,
  { mode, uid, gid, atime, mtime }: Partial<Metadata>,
  attributes: CopiedMetadata["attributes"],
  isSymlink = false,
): void {
  setHostOwnership(
    path,
    { uid, gid, mode: isSymlink ? undefined : mode },
    attributes && (() => writeHostAttributes(path, attributes)),
  );
  if (mtime) setHostTimes(path, atime ?? mtime, mtime);
}

/**
 * Copies to the host. Each new file or directory in an existing directory is created under a temporary name, and
 * `publish` renames them all at the end. A half-written file therefore never has its final name, and a failed copy
 * leaves nothing behind. Symlinks at the destination are never followed.
 */
export class HostSink implements Sink<HostHandle> {
  readonly keepsLinks = true;
  private staged: HostHandle[] = [];
  /** The metadata of directories is applied last, because a directory's mode may forbid the work that remains in it. */
  private readonly finishedDirectories: {
    path: HostPath;
    metadata: Partial<Metadata>;
    attributes: CopiedMetadata["attributes"];
  }[] = [];
  private readonly pool = new TaskPool();
  private task: InputOf<"makeFiles"> | undefined;
  private taskBytes = 0;
  private defaults: CreationDefaults | undefined;
  private temporaryName: string | undefined;

  constructor(private readonly onMissed: (message: string) => void) {}

  peek(directory: HostHandle, name: Bytes): Existing<HostHandle> | undefined {
    const path = joinPath(directory.path, name);
    const stats = statIfPresent(path, false);
    if (!stats) return undefined;
    const mtime = {
      seconds: Number(stats.mtimeNs / 1_000_000_000n),
      nanoseconds: Number(stats.mtimeNs % 1_000_000_000n),
    };
    return { type: typeOfMode(Number(stats.mode)), handle: { path, final: path }, size: Number(stats.size), mtime };
  }

  makeDirectory(place: TargetPlace<HostHandle>, copied: CopiedMetadata): HostHandle {
    const handle = this.make(place, (path) => fs.mkdirSync(forNode(path), copied.initialMode | OWNER_ALL));
    // New files inherit a group and a default ACL from the existing directory, so each new subtree needs its own probe.
    if (place.parent.path === place.parent.final) {
      this.submit();
      this.defaults = creationDefaultsIn(handle.path);
    }
    return handle;
  }

  finishDirectory({ final }: HostHandle, { initialMode, exact, attributes }: CopiedMetadata, isNew: boolean): void {
    const isRestricted = isNew && (initialMode & OWNER_ALL) !== OWNER_ALL;
    const metadata = isRestricted ? { mode: initialMode & ~hostUmask(), ...exact } : exact;
    if (Object.keys(metadata).length > 0) this.finishedDirectories.push({ path: final, metadata, attributes });
  }

  writeFile(place: TargetPlace<HostHandle>, _node: TreeNode, copied: CopiedMetadata): Writer<HostHandle> {
    const replaced = place.existing?.type === "file" ? place.existing.handle.path : undefined;
    let fd = -1;
    let end = 0;
    const handle = this.make(place, (path) => {
      fd = replaced
        ? createLike(path, replaced)
        : fs.openSync(forNode(path), "wx", creationMode(copied) | (copied.attributes ? 0o200 : 0));
      // When the mode is preserved, the copy gets the source's ACL or no ACL, and not the ACL of the replaced file.
      if (replaced && copied.exact.mode !== undefined) removeHostAttribute(path, ACCESS_ACL);
    });
    const close = (): void => {
      const open = fd;
      fd = -1;
      if (open >= 0) fs.closeSync(open);
    };
    return {
      write(bytes, position) {
        try {
          writeFully(fd, bytes, position);
          end = position + bytes.length;
        } catch (error) {
          throw withSubject(decode(handle.final), error);
        }
      },
      finish: (size) =>
        namingSubject(decode(handle.final), () => {
          if (size > end) fs.ftruncateSync(fd, size);
          close();
          applyMetadata(handle.path, copied.exact, copied.attributes);
          return handle;
        }),
      abandon: close,
    };
  }

  /**
   * Queues a small file in a new directory, to be created in a batch by either thread. A file with several names is not
   * queued, because it must exist before its other names are linked to it.
   */
  copyStoredFile(
    place: TargetPlace<HostHandle>,
    { size = 0, identity }: TreeNode,
    copied: CopiedMetadata,
    { file, position }: StoredBytes,
    onProgress?: (bytes: number) => void,
  ): HostHandle | undefined {
    const { defaults } = this;
    const isPlain =
      place.parent.path !== place.parent.final && size <= TASK_BYTES && identity === undefined && !copied.attributes;
    if (!isPlain || !defaults || typeof file === "string") return undefined;
    if (this.task && (this.task.image !== file || this.taskBytes >= TASK_BYTES || this.task.files.length >= TASK_FILES))
      this.submit();
    const handle = this.make(place, () => {});
    const { path, final } = handle;
    (this.task ??= { image: file, files: [], defaults }).files.push({
      path,
      final,
      size,
      mode: creationMode(copied),
      metadata: copied.exact,
      position,
    });
    this.taskBytes += size;
    onProgress?.(size);
    return handle;
  }

  waitForCopies(): void {
    this.submit();
    this.pool.drain();
  }

  makeSpecial(place: TargetPlace<HostHandle>, node: TreeNode, copied: CopiedMetadata): HostHandle | undefined {
    try {
      return this.make(place, (path) => {
        if (node.target === undefined)
          makeHostNode(path, MODE_TYPES[node.type] | copied.initialMode, node.device ? packDevice(node.device) : 0);
        else makeHostSymlink(path, node.target);
        applyMetadata(path, copied.exact, copied.attributes, node.type === "symlink");
      });
    } catch (error) {
      if (codeOf(error) !== "EPERM") throw error;
      this.onMissed(`${labelOfNode(node)}: left out, because this user may not make a ${node.type} here`);
      return undefined;
    }
  }

  link(place: TargetPlace<HostHandle>, target: HostHandle): void {
    this.make(place, (path) => fs.linkSync(forNode(target.path), forNode(path)));
  }

  /** The paths that `publish` will make or replace. */
  get destinations(): HostPath[] {
    return this.staged.map((handle) => handle.final);
  }

  publish(): void {
    for (const { path, final } of this.staged) {
      // A special file that was skipped is in the list, but does not exist.
      namingSubject(decode(final), () => tolerating(["ENOENT"], () => fs.renameSync(forNode(path), forNode(final))));
    }
    this.staged = [];
    for (const { path, metadata, attributes } of this.finishedDirectories.splice(0))
      namingSubject(decode(path), () => applyMetadata(path, metadata, attributes));
  }

  /** Removes everything that has not been published. */
  discard(): void {
    this.pool.abandon();
    this.finishedDirectories.length = 0;
    for (const { path } of this.staged.splice(0)) {
      tolerating(["EACCES", "EROFS"], () => removeTreeIfPresent(path));
    }
  }

  private submit(): void {
    const { task } = this;
    [this.task, this.taskBytes] = [undefined, 0];
    if (task) this.pool.submit("makeFiles", task);
  }

  private make({ parent, name }: TargetPlace<HostHandle>, create: (path: HostPath) => void): HostHandle {
    const final = joinPath(parent.final, name);
    const isInTemporaryTree = parent.path !== parent.final;
    if (!isInTemporaryTree)
      this.temporaryName ??= namingSubject(decode(final), () => hostNameOf(temporaryPathIn(parent.path)));
    const handle = {
      path: joinPath(parent.path, isInTemporaryTree ? name : `${this.temporaryName}${this.staged.length}`),
      final,
    };
    if (!isInTemporaryTree) {
      expectLeftovers();
      this.staged.push(handle);
    }
    try {
      create(handle.path);
    } catch (error) {
      throw withSubject(decode(final), error);
    }
    return handle;
  }
}
