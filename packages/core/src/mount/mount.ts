// mount/: the operations of a file system driver, which fsmount connects to the kernel.
import { catchingDamage, refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import type { Span } from "../base/run-set";
import { type Bytes, DOT, DOT_DOT } from "../base/text";
import { guardMount } from "../check/guard";
import { openVolume } from "../check/open";
import type { HostPath } from "../host/path";
import type { Entry } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { readData, readSymlink, requireFile, resize, writeData } from "../volume/file-data";
import { preallocate, punchHole, seek } from "../volume/holes";
import { type Access, closingOnFailure } from "../volume/identify";
import { type InodeStorage, saveModified } from "../volume/metadata";
import {
  children,
  createInheriting,
  link,
  lookup,
  type NewNode,
  notFound,
  type NameInDirectory,
  removeDirectory,
  rename,
  unlink,
} from "../volume/namespace";
import { type AttributeMode, changeAttribute, changeMetadata } from "../volume/permissions";
import { enforce, isUnsafeName, nameFault, rulesOf } from "../volume/rules";
import type { Volume } from "../volume/volume";
import { Batch } from "./batch";
import { UnlinkedInodeTable } from "./unlinked-inode-table";
import { MountNode, NodeTable } from "./nodes";

const DAY_SECONDS = 86_400;

export interface MountOptions extends Access {
  readonly readOnly: boolean;
  /** When a read updates the access time. The default is "relatime". */
  readonly accessTimes?: "relatime" | "strictatime" | "noatime" | undefined;
}

export interface LookupResult {
  readonly node: MountNode;
  readonly inode: Inode;
}

export interface Changes extends Partial<Metadata> {
  readonly size?: number | undefined;
}

export interface Allocation {
  readonly punches: boolean;
  readonly fills: boolean;
  readonly keepsSize: boolean;
}

/**
 * A mounted image. Unlike a `Volume`, it names files by node instead of path, has open files, and delays its commits.
 */
export class Mount {
  readonly volume: Volume;
  readonly nodes: NodeTable;
  private readonly batch: Batch;
  private readonly unlinkedInodes: UnlinkedInodeTable;
  private isReadOnly: boolean;
  private hasMetDamage = false;

  constructor(
    image: HostPath,
    private readonly options: MountOptions,
  ) {
    const guard = (volume: Volume): void => guardMount(volume, options.warn);
    this.volume = openVolume(image, { ...options, writable: !options.readOnly, guard });
    this.nodes = new NodeTable(this.volume.fs.root);
    this.batch = new Batch(this.volume);
    this.unlinkedInodes = new UnlinkedInodeTable(this.volume);
    this.isReadOnly = options.readOnly;
    closingOnFailure(this.volume.disk.store, this.volume.label, () => {
      this.volume.directory(this.volume.fs.root);
      if (!options.readOnly) this.volume.transact(() => {});
    });
  }

  /** Called once the kernel has accepted the mount. */
  noteMounted(): void {
    if (this.isReadOnly) return;
    this.batch.change(() => this.volume.fs.mountState?.noteMounted(this.volume.now()));
    this.batch.commit();
  }

  /** Records in the image that damage was found. The mount becomes read-only if the image's error behaviour says so. */
  noteDamage(): void {
    if (this.hasMetDamage || this.isReadOnly) return;
    this.hasMetDamage = true;
    const behaviour = this.batch.change(() => this.volume.fs.mountState?.noteErrors());
    this.isReadOnly = behaviour === "read-only";
    if (this.isReadOnly)
      this.options.warn?.(
        `${this.volume.label}: now read-only, because the image is set to be remounted read-only after an error`,
      );
  }

  inodeOf(node: MountNode): Inode {
    return node.unlinked?.inode ?? this.volume.inode(this.numberOf(node));
  }

  freeInodeCount(): number {
    return Math.max(0, this.volume.fs.inodes.freeCount() - this.unlinkedInodes.openCount);
  }

  lookup(parent: MountNode, name: Bytes): LookupResult | undefined {
    const inode = lookup(this.volume, this.place(parent, name));
    if (inode) return this.recordLookup(inode, parent, name);
    const fault = name.length > this.volume.limits.maxNameBytes ? nameFault(rulesOf(this.volume), name) : undefined;
    if (fault?.code === "ENAMETOOLONG") throw fault;
    return undefined;
  }

  /** Lists a directory. Names that the kernel cannot accept, such as one that contains a slash, are left out. */
  list(node: MountNode): Entry[] {
    const self = this.numberOf(node);
    return [
      { name: DOT, inode: self, type: "directory" },
      { name: DOT_DOT, inode: node.parent?.inode ?? self, type: "directory" },
      ...children(this.volume, self).filter(({ name }) => !isUnsafeName(name)),
    ];
  }

  /**
   * Refuses to open a file for writing if its writes would fail, because a write through mmap cannot return an error.
   */
  requireWritable(node: MountNode): void {
    if (!node.unlinked) enforce(this.volume.changeFault(this.inodeOf(node)));
  }

  read(node: MountNode, target: Uint8Array, position: number): number {
    return node.unlinked?.read(target, position) ?? readData(this.volume, this.inodeOf(node), target, position);
  }

  readSymlink(node: MountNode): Bytes {
    return node.unlinked?.target ?? readSymlink(this.volume, this.volume.inode(this.numberOf(node)));
  }

  /**
   * Whether a read should update the access time. With relatime, it should if the file has changed since the last
   * access, or if that access was at least a day ago.
   */
  isAccessDue(node: MountNode): boolean {
    const { accessTimes } = this.options;
    if (this.isReadOnly || accessTimes === "noatime" || !this.volume.limits.accessTimes) return false;
    const inode = this.inodeOf(node);
    if (!node.unlinked && catchingDamage(() => this.volume.changeFault(inode))) return false;
    const { atime, mtime, ctime } = inode;
    const isStale = [mtime, ctime].some(
      (time) => (atime.seconds - time.seconds || atime.nanoseconds - time.nanoseconds) <= 0,
    );
    return accessTimes === "strictatime" || isStale || this.volume.now().seconds - atime.seconds >= DAY_SECONDS;
  }

  /** Updates the access time after a read, and leaves ctime unchanged. Damage that it meets does not fail the read. */
  noteAccess(node: MountNode): void {
    if (!this.isAccessDue(node)) return;
    catchingDamage(() =>
      this.changeInode(node, (storage, inode) => {
        inode.atime = storage.now();
        storage.save(inode);
      }),
    );
  }

  /** Finds the next data or hole, like lseek(2). */
  seek(node: MountNode, position: number, wanted: "data" | "hole"): number {
    const inode = this.inodeOf(node);
    const isWithin = position < inode.size;
    const found = isWithin
      ? (node.unlinked?.seek(position, wanted) ?? seek(this.volume, inode, position, wanted))
      : undefined;
    if (found === undefined || (wanted === "data" && found === inode.size))
      throw refusal("ENXIO", `the file has no ${wanted} at or after position ${position}`);
    return found;
  }

  /**
   * This and the following methods do not clear set-ID bits after a write, because the kernel has already done that.
   */
  write(node: MountNode, source: Uint8Array, position: number): void {
    this.changeInode(node, (storage, inode) => {
      if (node.unlinked) node.unlinked.write(source, position);
      else writeData(this.volume, inode, source, position);
      saveModified(storage, inode);
    });
  }

  /** Like fallocate(2). It punches a hole in the range, or allocates blocks for it, or does both in that order. */
  allocate(node: MountNode, range: Span, { punches, fills, keepsSize }: Allocation): void {
    const { unlinked } = node;
    this.changeInode(node, (storage, inode) => {
      if (unlinked && fills) unlinked.preallocate(range, keepsSize);
      if (unlinked && punches) unlinked.punchHole(range);
      if (!unlinked && punches) punchHole(this.volume, inode, range);
      if (!unlinked && fills) preallocate(this.volume, inode, range, keepsSize);
      saveModified(storage, inode);
    });
  }

  /** Changes the size or metadata. Returns the inode as it was stored, without the values that the format dropped. */
  setStatus(node: MountNode, { size, ...metadata }: Changes): Inode {
    this.changeInode(node, (storage, inode) => {
      if (size !== undefined) {
        if (node.unlinked) node.unlinked.resize(size);
        else resize(this.volume, requireFile(inode), size);
        saveModified(storage, inode);
      }
      changeMetadata(storage, inode, metadata);
    });
    return node.unlinked?.inode ?? this.stored(this.numberOf(node));
  }

  attributesOf(node: MountNode): readonly Attribute[] {
    return node.unlinked?.attributesOf() ?? this.volume.attributesOf(this.inodeOf(node));
  }

  /** Sets an attribute, or removes it if `value` is undefined. */
  setAttribute(node: MountNode, name: Bytes, value: Buffer | undefined, mode: AttributeMode): void {
    this.changeInode(node, (storage, inode) => changeAttribute(storage, inode, name, value, mode));
  }

  create(parent: MountNode, name: Bytes, node: NewNode, umask: number): LookupResult {
    const { number } = this.change(() => {
      // On a format that names files by inode number, the name decides the number.
      const free = this.volume.conventions.numbering ? undefined : this.unlinkedInodes.freeNumber();
      return createInheriting(this.volume, this.place(parent, name), { ...node, number: free }, umask);
    });
    return this.recordLookup(this.stored(number), parent, name);
  }

  link(target: MountNode, parent: MountNode, name: Bytes): LookupResult {
    this.change(() => link(this.volume, this.place(parent, name), this.volume.inode(this.numberOf(target))));
    return this.recordLookup(this.inodeOf(target), parent, name);
  }

  remove(parent: MountNode, name: Bytes, isDirectory: boolean): void {
    const place = this.place(parent, name);
    this.removingName(place, () => (isDirectory ? removeDirectory : unlink)(this.volume, place));
  }

  /** The kernel has made sure that no directory moves into itself. */
  rename(parent: MountNode, name: Bytes, newParent: MountNode, newName: Bytes): void {
    const [from, to] = [this.place(parent, name), this.place(newParent, newName)];
    const moved = this.nodes.ofInode(lookup(this.volume, from)?.number ?? -1);
    this.removingName(to, () => rename(this.volume, from, to));
    if (moved) Object.assign(moved, { parent: newParent, name: newName });
  }

  forget(id: number, lookups: number): void {
    const node = this.nodes.forget(id, lookups);
    if (node) this.unlinkedInodes.release(node);
  }

  commit(): void {
    this.batch.commit();
  }

  commitIfDue(): void {
    this.batch.commitIfDue();
  }

  close(): void {
    this.volume.close();
  }

  private change<Result>(work: () => Result): Result {
    if (this.isReadOnly) throw refusal("EROFS", "the mount is read-only");
    return this.batch.change(work);
  }

  /**
   * An unlinked inode is changed only in memory. It is no longer in the image, and another file may have its number.
   */
  private changeInode(node: MountNode, work: (storage: InodeStorage, inode: Inode) => void): void {
    if (node.unlinked) work(node.unlinked, node.unlinked.inode);
    else this.change(() => work(this.volume, this.inodeOf(node)));
  }

  /** Runs `work`, which removes the name at `place`. If that is an inode's last name, a copy is kept for the kernel. */
  private removingName(place: NameInDirectory, work: () => void): void {
    const inode = lookup(this.volume, place);
    const node =
      inode && (inode.type === "directory" || inode.links <= 1) ? this.nodes.ofInode(inode.number) : undefined;
    if (!node || !inode) return this.change(work);
    this.unlinkedInodes.keepAfter(node, this.stored(inode.number), () => this.change(work));
    this.nodes.detachInode(node);
  }

  private stored(number: number): Inode {
    return this.volume.fs.inodes.read(number)!;
  }

  private recordLookup(inode: Inode, parent: MountNode, name: Bytes): LookupResult {
    const node = this.nodes.remember(inode.number, parent, name);
    return { node, inode: inode.type === "directory" ? this.stored(inode.number) : inode };
  }

  private numberOf(node: MountNode): number {
    if (node.inode === undefined) throw notFound();
    return node.inode;
  }

  private place(parent: MountNode, name: Bytes): NameInDirectory {
    return { parent: this.numberOf(parent), name };
  }
}
