import { refusal } from "../base/errors";
import { type Bytes, joinPath } from "../base/text";
import type { Inode } from "../seam/inode";
import { ROOT_PATH } from "../volume/paths";
import { DetachedFile } from "./detached-file";

/** A file as the kernel knows it. Its id is never used again, though its inode number may be. */
export class MountNode {
  /** How often the kernel was told of it, and has not forgotten. */
  lookups = 0;
  opens = 0;
  detached: DetachedFile | undefined;
  /** What a directory was when it was removed, for those who still have it open. */
  removed: Inode | undefined;

  constructor(
    readonly id: number,
    /** Undefined once it has left the image. */
    public inode: number | undefined,
    public parent: MountNode | undefined,
    public name: Bytes,
  ) {}

  /** The path by which it was last reached. */
  get path(): Bytes {
    return this.parent ? joinPath(this.parent.path, this.name) : this.name;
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

  /** A request about the file system as a whole may name no node. */
  get(id: number): MountNode {
    const node = this.byId.get(id || ROOT_ID);
    if (!node) throw refusal("ESTALE", "the kernel named a file that it was not told of");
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

  forget(id: number, lookups: number): void {
    const node = this.byId.get(id);
    if (!node || id === ROOT_ID) return;
    node.lookups -= lookups;
    if (node.lookups > 0) return;
    this.byId.delete(id);
    this.sever(node);
  }

  /** The node's inode was freed. */
  sever(node: MountNode): void {
    if (node.inode !== undefined) this.byInode.delete(node.inode);
    node.inode = undefined;
  }
}
