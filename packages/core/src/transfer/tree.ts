import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import type { Span } from "../base/run-set";
import { byName, type Bytes, quoted } from "../base/text";
import { TreeWalk, walkTree } from "../base/tree-walk";
import type { SharedFile } from "../device/device";
import type { HostPath } from "../host/path";
import type { DeviceNumber, FileType } from "../seam/inode";

export interface Reader {
  /**
   * Reads `length` bytes into the start of `buffer`, and returns the number read, which is smaller only at the end of a
   * stream. `buffer` must have room for one extra byte, which the reader may use to check for the end of the file.
   */
  read(buffer: Buffer, length: number, position: number): number;
  close(): void;
}

export interface StoredBytes {
  readonly file: HostPath | SharedFile;
  readonly position: number;
}

/** The source of some nodes: a host directory, an image, an archive or a stream. */
export interface Origin {
  /** Returns the name that messages use for a node. */
  describe(node: TreeNode): string;
  open(node: TreeNode): Reader;
  /** If a file's data is one range of a host file, returns that range's start, so that another thread can read it. */
  locate?(node: TreeNode): StoredBytes | undefined;
}

/** A file of any type that is to be copied. A node has no content; `origin` reads the content when it is needed. */
export interface TreeNode {
  name: Bytes;
  readonly type: FileType;
  readonly origin: Origin;
  /** The node's path in its origin. */
  readonly path: Bytes;
  /** A number by which the origin finds the content, such as an inode number or a position in an archive. */
  readonly key: number;
  /** Undefined for a stream, which is read to its end. */
  readonly size: number | undefined;
  /** The metadata that the source provides. The missing fields take default values in the copy. */
  metadata: Partial<Metadata>;
  /** Set for a file that has several names (hard links). All of those names have the same identity. */
  identity?: string | undefined;
  /** The byte ranges that hold data. It is undefined if the file has no holes. */
  spans?: readonly Span[] | undefined;
  target?: Bytes | undefined;
  device?: DeviceNumber | undefined;
  attributes?: readonly Attribute[] | undefined;
  /** The position of the data in the image, if the file is stored contiguously. */
  readonly position?: number | undefined;
  /** The ranges that an archive stores for a sparse member. `spans` may later be reduced to a part of these. */
  readonly storedSpans?: readonly Span[];
  /** Marks a directory that is in the tree only as the parent of other nodes. The copy must not change its metadata. */
  readonly isImplicitParent?: boolean;
  /** The children are in byte order of their names, so that a copy never depends on the order of a listing. */
  children?: TreeNode[] | undefined;
}

/** A tree whose source is still open. Its files can be read until `close` is called. */
export interface OpenTree {
  readonly tree: TreeNode;
  close(): void;
}

export function spansOfNode(node: TreeNode): readonly Span[] {
  return node.spans ?? (node.size === 0 ? [] : [{ start: 0, count: node.size ?? Infinity }]);
}

export function labelOfNode(node: TreeNode): string {
  return node.origin.describe(node);
}

/**
 * Makes a directory node with no source and no metadata. Copying it leaves an existing directory's metadata unchanged.
 */
export function bareDirectory(name: Bytes, children: TreeNode[], label: string): TreeNode {
  const origin: Origin = {
    describe: () => label,
    open: () => {
      throw refusal("EISDIR", "is a directory");
    },
  };
  return { name, type: "directory", origin, path: name, key: 0, size: 0, metadata: {}, children };
}

/** Visits a tree, parents before children. */
export function forEachNode(top: TreeNode, visit: (node: TreeNode) => void): void {
  walkTree(top, "depth-first", (node) => {
    visit(node);
    return node.children;
  });
}

/** The lower tree of an overlay. A `Place` identifies one of its directories. */
export interface LowerTree<Place> {
  /** Merges `directory` with the directory of the same name in `parent`, and returns its place, if there is one. */
  merge(parent: Place, directory: TreeNode): Place | undefined;
  /** Adds `node` to `parent`, with everything below it, instead of any node of the same name. */
  replace(parent: Place, node: TreeNode): void;
  /** Called when a directory has received all of its new children. */
  finish?(directory: Place): void;
}

/**
 * Puts `nodes` on top of the directory `top` of a lower tree. Two directories of the same name are merged. In every
 * other case, the upper node replaces the lower node. The lower tree decides whether a symlink to a directory counts as
 * a directory, whose metadata a merged directory keeps, and whether a replacement is allowed.
 */
export function overlayNodes<Place>(lower: LowerTree<Place>, top: Place, nodes: readonly TreeNode[]): void {
  const walk = new TreeWalk<TreeNode, Place>("depth-first", (place) => lower.finish?.(place)).enter(nodes, top);
  for (let node = walk.next(); node; node = walk.next()) {
    const merged = node.type === "directory" ? lower.merge(walk.parent, node) : undefined;
    if (merged === undefined) lower.replace(walk.parent, node);
    else walk.enter(node.children ?? [], merged);
  }
}

interface MergedDirectory {
  readonly entries: Map<Bytes, TreeNode>;
  /** Receives the sorted entries at the end. */
  readonly result: Pick<TreeNode, "children">;
}

function startMerge(children: readonly TreeNode[], result: MergedDirectory["result"]): MergedDirectory {
  return { entries: new Map(children.map((node) => [node.name, node])), result };
}

/** The rules of cp: symlinks are not followed, and a directory can neither replace nor be replaced by anything else. */
const AS_SECOND_COPY: LowerTree<MergedDirectory> = {
  merge({ entries }, directory) {
    const children = entries.get(directory.name)?.children;
    if (!children) return undefined;
    const merged = { ...directory };
    entries.set(merged.name, merged);
    return startMerge(children, merged);
  },
  replace({ entries }, node) {
    const other = entries.get(node.name);
    if (other && (other.type === "directory") !== (node.type === "directory")) {
      const both = `${labelOfNode(other)} and ${labelOfNode(node)}`;
      throw refusal("EEXIST", `${both} would both become ${quoted(node.name)}, but only one is a directory`);
    }
    entries.set(node.name, node);
  },
  finish({ entries, result }) {
    result.children = [...entries.values()].toSorted(byName);
  },
};

/** Returns the result of copying first `earlier` and then `later` into one directory. It changes neither input. */
export function mergeNodes(earlier: readonly TreeNode[], later: readonly TreeNode[]): TreeNode[] {
  const top = startMerge(earlier, {});
  overlayNodes(AS_SECOND_COPY, top, later);
  return top.result.children!;
}
