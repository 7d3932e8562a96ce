import fs = require("node:fs");
import { asBuffer } from "../../base/buffers";
import { namingSubject } from "../../base/errors";
import { type Bytes, decode, joinPath } from "../../base/text";
import { lowInodeIn, readFully } from "../../host/files";
import { forNode, type HostPath } from "../../host/path";
import { requireTrueOwners } from "../../host/stat";
import { addToListing, emptyListing, STAT_FIELDS, type Listing, READ_FLAGS } from "../../parallel/list-directories";
import { readExactly } from "../../parallel/move-bytes";
import { TaskPool } from "../../parallel/task-pool";
import { type FileType, PERMISSION_BITS, typeOfMode } from "../../seam/inode";
import { requireDepth } from "../../volume/walk";
import type { Origin, Reader, TreeNode } from "../tree";
import type { Exclusion } from "./exclusion";

const DIRECTORIES_PER_TASK = 8;

function streamReader(fd: number, close: () => void): Reader {
  return { read: (buffer, length) => readFully(fd, buffer.subarray(0, length), null), close };
}

const HOST: Origin = {
  describe: (node) => decode(node.path),
  open({ path, size }) {
    const fd = fs.openSync(forNode(path), READ_FLAGS);
    const close = (): void => fs.closeSync(fd);
    if (size === undefined) return streamReader(fd, close);
    const read = (buffer: Buffer, length: number, position: number): number => {
      readExactly(fd, buffer, 0, length, position, position + length === size);
      return length;
    };
    return { read, close };
  },
  locate: ({ path }) => ({ file: path as HostPath, position: 0 }),
};

export const STANDARD_INPUT: TreeNode = {
  name: "-" as Bytes,
  type: "file",
  origin: { describe: () => "standard input", open: () => streamReader(0, () => {}) },
  path: "-" as Bytes,
  key: 0,
  size: undefined,
  metadata: {},
};

export interface HostScanOptions {
  /** Whether to follow a symlink at the top. Symlinks below the top are always copied as symlinks. */
  readonly follow: boolean;
  readonly attributes?: boolean | undefined;
  readonly warn?: ((message: string) => void) | undefined;
  /** The scan does not read an excluded directory. */
  readonly excludes?: Exclusion | undefined;
  /** The image that is being written. The scan skips this file under any name. */
  readonly avoid?: { readonly identity: string; readonly onSkipped?: (message: string) => void } | undefined;
}

function nodeAt({ names, stats, extras }: Listing, index: number, path: HostPath): TreeNode {
  // The values are whole numbers already. Math.trunc lets V8 store them as small integers, which need no allocation.
  const stat = (offset: number): number => Math.trunc(stats[index * STAT_FIELDS.count + offset]!);
  const extra = extras.get(index);
  return {
    name: names[index]!,
    type: typeOfMode(stat(STAT_FIELDS.mode)) as FileType,
    origin: HOST,
    path,
    key: 0,
    size: stat(STAT_FIELDS.size),
    metadata: {
      mode: stat(STAT_FIELDS.mode) & PERMISSION_BITS,
      uid: stat(STAT_FIELDS.uid),
      gid: stat(STAT_FIELDS.gid),
      atime: { seconds: stat(STAT_FIELDS.atime), nanoseconds: stat(STAT_FIELDS.atimeNanoseconds) },
      mtime: { seconds: stat(STAT_FIELDS.mtime), nanoseconds: stat(STAT_FIELDS.mtimeNanoseconds) },
    },
    identity: extra?.identity,
    spans: extra?.spans,
    target: extra?.target,
    device: extra?.device,
    attributes: extra?.attributes?.map(({ name, value }) => ({ name, value: asBuffer(value) })),
    children: undefined,
  };
}

/** Makes the node for one host file or directory. It does not read a directory's children. */
export function hostNode(path: HostPath, name: Bytes, { follow, attributes, warn }: HostScanOptions): TreeNode {
  return namingSubject(decode(path), () => {
    const listing = emptyListing(1);
    addToListing(listing, name, path, { follow, attributes });
    requireTrueOwners(path);
    for (const warning of listing.warnings) warn?.(warning);
    const node = nodeAt(listing, 0, path);
    // Files that the kernel generates, such as those under /proc, report size 0, so an empty file is read as a stream.
    return node.type === "file" && node.size === 0 && !node.identity ? { ...node, size: undefined } : node;
  });
}

export function scanHost(path: HostPath, name: Bytes, options: HostScanOptions): TreeNode {
  const top = hostNode(path, name, options);
  const unread = top.type === "directory" ? [{ node: top, depth: 0, names: name === "" ? [] : [name] }] : [];
  const addChildren = ({ node, depth, names }: (typeof unread)[number], listing: Listing): void => {
    namingSubject(decode(node.path), () => requireDepth(depth));
    for (const warning of listing.warnings) options.warn?.(warning);
    for (const avoided of listing.avoided)
      options.avoid?.onSkipped?.(`${decode(avoided)}: left out, because it is the image itself`);
    node.children = listing.names.map((child, index) => nodeAt(listing, index, joinPath(node.path as HostPath, child)));
    for (const child of node.children) {
      if (child.type !== "directory") continue;
      const below = options.excludes ? [...names, child.name] : names;
      if (!options.excludes?.(below, true)) unread.push({ node: child, depth: depth + 1, names: below });
    }
  };
  const avoid = options.avoid && { identity: options.avoid.identity, lowInode: lowInodeIn(options.avoid.identity) };
  const pool = new TaskPool();
  try {
    while (unread.length > 0 || pool.receive()) {
      const batch = unread.splice(-DIRECTORIES_PER_TASK);
      const input = {
        paths: batch.map(({ node }) => node.path as HostPath),
        options: { attributes: options.attributes, avoid },
      };
      if (batch.length > 0)
        pool.submit("listDirectories", input, (listings) =>
          listings.forEach((listing, index) => addChildren(batch[index]!, listing)),
        );
    }
  } finally {
    pool.abandon();
  }
  return top;
}
