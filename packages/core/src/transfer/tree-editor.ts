import { refusal } from "../base/errors";
import { PathResolver, splitPath } from "../base/symlinks";
import { byName, type Bytes, DOT, DOT_DOT, quoted } from "../base/text";
import { walkTree } from "../base/tree-walk";
import { requireDepth } from "../volume/walk";
import { bareDirectory, type LowerTree, overlayNodes, type TreeNode } from "./tree";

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
    const names = splitPath(path).filter((name) => name !== DOT);
    if (names.includes(DOT_DOT)) throw refusal("EINVAL", 'its path climbs out with ".."');
    requireDepth(names.length - 1);
    return names;
  }

  find(names: readonly Bytes[]): TreeNode | undefined {
    return names.length === 0 ? this.root : this.entriesAt(names.slice(0, -1))?.get(names.at(-1)!);
  }

  /** The directory that a path leads to, made if need be. */
  follow(names: readonly Bytes[]): TreeNode {
    return this.resolve(names, true)!.directory;
  }

  /** Adds a node, and any parents that it lacks. It replaces what is there, but a directory keeps what it holds. */
  put(names: readonly Bytes[], node: TreeNode): void {
    if (node.type === "directory") requireDepth(names.length);
    const old = this.find(names);
    if (old?.type === "directory" && node.type === "directory")
      Object.assign(old, { metadata: node.metadata, attributes: node.attributes });
    else if (names.length === 0) throw refusal("EINVAL", "the root must be a directory");
    else {
      const parent = this.resolve(names.slice(0, -1), true)!;
      node.name = names.at(-1)!;
      if (old || node.type !== "directory" || !this.destinationLink(parent, node.name))
        this.indexOf(parent.directory).set(node.name, node);
    }
  }

  /**
   * The entries of the directory that a path leads to, which the caller may delete from. Undefined if there is no such
   * directory, or if the way to it passes through a directory or a symlink in `barred`.
   */
  entriesAt(names: readonly Bytes[], barred?: ReadonlySet<TreeNode>): Map<Bytes, TreeNode> | undefined {
    const directory = this.resolve(names, false, barred)?.directory;
    return directory && this.indexOf(directory);
  }

  /** Lays another tree over this one. Directories merge, also through a symlink to one, and anything else replaces. */
  overlay(tree: TreeNode): void {
    const lower: LowerTree<readonly Bytes[]> = {
      merge: (parent, directory) => this.mergeDirectory([...parent, directory.name], directory),
      replace: (parent, node) => this.put([...parent, node.name], node),
    };
    if (this.mergeDirectory([], tree)) overlayNodes(lower, [], tree.children!);
    else this.put([], tree);
  }

  /** Visits a node and all that is now below it, in no order. */
  forEachFrom(top: TreeNode, visit: (node: TreeNode) => void): void {
    walkTree(top, "depth-first-reversed", (node) => {
      visit(node);
      const index = this.indexes.get(node);
      return index ? [...index.values()] : node.children;
    });
  }

  /** Puts each changed directory's children in order, and gives the top. */
  finish(): TreeNode {
    for (const [directory, index] of this.indexes) directory.children = [...index.values()].toSorted(byName);
    return this.start[0]!;
  }

  /** Returns `names` if they lead to a directory. That directory takes the metadata of `upper`, if `upper` has any. */
  private mergeDirectory(names: readonly Bytes[], upper: TreeNode): readonly Bytes[] | undefined {
    if (!upper.children || !this.resolve(names, false)) return undefined;
    // A symlink that leads to the directory stays as it is, and so does the metadata of its target.
    if (this.find(names)?.type === "directory" && Object.keys(upper.metadata).length > 0) this.put(names, upper);
    return names;
  }

  /**
   * Resolves a path to a directory, following symlinks. With `creates`, missing directories are created, and a path that
   * cannot lead to a directory is an error. Without it, the result is undefined in both cases.
   */
  private resolve(
    names: readonly Bytes[],
    creates: boolean,
    barred?: ReadonlySet<TreeNode>,
  ): PathResolver<TreeNode> | undefined {
    const base = this.ground?.base ?? [];
    const resolver = new PathResolver(names, [...this.start], [...base]);
    for (let name = resolver.nextName(); name !== undefined; name = resolver.nextName()) {
      const index = this.indexOf(resolver.directory);
      const link = index.has(name) ? undefined : this.destinationLink(resolver, name);
      // A symlink of the destination may point anywhere in that image, so the image's root applies from here on.
      if (link !== undefined) resolver.rootDepth = 0;
      else if (!index.has(name) && creates)
        index.set(name, { ...bareDirectory(name, [], this.label), isPassage: resolver.rootDepth < base.length });
      const next = index.get(name);
      if (next && barred?.has(next)) return undefined;
      const target = link ?? next?.target;
      if (next?.type === "directory") {
        resolver.enter(next);
        requireDepth(resolver.names.length);
      } else if (target !== undefined && target.length <= MOST_TARGET_BYTES && resolver.countSymlink())
        resolver.followSymlink(target);
      else if (creates) throw refusal("ENOTDIR", `${quoted(name)} is not a directory`);
      else return undefined;
    }
    return resolver;
  }

  private destinationLink(parent: PathResolver<TreeNode>, name: Bytes): Bytes | undefined {
    return this.ground?.linkAt([...parent.names, name]);
  }

  private indexOf(directory: TreeNode): Map<Bytes, TreeNode> {
    const index = this.indexes.get(directory) ?? new Map(directory.children?.map((child) => [child.name, child]));
    this.indexes.set(directory, index);
    return index;
  }
}
