// mount/: an image as a driver serves it, for fsmount.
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
import { type InodeHome, saveModified } from "../volume/metadata";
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
import { Holdings } from "./holdings";
import { MountNode, NodeTable } from "./nodes";

const DAY_SECONDS = 86_400;

export interface MountOptions extends Access {
  readonly readOnly: boolean;
  /** When a read sets the time of access. "relatime" by default. */
  readonly accessTimes?: "relatime" | "strictatime" | "noatime" | undefined;
}

export interface Looked {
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

/** An image as a driver serves it: by node instead of path, with open files and delayed commits. */
export class Mount {
  readonly volume: Volume;
  readonly nodes: NodeTable;
  private readonly batch: Batch;
  private readonly holdings: Holdings;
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
    this.holdings = new Holdings(this.volume);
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

  /** Records in the image that damage was met, and turns read-only if the image asks for that. */
  noteDamage(): void {
    if (this.hasMetDamage || this.isReadOnly) return;
    this.hasMetDamage = true;
    const behaviour = this.batch.change(() => this.volume.fs.mountState?.noteErrors());
    this.isReadOnly = behaviour === "read-only";
    if (this.isReadOnly) this.options.warn?.(`${this.volume.label}: now read-only, as the image asks after an error`);
  }

  inodeOf(node: MountNode): Inode {
    return node.held?.inode ?? this.volume.inode(this.numberOf(node));
  }

  freeInodeCount(): number {
    return Math.max(0, this.volume.fs.inodes.freeCount() - this.holdings.openCount);
  }

  lookup(parent: MountNode, name: Bytes): Looked | undefined {
    const inode = lookup(this.volume, this.place(parent, name));
    if (inode) return this.looked(inode, parent, name);
    const fault = name.length > this.volume.limits.maxNameBytes ? nameFault(rulesOf(this.volume), name) : undefined;
    if (fault?.code === "ENAMETOOLONG") throw fault;
    return undefined;
  }

  /** Names that the kernel could not pass on are left out. */
  list(node: MountNode): Entry[] {
    const self = this.numberOf(node);
    return [
      { name: DOT, inode: self, type: "directory" },
      { name: DOT_DOT, inode: node.parent?.inode ?? self, type: "directory" },
      ...children(this.volume, self).filter(({ name }) => !isUnsafeName(name)),
    ];
  }

  /** Refuses at the open what would be refused at each write, because a write through a mapping has nobody to tell. */
  requireWritable(node: MountNode): void {
    if (!node.held) enforce(this.volume.changeFault(this.inodeOf(node)));
  }

  read(node: MountNode, target: Uint8Array, position: number): number {
    return node.held?.read(target, position) ?? readData(this.volume, this.inodeOf(node), target, position);
  }

  readSymlink(node: MountNode): Bytes {
    return node.held?.target ?? readSymlink(this.volume, this.volume.inode(this.numberOf(node)));
  }

  /** As Linux's relatime has it: if the file has changed since it was last read, or that was a day ago. */
  isAccessDue(node: MountNode): boolean {
    const { accessTimes } = this.options;
    if (this.isReadOnly || accessTimes === "noatime" || !this.volume.limits.accessTimes) return false;
    const inode = this.inodeOf(node);
    if (!node.held && catchingDamage(() => this.volume.changeFault(inode))) return false;
    const { atime, mtime, ctime } = inode;
    const isStale = [mtime, ctime].some(
      (time) => (atime.seconds - time.seconds || atime.nanoseconds - time.nanoseconds) <= 0,
    );
    return accessTimes === "strictatime" || isStale || this.volume.now().seconds - atime.seconds >= DAY_SECONDS;
  }

  /** Tells of a read, which leaves the time of change alone, and never fails for this. */
  noteAccess(node: MountNode): void {
    if (!this.isAccessDue(node)) return;
    catchingDamage(() =>
      this.changeInode(node, (home, inode) => {
        inode.atime = home.now();
        home.save(inode);
      }),
    );
  }

  /** Where the next data or hole starts. */
  seek(node: MountNode, position: number, wanted: "data" | "hole"): number {
    const inode = this.inodeOf(node);
    const isWithin = position < inode.size;
    const found = isWithin
      ? (node.held?.seek(position, wanted) ?? seek(this.volume, inode, position, wanted))
      : undefined;
    if (found === undefined || (wanted === "data" && found === inode.size))
      throw refusal("ENXIO", "the file has none from there on");
    return found;
  }

