import { refusal } from "../base/errors";
import { byName, type Bytes, DOT, DOT_DOT, isDots, quoted } from "../base/text";
import { requireDepth } from "../volume/walk";
import { bareDirectory, type TreeNode } from "./tree";

const MOST_SYMLINKS = 40;
/** Linux follows no longer target. */
const MOST_TARGET_BYTES = 4095;

/** Changes a tree of nodes by path, for sources that name their members so: archives and device tables. */
export class TreeEditor {
  private readonly indexes = new Map<TreeNode, Map<Bytes, TreeNode>>();

  constructor(
    readonly root: TreeNode,
    private readonly label: string,
  ) {}

  /** A leading slash means nothing, and a path may not climb. */
  static namesOf(path: Bytes): Bytes[] {
    const names = path.split("/").filter((name) => name !== "" && name !== DOT) as Bytes[];
    if (names.includes(DOT_DOT)) throw refusal("EINVAL", 'its path climbs out with ".."');
    requireDepth(names.length - 1);
    return names;
  }

  find(names: readonly Bytes[]): TreeNode | undefined {
    const directory = this.directoryAt(names.slice(0, -1), false);
    return names.length === 0 ? this.root : directory && this.indexOf(directory).get(names.at(-1)!);
  }

  /** The directory that a path leads to, made if need be. */
  follow(names: readonly Bytes[]): TreeNode {
    return this.directoryAt(names, true)!;
  }

  /** Adds a node, and any parents that it lacks. It replaces what is there, but a directory keeps what it holds. */
  put(names: readonly Bytes[], node: TreeNode): void {
    if (node.type === "directory") requireDepth(names.length);
    const old = this.find(names);
    if (old?.type === "directory" && node.type === "directory")
      Object.assign(old, { metadata: node.metadata, attributes: node.attributes });
    else if (names.length === 0) throw refusal("EINVAL", "the root must be a directory");
    else this.indexOf(this.directoryAt(names.slice(0, -1), true)!).set((node.name = names.at(-1)!), node);
  }

  /** Visits a node and all that is now below it, in no order. */
  forEachFrom(top: TreeNode, visit: (node: TreeNode) => void): void {
    const left = [top];
    for (let node = left.pop(); node; node = left.pop()) {
      visit(node);
      for (const child of this.indexes.get(node)?.values() ?? node.children ?? []) left.push(child);
    }
  }

  /** Puts each changed directory's children in order, and gives the root. */
  finish(): TreeNode {
    for (const [directory, index] of this.indexes) directory.children = [...index.values()].toSorted(byName);
    return this.root;
  }

  /** Symlinks on the way are followed, as extraction would, but never out of the tree. */
  private directoryAt(names: readonly Bytes[], makes: boolean): TreeNode | undefined {
    const trail = [this.root];
    const left = names.toReversed();
    for (let name = left.pop(), followed = 0; name !== undefined; name = left.pop()) {
      if (name === DOT_DOT && trail.length > 1) trail.pop();
      if (name === "" || isDots(name)) continue;
      const index = this.indexOf(trail.at(-1)!);
      if (!index.has(name) && makes) index.set(name, bareDirectory(name, [], this.label));
      const next = index.get(name);
      if (next?.type === "directory") requireDepth(trail.push(next) - 1);
      else if (next?.target !== undefined && next.target.length <= MOST_TARGET_BYTES && followed++ < MOST_SYMLINKS) {
        if (next.target.startsWith("/")) trail.length = 1;
        left.push(...(next.target.split("/") as Bytes[]).toReversed());
      } else if (makes) throw refusal("ENOTDIR", `${quoted(name)} is not a directory`);
      else return undefined;
    }
    return trail.at(-1);
  }

  private indexOf(directory: TreeNode): Map<Bytes, TreeNode> {
    const index = this.indexes.get(directory) ?? new Map(directory.children?.map((child) => [child.name, child]));
    this.indexes.set(directory, index);
    return index;
  }
}
