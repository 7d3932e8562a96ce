import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import type { Span } from "../base/run-set";
import { byName, type Bytes, quoted } from "../base/text";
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
  const left = [top];
  for (let node = left.pop(); node; node = left.pop()) {
    visit(node);
    const { children } = node;
    if (children) for (let index = children.length - 1; index >= 0; index--) left.push(children[index]!);
  }
}

/** Lays `later` over `earlier` as a second copy would: directories merge, and anything else replaces its like. */
export function mergeNodes(earlier: readonly TreeNode[], later: readonly TreeNode[]): TreeNode[] {
  const merged = new Map(earlier.map((node) => [node.name, node]));
  for (const node of later) {
    const other = merged.get(node.name);
    if (other && (other.type === "directory") !== (node.type === "directory")) {
      const both = `${labelOfNode(other)} and ${labelOfNode(node)}`;
      throw refusal("EEXIST", `${both} would both become ${quoted(node.name)}, but only one is a directory`);
    }
    merged.set(
      node.name,
      other?.children ? { ...node, children: mergeNodes(other.children, node.children ?? []) } : node,
    );
  }
  return [...merged.values()].toSorted(byName);
}
