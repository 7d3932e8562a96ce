import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import type { Span } from "../base/run-set";
import { byName, type Bytes, quoted } from "../base/text";
import { TreeWalk, walkTree } from "../base/tree-walk";
import type { SharedFile } from "../device/device";
import type { HostPath } from "../host/path";
import type { DeviceNumber, FileType } from "../seam/inode";

export interface Reader {
  /** Reads `length` bytes to the start of `buffer`, which has a byte to spare. Only a stream may give fewer. */
  read(buffer: Buffer, length: number, position: number): number;
  close(): void;
}

export interface StoredBytes {
  readonly file: HostPath | SharedFile;
  readonly position: number;
}

/** Where nodes come from: a host folder, an image, an archive or a stream. */
export interface Origin {
  /** What messages call a node. */
  describe(node: TreeNode): string;
  open(node: TreeNode): Reader;
  /** Where a file without holes lies whole on the host, if it does, so that another thread can read it. */
  locate?(node: TreeNode): StoredBytes | undefined;
}

/** One thing to copy. A source is read into a tree of these, without contents, before anything is written. */
export interface TreeNode {
  name: Bytes;
  readonly type: FileType;
  readonly origin: Origin;
  /** Its path in the origin. */
  readonly path: Bytes;
  /** What else the origin needs to find its bytes. */
  readonly key: number;
  /** Undefined for a stream, which is read to its end. */
  readonly size: number | undefined;
  /** Whatever the source has; the rest takes defaults. */
  metadata: Partial<Metadata>;
  /** Equal for the names of one file, where it has several. */
  identity?: string | undefined;
  /** The bytes that are not holes, if there are holes. */
  spans?: readonly Span[] | undefined;
  target?: Bytes | undefined;
  device?: DeviceNumber | undefined;
  attributes?: readonly Attribute[] | undefined;
  /** For a file that lies in one piece in an image: where. */
  readonly position?: number | undefined;
  /** For a sparse member of an archive: the spans that it stores, whatever `spans` is narrowed to. */
  readonly storedSpans?: readonly Span[];
  /** A directory that is only passed through, and of which nothing may change. */
  readonly isPassage?: boolean;
  /** In byte order of their names, so that the result never depends on a listing's order. */
  children?: TreeNode[] | undefined;
}

/** A tree, and what must stay open for its files to be read. */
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

/** A directory that has no source of its own, and so leaves an existing one as it is. */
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
