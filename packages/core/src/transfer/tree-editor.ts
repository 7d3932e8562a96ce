// The tree editor builds a tree of nodes from a list of paths. Tar archives, container layers and device tables all
// describe their files in this way: in any order, perhaps without their parent directories, and perhaps more than once.
// The editor produces the tree that extracting the list would produce, without writing to a disk.
//
// A node keeps its children in a sorted array, which is slow to search and to change. The first time that the editor
// looks into a directory, it therefore builds an index, which maps each name to its node. All changes go to the
// indexes. The `children` arrays are out of date until `finish` writes the indexes back.
//
// A path may lead through a symlink that an earlier member created. If `lib` points to `usr/lib`, the member `lib/a` is
// stored as `usr/lib/a`. A symlink in the last name is not followed, but replaced. An archive cannot use symlinks to
// write outside its tree, because they are resolved as if by chroot: an absolute target starts at the tree's root, and
// ".." stops there. A member's own path may not contain ".." at all.
//
// There is one exception. When an archive is extracted into a directory of an existing image, the symlinks to
// directories that the image already has are followed, and they may lead anywhere in the image. The editor's tree then
// starts at the image's root, and `root` is a directory further down. The directories that exist only to connect the
// parts of this tree are marked `isImplicitParent`, so that the copy does not change their metadata.
import { refusal } from "../base/errors";
import { PathResolver, splitPath } from "../base/symlinks";
import { byName, type Bytes, DOT, DOT_DOT, quoted } from "../base/text";
import { walkTree } from "../base/tree-walk";
import { requireDepth } from "../volume/walk";
import { bareDirectory, type LowerTree, overlayNodes, type TreeNode } from "./tree";

/** Linux does not follow a symlink whose target is longer than this. */
const MAX_TARGET_BYTES = 4095;

/** The symlinks to directories in the image that a tree will be copied into. */
export interface DestinationLinks {
  /** The path of the destination directory, from the image's root. */
  readonly base: readonly Bytes[];
  /** Returns the target of the symlink at this path, if there is one and it leads to a directory. */
  linkAt(names: readonly Bytes[]): Bytes | undefined;
}

/** Adds, finds and removes the nodes of a tree by path. */
export class TreeEditor {
  private readonly indexes = new Map<TreeNode, Map<Bytes, TreeNode>>();
  /** The directories from the top of the tree down to `root`. Without `destination`, `root` is the top. */
  private readonly start: TreeNode[];

  constructor(
    readonly root: TreeNode,
    private readonly label: string,
    private readonly destination?: DestinationLinks,
  ) {
    this.start = [root];
    for (const name of destination?.base.toReversed() ?? []) {
      this.start[0]!.name = name;
      this.start.unshift({ ...bareDirectory("" as Bytes, [this.start[0]!], label), isImplicitParent: true });
    }
  }

  /** Splits a member's path into names. A leading slash is ignored, and ".." is refused. */
  static namesOf(path: Bytes): Bytes[] {
    const names = splitPath(path).filter((name) => name !== DOT);
    if (names.includes(DOT_DOT))
      throw refusal("EINVAL", 'its path contains "..", which could lead outside the destination');
    requireDepth(names.length - 1);
    return names;
  }

  find(names: readonly Bytes[]): TreeNode | undefined {
    return names.length === 0 ? this.root : this.entriesAt(names.slice(0, -1))?.get(names.at(-1)!);
  }

  /** Returns the directory that a path leads to, and creates the directory if it is missing. */
  follow(names: readonly Bytes[]): TreeNode {
    return this.resolve(names, true)!.directory;
  }

  /**
   * Adds a node and its missing parents. The node replaces any node at that path, except that a directory added over a
   * directory changes only the metadata. A new directory does not replace a symlink to a directory in the destination.
   */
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
   * Returns the entries of the directory that a path leads to. The caller may delete entries from the map. Returns
   * undefined if there is no such directory, or if the path passes through a directory or a symlink in `barred`.
   */
  entriesAt(names: readonly Bytes[], barred?: ReadonlySet<TreeNode>): Map<Bytes, TreeNode> | undefined {
    const directory = this.resolve(names, false, barred)?.directory;
    return directory && this.indexOf(directory);
  }

  /**
   * Puts another tree on top of this tree. A directory merges with a directory, or with the target of a symlink to a
   * directory. Any other node replaces the node at its path.
   */
  overlay(tree: TreeNode): void {
    const lower: LowerTree<readonly Bytes[]> = {
      merge: (parent, directory) => this.mergeDirectory([...parent, directory.name], directory),
      replace: (parent, node) => this.put([...parent, node.name], node),
    };
    if (this.mergeDirectory([], tree)) overlayNodes(lower, [], tree.children!);
    else this.put([], tree);
  }

  /** Visits a node and everything that is now below it. The caller must not rely on the order. */
  forEachFrom(top: TreeNode, visit: (node: TreeNode) => void): void {
    walkTree(top, "depth-first-reversed", (node) => {
      visit(node);
      const index = this.indexes.get(node);
      return index ? [...index.values()] : node.children;
    });
  }

  /** Writes the indexes back as sorted `children`, and returns the top of the tree. */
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
    const base = this.destination?.base ?? [];
    const resolver = new PathResolver(names, [...this.start], [...base]);
    for (let name = resolver.nextName(); name !== undefined; name = resolver.nextName()) {
      const index = this.indexOf(resolver.directory);
      const link = index.has(name) ? undefined : this.destinationLink(resolver, name);
      // A symlink of the destination may point anywhere in that image, so the image's root applies from here on.
      if (link !== undefined) resolver.rootDepth = 0;
      else if (!index.has(name) && creates)
        index.set(name, { ...bareDirectory(name, [], this.label), isImplicitParent: resolver.rootDepth < base.length });
      const next = index.get(name);
      if (next && barred?.has(next)) return undefined;
      const target = link ?? next?.target;
      if (next?.type === "directory") {
        resolver.enter(next);
        requireDepth(resolver.names.length);
      } else if (target !== undefined && target.length <= MAX_TARGET_BYTES && resolver.countSymlink())
        resolver.followSymlink(target);
      else if (creates) throw refusal("ENOTDIR", `${quoted(name)} is not a directory`);
      else return undefined;
    }
    return resolver;
  }

  private destinationLink(parent: PathResolver<TreeNode>, name: Bytes): Bytes | undefined {
    return this.destination?.linkAt([...parent.names, name]);
  }

  private indexOf(directory: TreeNode): Map<Bytes, TreeNode> {
    const index = this.indexes.get(directory) ?? new Map(directory.children?.map((child) => [child.name, child]));
    this.indexes.set(directory, index);
    return index;
  }
}
