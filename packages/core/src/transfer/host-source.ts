import fs = require("node:fs");
import { about, concerning, refusal } from "../base/errors";
import { type Bytes, bytesOf, decode, joinPath } from "../base/text";
import { timeFromNanoseconds } from "../base/time";
import { readHostAttributes } from "../host/attributes";
import { allocatedSpans, identityOf, readFully, realPath } from "../host/files";
import { forNode, type HostPath } from "../host/path";
import { type DeviceNumber, type FileType, isDevice, PERMISSION_BITS, typeOfMode, unpackDevice } from "../seam/inode";
import { requireDepth } from "../volume/walk";
import type { Origin, Reader, TreeNode } from "./tree";

export function changedSize(): Error {
  return refusal("EAGAIN", "changed size while it was being read; try again when nothing is writing to it");
}

export function streamReader(fd: number, close: () => void): Reader {
  return { read: (buffer, length) => readFully(fd, buffer.subarray(0, length), null), close };
}

/** A file that is swapped for a FIFO after the scan must not hang the copy. */
const READ_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;

const HOST: Origin = {
  describe: (node) => decode(node.path),
  open({ path, size }) {
    const fd = fs.openSync(forNode(path), READ_FLAGS);
    const close = (): void => fs.closeSync(fd);
    if (size === undefined) return streamReader(fd, close);
    const read = (buffer: Buffer, length: number, position: number): number => {
      // Asking for one byte more than the file should have shows growth without another call.
      let count = fs.readSync(fd, buffer, 0, position + length === size ? length + 1 : length, position);
      if (count < length) count += readFully(fd, buffer.subarray(count, length), position + count);
      if (count !== length) throw changedSize();
      return count;
    };
    return { read, close };
  },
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

function deviceOf(rdev: bigint): DeviceNumber {
  if (process.platform === "darwin") return { major: Number(rdev >> 24n), minor: Number(rdev & 0xffffffn) };
  return unpackDevice(Number(rdev));
}

function spansOfSparse(path: HostPath, size: number): TreeNode["spans"] {
  const fd = fs.openSync(forNode(path), READ_FLAGS);
  try {
    return allocatedSpans(fd, size);
  } finally {
    fs.closeSync(fd);
  }
}

export interface HostScanOptions {
  /** Look through a symlink at the top. Those below are always copied as symlinks. */
  readonly follow: boolean;
  readonly attributes?: boolean | undefined;
/** The image being written, which is left out wherever it is found. */
  readonly avoid?: { readonly identity: string; readonly onSkipped?: (message: string) => void } | undefined;
}

function nodeFor(path: HostPath, name: Bytes, stats: fs.BigIntStats, attributes: boolean | undefined): TreeNode {
  const mode = Number(stats.mode);
  const type = typeOfMode(mode) as FileType;
  const size = type === "file" ? Number(stats.size) : 0;
  return {
    name,
    type,
    origin: HOST,
    path,
    key: 0,
    size,
    metadata: {
      mode: mode & PERMISSION_BITS,
      uid: Number(stats.uid),
      gid: Number(stats.gid),
      atime: timeFromNanoseconds(stats.atimeNs),
      mtime: timeFromNanoseconds(stats.mtimeNs),
    },
    identity: stats.nlink > 1n && type !== "directory" ? identityOf(stats) : undefined,
    spans: Number(stats.blocks) * 512 < size ? spansOfSparse(path, size) : undefined,
    target: type === "symlink" ? bytesOf(fs.readlinkSync(forNode(path), "buffer")) : undefined,
    device: isDevice(type) ? deviceOf(stats.rdev) : undefined,
    attributes: attributes ? readHostAttributes(path) : undefined, children: undefined,
  };
}

function scanChildren(directory: TreeNode, options: HostScanOptions, depth: number): void {
  let path = directory.path as HostPath;
  const children: TreeNode[] = [];
  try {
    requireDepth(depth);
    for (const name of (fs.readdirSync(forNode(path), "latin1") as Bytes[]).toSorted()) {
      path = joinPath(directory.path as HostPath, name);
      const stats = fs.lstatSync(forNode(path), { bigint: true });
      if (options.avoid && options.avoid.identity === identityOf(stats)) {
        options.avoid.onSkipped?.(`${decode(path)}: left out, as it is the image itself`);
      } else children.push(nodeFor(path, name, stats, options.attributes));
    }
  } catch (error) {
    throw about(decode(path), error);
  }
  directory.children = children;
  for (const child of children) if (child.type === "directory") scanChildren(child, options, depth + 1);
}

/** One host file or directory, without what a directory holds. */
export function hostNode(path: HostPath, name: Bytes, { follow, attributes }: HostScanOptions): TreeNode {
  return concerning(decode(path), () => {
    const node = nodeFor(path, name, (follow ? fs.statSync : fs.lstatSync)(forNode(path), { bigint: true }), false);
 if (attributes) node.attributes = readHostAttributes(follow ? realPath(path) : path);
    // Files that a kernel makes up, as under /proc, claim to be empty.
    return node.type === "file" && node.size === 0 && !node.identity ? { ...node, size: undefined } : node;
  });
}

export function scanHost(path: HostPath, name: Bytes, options: HostScanOptions): TreeNode {
  const top = hostNode(path, name, options);
  if (top.type === "directory") scanChildren(top, options, 0);
  return top;
}
