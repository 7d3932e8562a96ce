// sources/: reading the host and images into trees of nodes.
import { posix } from "node:path";
import { namingSubject, refusal } from "../../base/errors";
import { type Bytes, decode, isDots, quoted } from "../../base/text";
import { identityOf, statIfPresent } from "../../host/files";
import { hostNameOf, type HostPath } from "../../host/path";
import { hostStat } from "../../host/stat";
import { find, type ImagePath, qualified, ROOT_PATH } from "../../volume/paths";
import type { Volume } from "../../volume/volume";
import { bareDirectory, labelOfNode, mergeNodes, type TreeNode } from "../tree";
import { withoutSymlinks } from "./dereference";
import { type Exclusion, withoutExcluded } from "./exclusion";
import { hostNode, type HostScanOptions, scanHost, STANDARD_INPUT } from "./host-source";
import { ImageScanner } from "./image-source";

/** The source or the destination of a copy. */
export type Endpoint =
  | { readonly kind: "host"; readonly path: HostPath }
  | { readonly kind: "image"; readonly volume: Volume; readonly path: ImagePath }
  | { readonly kind: "stream" };

export interface SourceOptions {
  /** With "directories", only sources that are directories are copied recursively. Others are treated as without -r. */
  readonly recursive?: boolean | "directories" | undefined;
  /**
   * True follows every symlink, and false follows none. By default, as with cp, only a copy without -r follows them.
   */
  readonly dereference?: boolean | undefined;
  /** Read extended attributes too. */
  readonly attributes?: boolean;
  readonly excludes?: Exclusion | undefined;
  readonly avoid?: HostScanOptions["avoid"];
  readonly warn?: HostScanOptions["warn"];
  /** Called for each encrypted file in an image, which cannot be read without its key. */
  readonly onMissed?: (message: string) => void;
  /** Replaces the usual scan of an image, which stops at the first damage. */
  readonly scanImage?: (volume: Volume, inode: number, name: Bytes, path: ImagePath, attributes?: boolean) => TreeNode;
}

/** The name given to a source such as `dir/.` or `/`. Its contents are copied, and not the directory itself. */
export const CONTENTS = "" as Bytes;

function ownName(name: string): Bytes {
  return isDots(name) ? CONTENTS : (name as Bytes);
}

/** Without -r, a directory is refused, as with cp. Unlike cp, we also refuse to read from a device or a FIFO. */
function requirePlainFile(type: string): void {
  if (type === "directory") throw refusal("EISDIR", "is a directory; use -r to copy it");
  if (type !== "file" && type !== "symlink")
    throw refusal("EINVAL", `is a ${type}; use -r to copy the node itself, or pipe its content to "-"`);
}

function scanHostSource(
  path: HostPath,
  { recursive, dereference, avoid, attributes, warn, excludes }: SourceOptions,
): TreeNode {
  const name = ownName(hostNameOf(path));
  const stats = avoid && statIfPresent(path);
  if (stats && identityOf(stats) === avoid.identity)
    throw refusal("EINVAL", `${decode(path)}: an image cannot be copied into itself`);
  const descends = recursive === "directories" ? statIfPresent(path)?.isDirectory() : recursive;
  const scan = (at: Bytes, as: Bytes, follow = true): TreeNode =>
    scanHost(at as HostPath, as, { follow, avoid, attributes, warn, excludes: at === path ? excludes : undefined });
  if (descends && dereference)
    return withoutSymlinks(scan(path, name), scan, (at) => identityOf(hostStat(at as HostPath, true)));
  if (descends) return scan(path, name, false);
  const node = hostNode(path, name, { follow: dereference ?? true, attributes, warn });
  namingSubject(decode(path), () => requirePlainFile(node.type));
  return node;
}

function scanImageSource(
  { volume, path }: Extract<Endpoint, { kind: "image" }>,
  { recursive, dereference, scanImage, attributes, onMissed }: SourceOptions,
): TreeNode {
  return namingSubject(qualified(volume, path), () => {
    // Salvage must work even if the root directory is unreadable, so the root is not looked up.
    if (scanImage && path === ROOT_PATH) return scanImage(volume, volume.fs.root, CONTENTS, path, attributes);
    const descends = recursive === "directories" ? find(volume, path, true).inode.type === "directory" : recursive;
    const { inode } = find(volume, path, dereference ?? !descends);
    if (!descends) requirePlainFile(inode.type);
    const name = ownName(posix.basename(path));
    const scan = (number: number, at: Bytes, as: Bytes): TreeNode =>
      scanImage?.(volume, number, as, at as ImagePath, attributes) ??
      new ImageScanner(volume, attributes, onMissed).scan(number, as, at as ImagePath);
    const numberAt = (at: Bytes): number =>
      namingSubject(qualified(volume, at), () => find(volume, at as ImagePath, true).inode.number);
    const tree = scan(inode.number, path, name);
    return dereference ? withoutSymlinks(tree, (at, as) => scan(numberAt(at), at, as), numberAt) : tree;
  });
}

export function scanSources(sources: readonly Endpoint[], options: SourceOptions): TreeNode[] {
  return sources.flatMap((source) => {
    if (source.kind === "stream") return [STANDARD_INPUT];
    const nodes = source.kind === "host" ? [scanHostSource(source.path, options)] : [scanImageSource(source, options)];
    return withoutExcluded(nodes, options.excludes);
  });
}

/** The tree that results from copying each node into one directory. */
export function gather(nodes: readonly TreeNode[], label: string): TreeNode {
  const named = new Map<string, TreeNode>();
  for (const node of nodes) {
    if (node === STANDARD_INPUT)
      throw refusal("EISDIR", `${label} is a directory; add a file name to copy standard input to`);
    const other = named.get(node.name);
    if (other && node.type !== "directory" && labelOfNode(other) !== labelOfNode(node)) {
      throw refusal(
        "EEXIST",
        `${labelOfNode(other)} and ${labelOfNode(node)} would both become ${quoted(node.name)} in ${label}`,
      );
    }
    named.set(node.name, node);
  }
  const children = mergeNodes(
    [],
    nodes.flatMap((node) => (node.name === CONTENTS ? (node.children ?? []) : [node])),
  );
  return { ...(named.get(CONTENTS) ?? bareDirectory(CONTENTS, [], label)), children };
}

/** The tree that results from copying a single node to a new name. */
export function renamed(nodes: readonly TreeNode[], name: Bytes, label: string, wantsDirectory: boolean): TreeNode {
  const [node] = nodes;
  if (!node || nodes.length > 1)
    throw refusal("ENOTDIR", `${label}: is not a directory, so several sources cannot be copied into it`);
  if (wantsDirectory && node.type !== "directory") throw refusal("ENOTDIR", `${label}: no such directory`);
  return bareDirectory(CONTENTS, [{ ...node, name }], label);
}
