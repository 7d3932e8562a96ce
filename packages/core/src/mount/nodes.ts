import { refusal } from "../base/errors";
import { type Bytes, joinPath } from "../base/text";
import { ROOT_PATH } from "../volume/paths";
import type { HeldInode } from "./held-inode";

/** A file as the kernel knows it. Its id is never used again, though its inode number may be. */
export class MountNode {
  /** How often the kernel was told of it, and has not forgotten. */
  lookups = 0;
  opens = 0;
  /** What it is, once it has left the image. */
  held: HeldInode | undefined;

  constructor(
    readonly id: number,
    /** Undefined once it has left the image. */
    public inode: number | undefined,
    public parent: MountNode | undefined,
    public name: Bytes,
  ) {}

  /** The path by which it was last reached. */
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

  /** Gives the node if the kernel is now done with it. */
  forget(id: number, lookups: number): MountNode | undefined {
    const node = this.byId.get(id);
    if (!node || id === ROOT_ID || (node.lookups -= lookups) > 0) return undefined;
    this.byId.delete(id);
    this.sever(node);
    return node;
  }

  /** The node's inode was freed. */
  sever(node: MountNode): void {
    if (node.inode !== undefined) this.byInode.delete(node.inode);
    node.inode = undefined;
  }
}
