import { refusal } from "../base/errors";
import { byName, type Bytes, DOT, DOT_DOT, isDots, quoted } from "../base/text";
import { requireDepth } from "../volume/walk";
import { bareDirectory, type TreeNode } from "./tree";

const MOST_SYMLINKS = 40;
/** Linux follows no longer target. */
const MOST_TARGET_BYTES = 4095;

/** The image that a tree will be copied into, whose own symlinks to directories are followed. */
export interface Ground {
  /** The names that lead to where the tree goes. */
  readonly base: readonly Bytes[];
  /** The target of such a symlink, if one is there. */
  linkAt(names: readonly Bytes[]): Bytes | undefined;
}

/** Changes a tree of nodes by path, for sources that name their members so: archives and device tables. */
export class TreeEditor {
  private readonly indexes = new Map<TreeNode, Map<Bytes, TreeNode>>();
  /** From the top down to `root`, which without a ground is the top. */
  private readonly start: TreeNode[];

  constructor(
    readonly root: TreeNode,
    private readonly label: string,
    private readonly ground?: Ground,
  ) {
    this.start = [root];
    for (const name of ground?.base.toReversed() ?? []) {
      this.start[0]!.name = name;
      this.start.unshift({ ...bareDirectory("" as Bytes, [this.start[0]!], label), isPassage: true });
    }
  }

  /** A leading slash means nothing, and a path may not climb. */
  static namesOf(path: Bytes): Bytes[] {
    const names = path.split("/").filter((name) => name !== "" && name !== DOT) as Bytes[];
    if (names.includes(DOT_DOT)) throw refusal("EINVAL", 'its path climbs out with ".."');
    requireDepth(names.length - 1);
    return names;
  }

  find(names: readonly Bytes[]): TreeNode | undefined {
    return names.length === 0 ? this.root : this.entriesAt(names.slice(0, -1))?.get(names.at(-1)!);
  }

  /** The directory that a path leads to, made if need be. */
  follow(names: readonly Bytes[]): TreeNode {
    return this.trailTo(names, true)!.at(-1)!;
  }

  /** Adds a node, and any parents that it lacks. It replaces what is there, but a directory keeps what it holds. */
  put(names: readonly Bytes[], node: TreeNode): void {
    if (node.type === "directory") requireDepth(names.length);
    const old = this.find(names);
    if (old?.type === "directory" && node.type === "directory")
      Object.assign(old, { metadata: node.metadata, attributes: node.attributes });
    else if (names.length === 0) throw refusal("EINVAL", "the root must be a directory");
    else {
      const trail = this.trailTo(names.slice(0, -1), true)!;
      node.name = names.at(-1)!;
      if (old || node.type !== "directory" || !this.groundLink(trail, node.name))
        this.indexOf(trail.at(-1)!).set(node.name, node);
    }
  }

  /**
   * The entries of the directory that a path leads to, which the caller may delete from. Undefined if there is no such
   * directory, or if the way to it passes through a directory or a symlink in `barred`.
   */
  entriesAt(names: readonly Bytes[], barred?: ReadonlySet<TreeNode>): Map<Bytes, TreeNode> | undefined {
    const directory = this.trailTo(names, false, barred)?.at(-1);
    return directory && this.indexOf(directory);
  }

  /** Lays another tree over this one. Directories merge, also through a symlink to one, and anything else replaces. */
  overlay(tree: TreeNode): void {
    const left = [{ names: [] as Bytes[], node: tree }];
    for (let next = left.pop(); next; next = left.pop()) {
      const { names, node } = next;
      const merges = node.children !== undefined && this.trailTo(names, false) !== undefined;
      const saysMore = this.find(names)?.type === "directory" && Object.keys(node.metadata).length > 0;
      if (!merges || saysMore) this.put(names, node);
      for (const child of merges ? node.children!.toReversed() : [])
        left.push({ names: [...names, child.name], node: child });
    }
  }

  /** Visits a node and all that is now below it, in no order. */
  forEachFrom(top: TreeNode, visit: (node: TreeNode) => void): void {
    const left = [top];
    for (let node = left.pop(); node; node = left.pop()) {
      visit(node);
      for (const child of this.indexes.get(node)?.values() ?? node.children ?? []) left.push(child);
    }
  }

  /** Puts each changed directory's children in order, and gives the top. */
  finish(): TreeNode {
    for (const [directory, index] of this.indexes) directory.children = [...index.values()].toSorted(byName);
    return this.start[0]!;
  }

  /** Symlinks on the way are followed, as extraction would. Only those of the ground lead out of the tree. */
  private trailTo(names: readonly Bytes[], makes: boolean, barred?: ReadonlySet<TreeNode>): TreeNode[] | undefined {
    const trail = [...this.start];
    const left = names.toReversed();
    let floor = trail.length;
    for (let name = left.pop(), followed = 0; name !== undefined; name = left.pop()) {
      if (name === DOT_DOT && trail.length > floor) trail.pop();
      if (name === "" || isDots(name)) continue;
      const index = this.indexOf(trail.at(-1)!);
      const link = index.has(name) ? undefined : this.groundLink(trail, name);
      if (link !== undefined) floor = 1;
      else if (!index.has(name) && makes)
        index.set(name, { ...bareDirectory(name, [], this.label), isPassage: floor < this.start.length });
      const next = index.get(name);
      if (next && barred?.has(next)) return undefined;
      const target = link ?? next?.target;
      if (next?.type === "directory") requireDepth(trail.push(next) - 1);
      else if (target !== undefined && target.length <= MOST_TARGET_BYTES && followed++ < MOST_SYMLINKS) {
        if (target.startsWith("/")) trail.length = floor;
        left.push(...(target.split("/") as Bytes[]).toReversed());
      } else if (makes) throw refusal("ENOTDIR", `${quoted(name)} is not a directory`);
      else return undefined;
    }
    return trail;
  }

  private groundLink(trail: readonly TreeNode[], name: Bytes): Bytes | undefined {
    return this.ground?.linkAt([...trail.slice(1).map((node) => node.name), name]);
  }

  private indexOf(directory: TreeNode): Map<Bytes, TreeNode> {
    const index = this.indexes.get(directory) ?? new Map(directory.children?.map((child) => [child.name, child]));
    this.indexes.set(directory, index);
    return index;
  }
}
