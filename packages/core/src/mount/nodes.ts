import { refusal } from "../base/errors";
import { type Bytes, joinPath } from "../base/text";
import { ROOT_PATH } from "../volume/paths";
import type { UnlinkedInode } from "./unlinked-inode";

/** A file as the kernel knows it. A node's id is never reused, although its inode number may be. */
export class MountNode {
  /** FUSE's lookup count: how many references the kernel has been given and has not yet forgotten. */
  lookups = 0;
  opens = 0;
  /** The copy of the inode, once its last name has been removed. */
  unlinked: UnlinkedInode | undefined;

  constructor(
    readonly id: number,
    /** Undefined once the inode has been freed in the image. */
    public inode: number | undefined,
    public parent: MountNode | undefined,
    public name: Bytes,
  ) {}

  /** The path by which the kernel first reached the file, updated by renames. */
  get path(): Bytes {
    const names = [this.name];
    for (let above = this.parent; above; above = above.parent) names.push(above.name);
    return names.reduceRight(joinPath);
  }
}

const ROOT_ID = 1;

export class NodeTable {
  private readonly byId = new Map<number, MountNode>();
  private readonly byInode = new Map<number, MountNode>();
  private nextId = ROOT_ID;

  constructor(root: number) {
    this.remember(root, undefined, ROOT_PATH);
  }

  /** A request about the whole file system may have the id 0, which is treated as the root. */
  get(id: number): MountNode {
    const node = this.byId.get(id || ROOT_ID);
    if (!node) throw refusal("ESTALE", "the kernel sent a node id that the mount does not know");
    return node;
  }

  ofInode(inode: number): MountNode | undefined {
    return this.byInode.get(inode);
  }

  /** Counts one more lookup of an inode. */
  remember(inode: number, parent: MountNode | undefined, name: Bytes): MountNode {
    let node = this.byInode.get(inode);
    if (!node) {
      node = new MountNode(this.nextId++, inode, parent, name);
      this.byId.set(node.id, node);
      this.byInode.set(inode, node);
    }
    node.lookups++;
    return node;
  }

  /** Subtracts from a node's lookup count. If none is left, removes the node and returns it. */
  forget(id: number, lookups: number): MountNode | undefined {
    const node = this.byId.get(id);
    if (!node || id === ROOT_ID || (node.lookups -= lookups) > 0) return undefined;
    this.byId.delete(id);
    this.detachInode(node);
    return node;
  }

  /** Disconnects a node from its inode number, so that a later lookup of that number creates a new node. */
  detachInode(node: MountNode): void {
    if (node.inode !== undefined) this.byInode.delete(node.inode);
    node.inode = undefined;
  }
}
