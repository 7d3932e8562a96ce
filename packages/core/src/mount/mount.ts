import { refusal } from "../base/errors";
import { type Bytes, DOT, DOT_DOT } from "../base/text";
import { guardMount } from "../check/guard";
import type { HostPath } from "../host/path";
import { openVolume } from "../open";
import type { Attribute, Entry } from "../seam/file-system";
import type { Inode, Metadata } from "../seam/inode";
import { readData, writeData } from "../volume/file-data";
import { type Access, closingOnFailure } from "../volume/medium";
import { saveModified, setMetadata } from "../volume/metadata";
import {
  children,
  create,
  link,
  lookup,
  type NewNode,
  notFound,
  type Place,
  removeDirectory,
  rename,
  unlink,
} from "../volume/namespace";
import { setSize } from "../volume/operations";
import { isUnsafeName, nameFault, rulesOf } from "../volume/rules";
import { type Medium, Volume } from "../volume/volume";
import { type AttributeMode, withAttribute } from "./attributes";
import { Batch } from "./batch";
import { DetachedFile } from "./detached-file";
import { MountNode, NodeTable } from "./nodes";

export interface MountOptions extends Access {
  readonly readOnly: boolean;
}

export interface Looked {
  readonly node: MountNode;
  readonly inode: Inode;
}

export interface Changes extends Partial<Metadata> {
  readonly size?: number | undefined;
}

const SET_GROUP_ID = 0o2000;

/** An image as a driver serves it: by node instead of path, with open files and delayed commits. */
export class Mount {
  readonly volume: Volume;
  readonly nodes: NodeTable;
  private readonly batch: Batch;
  private isReadOnly: boolean;
  private hasMetDamage = false;

  constructor(
    image: HostPath,
    private readonly options: MountOptions,
  ) {
    const guard = (medium: Medium): void => guardMount(medium, options.warn);
    this.volume = openVolume(image, { ...options, writable: !options.readOnly, guard });
    this.nodes = new NodeTable(this.volume.fs.root);
    this.batch = new Batch(this.volume);
    this.isReadOnly = options.readOnly;
    closingOnFailure(this.volume.disk.store, this.volume.label, () => {
      this.volume.directory(this.volume.fs.root);
      if (!options.readOnly) this.volume.transact(() => {});
    });
  }

  /** Called once the kernel has accepted the mount. */
  noteMounted(): void {
    if (this.isReadOnly) return;
    this.batch.change(() => this.volume.fs.noteMounted?.(this.volume.now()));
    this.batch.commit();
  }

  /** Records in the image that damage was met, and turns read-only if the image asks for that. */
  noteDamage(): void {
    if (this.hasMetDamage || this.isReadOnly) return;
    this.hasMetDamage = true;
    const behaviour = this.batch.change(() => this.volume.fs.noteErrors?.());
    this.isReadOnly = behaviour === "read-only";
    if (this.isReadOnly) this.options.warn?.(`${this.volume.label}: now read-only, as the image asks after an error`);
  }

  inodeOf(node: MountNode): Inode {
    return node.detached?.inode ?? node.removed ?? this.volume.inode(this.numberOf(node));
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

  read(node: MountNode, target: Uint8Array, position: number): number {
    return node.detached?.read(target, position) ?? readData(this.volume, this.inodeOf(node), target, position);
  }

  write(node: MountNode, source: Uint8Array, position: number): void {
    if (node.detached) return node.detached.write(source, position);
    this.change(() => {
      const inode = this.inodeOf(node);
      writeData(this.volume, inode, source, position);
      saveModified(this.volume, inode);
    });
  }

  /** Gives the inode as the format now holds it, without what it dropped. */
  alter(node: MountNode, { size, ...metadata }: Changes): Inode {
    if (node.detached) {
      if (size !== undefined) node.detached.resize(size);
      return Object.assign(node.detached.inode, metadata);
    }
    this.change(() => {
      const inode = this.inodeOf(node);
      if (size !== undefined) setSize(this.volume, inode, size);
      setMetadata(this.volume, inode, metadata);
    });
    return this.stored(this.numberOf(node));
  }

  attributesOf(node: MountNode): Attribute[] {
    return node.inode === undefined ? [] : (this.volume.fs.attributes?.read(this.inodeOf(node)) ?? []);
  }

  /** With no value, removes it. */
  setAttribute(node: MountNode, name: Bytes, value: Buffer | undefined, mode: AttributeMode): void {
    this.change(() => {
      const inode = this.volume.inode(this.numberOf(node));
      const { attributes } = this.volume.fs;
      attributes?.write(inode, withAttribute(attributes.read(inode), name, value, mode));
      setMetadata(this.volume, inode, {});
    });
  }

  create(parent: MountNode, name: Bytes, node: NewNode): Looked {
    const { number } = this.change(() => {
      const { mode, gid } = this.inodeOf(parent);
      const inherited = { gid, mode: node.metadata.mode | (node.type === "directory" ? SET_GROUP_ID : 0) };
      const metadata = mode & SET_GROUP_ID ? { ...node.metadata, ...inherited } : node.metadata;
      return create(this.volume, this.place(parent, name), { ...node, metadata });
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

  release(node: MountNode): void {
    if (--node.opens > 0) return;
    node.detached?.close();
    node.detached = undefined;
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

  /** Runs a change that takes away the name at `place`, keeping the file alive if it is open and that was its last. */
  private displacing(place: Place, work: () => void): void {
    const inode = lookup(this.volume, place);
    const node =
      inode && (inode.type === "directory" || inode.links === 1) ? this.nodes.ofInode(inode.number) : undefined;
    const detached = inode?.type === "file" && node?.opens ? new DetachedFile(this.volume, inode) : undefined;
    try {
      this.change(work);
    } catch (error) {
      detached?.close();
      throw error;
    }
    if (!node) return;
    node.detached = detached;
    if (inode?.type === "directory") node.removed = { ...inode, links: 0 };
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

  private place(parent: MountNode, name: Bytes): Place {
    return { parent: this.numberOf(parent), name };
  }
}