  /** Here and below, the kernel has already taken away what privileges the writer may not keep. */
  write(node: MountNode, source: Uint8Array, position: number): void {
    this.changeInode(node, (home, inode) => {
      if (node.held) node.held.write(source, position);
      else writeData(this.volume, inode, source, position);
      saveModified(home, inode);
    });
  }

  /** As fallocate(2): first makes the range a hole, then gives it blocks, either or both. */
  allocate(node: MountNode, range: Span, { punches, fills, keepsSize }: Allocation): void {
    const { held } = node;
    this.changeInode(node, (home, inode) => {
      if (held && fills) held.preallocate(range, keepsSize);
      if (held && punches) held.punchHole(range);
      if (!held && punches) punchHole(this.volume, inode, range);
      if (!held && fills) preallocate(this.volume, inode, range, keepsSize);
      saveModified(home, inode);
    });
  }

  /** Gives the inode as the format now holds it, without what it dropped. */
  alter(node: MountNode, { size, ...metadata }: Changes): Inode {
    this.changeInode(node, (home, inode) => {
      if (size !== undefined) {
        if (node.held) node.held.resize(size);
        else resize(this.volume, requireFile(inode), size);
        saveModified(home, inode);
      }
      changeMetadata(home, inode, metadata);
    });
    return node.held?.inode ?? this.stored(this.numberOf(node));
  }

  attributesOf(node: MountNode): readonly Attribute[] {
    return node.held?.attributesOf() ?? this.volume.attributesOf(this.inodeOf(node));
  }

  /** With no value, removes it. */
  setAttribute(node: MountNode, name: Bytes, value: Buffer | undefined, mode: AttributeMode): void {
    this.changeInode(node, (home, inode) => changeAttribute(home, inode, name, value, mode));
  }

  create(parent: MountNode, name: Bytes, node: NewNode, umask: number): Looked {
    const { number } = this.change(() => {
      // Where a file's name is its number, there is no choice.
      const free = this.volume.conventions.numbering ? undefined : this.holdings.freeNumber();
      return createInheriting(this.volume, this.place(parent, name), { ...node, number: free }, umask);
    });
    return this.looked(this.stored(number), parent, name);
  }

  link(target: MountNode, parent: MountNode, name: Bytes): Looked {
    this.change(() => link(this.volume, this.place(parent, name), this.volume.inode(this.numberOf(target))));
    return this.looked(this.inodeOf(target), parent, name);
  }

  remove(parent: MountNode, name: Bytes, isDirectory: boolean): void {
    const place = this.place(parent, name);
    this.displacing(place, () => (isDirectory ? removeDirectory : unlink)(this.volume, place));
  }

  /** The kernel has made sure that no directory moves into itself. */
  rename(parent: MountNode, name: Bytes, newParent: MountNode, newName: Bytes): void {
    const [from, to] = [this.place(parent, name), this.place(newParent, newName)];
    const moved = this.nodes.ofInode(lookup(this.volume, from)?.number ?? -1);
    this.displacing(to, () => rename(this.volume, from, to));
    if (moved) Object.assign(moved, { parent: newParent, name: newName });
  }

  forget(id: number, lookups: number): void {
    const node = this.nodes.forget(id, lookups);
    if (node) this.holdings.release(node);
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

  /** What is held has no place in the image any more, and its number may be another's. */
  private changeInode(node: MountNode, work: (home: InodeHome, inode: Inode) => void): void {
    if (node.held) work(node.held, node.held.inode);
    else this.change(() => work(this.volume, this.inodeOf(node)));
  }

  /** Runs a change that takes away the name at `place`, and holds on to what stood there if that was its last. */
  private displacing(place: NameInDirectory, work: () => void): void {
    const inode = lookup(this.volume, place);
    const node =
      inode && (inode.type === "directory" || inode.links <= 1) ? this.nodes.ofInode(inode.number) : undefined;
    if (!node || !inode) return this.change(work);
    this.holdings.holdThrough(node, this.stored(inode.number), () => this.change(work));
    this.nodes.sever(node);
  }

  private stored(number: number): Inode {
    return this.volume.fs.inodes.read(number)!;
  }

  private looked(inode: Inode, parent: MountNode, name: Bytes): Looked {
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
