// transfer/: one tree copier. A source becomes nodes, planning holds them against the destination, and a sink takes them.
import { asBuffer } from "../base/buffers";
import { withSubject, namingSubject, refusal, tolerating } from "../base/errors";
import { roughSize } from "../base/quantities";
import { endOf } from "../base/run-set";
import type { Steps } from "../base/steps";
import { type Bytes, decode, joinPath } from "../base/text";
import { fixedTime } from "../base/time";
import { writeZeros } from "../device/device";
import { notRegular, type OutputGate } from "../device/output-gate";
import { realPath, statIfPresent } from "../host/files";
import { hostUmask } from "../host/metadata";
import { hostDirectoryOf, hostNameOf, type HostPath } from "../host/path";
import { readSymlink } from "../volume/file-data";
import { children } from "../volume/namespace";
import { find, type Found, type ImagePath, locate, qualified } from "../volume/paths";
import { enforce, rulesOf } from "../volume/rules";
import type { Volume } from "../volume/volume";
import { Copier, type CopyOptions, metadataToCopy, pump } from "./copier";
import { bytesToRead, dataBlocksOf } from "./planning/demand";
import { hostObstacles } from "./planning/host-obstacles";
import { namedForCopy, type OnNumbered } from "./planning/numbering";
import { requireNoObstacles } from "./planning/obstacles";
import { clampTimes } from "./planning/reproducible";
import { type HostHandle, HostSink } from "./sinks/host-sink";
import { ImageSink } from "./sinks/image-sink";
import { ImageOrigin } from "./sources/image-source";
import { CONTENTS, gather, renamed } from "./sources/sources";
import { forEachNode, labelOfNode, type TreeNode } from "./tree";
import { type Ground, TreeEditor } from "./tree-editor";

export interface TransferOptions extends Omit<CopyOptions, "onCopied"> {
  /** Told how many bytes there are to copy, before the first. */
  readonly onStart?: (bytes: number) => void;
  /** Told of each thing copied, with source and destination as messages show them. */
  readonly onCopied?: (from: string, to: string) => void;
  /** Told what each file is called, where the format has only numbers. */
  readonly onNumbered?: (from: string, to: string) => void;
  /** Told of each thing that had to be left out. */
  readonly onMissed?: (message: string) => void;
  /** Takes over publishing or discarding what was copied to the host. */
  readonly hold?: (pending: HostSink) => void;
  /** Called when all is read and before the commit: the moment to close other images, lest two copies wait on each other. */
  readonly onRead?: () => void;
  /** Knows the images in use, which a copy to the host must not replace. */
  readonly gate?: OutputGate;
  readonly force?: boolean | undefined;
  readonly unlinksFirst?: boolean;
  readonly target?: "directory" | "itself" | undefined;
}

function copierOptions(top: TreeNode, describe: (path: Bytes) => string, options: TransferOptions): CopyOptions {
  const { onStart, onCopied } = options;
  onStart?.(bytesToRead(top));
  return { ...options, onCopied: onCopied && ((node, path) => onCopied(labelOfNode(node), describe(path))) };
}

/** The inodes of `volume` that a copy will read. */
function inodesRead(nodes: readonly TreeNode[], volume: Volume): Set<number> {
  const inodes = new Set<number>();
  for (const top of nodes) {
    if (top.origin instanceof ImageOrigin && top.origin.volume === volume)
      forEachNode(top, (node) => inodes.add(node.key));
  }
  return inodes;
}

function requireRoom(volume: Volume, top: TreeNode, replacedBytes: number): void {
  const { blockSize } = volume.disk;
  const needed = dataBlocksOf(top, volume.limits, blockSize);
  const free = volume.fs.blocks.freeCount();
  // What is replaced may have had pointer blocks and ragged ends too, so this only stops what is sure to fail.
  if (needed <= free + (replacedBytes > 0 ? Math.min(volume.fs.blockCount - free, 2 * replacedBytes) : 0)) return;
  const amounts = `${needed} blocks (${roughSize(needed * blockSize)}), and ${free} are free (${roughSize(free * blockSize)})`;
  throw refusal("ENOSPC", `${volume.label}: the image is too full: the copy needs ${amounts}`);
}

/** Holds a destination against what the user said that it is. A directory copied onto another is merged with it. */
function placedIn(
  nodes: readonly TreeNode[],
  label: string,
  isDirectory: boolean,
  { target }: TransferOptions,
): readonly TreeNode[] {
  if (target === "directory" && !isDirectory) throw refusal("ENOTDIR", `${label}: is not a directory to copy into`);
  if (target !== "itself" || !isDirectory) return nodes;
  if (nodes.length > 1 || !nodes[0]?.children)
    throw refusal("EISDIR", `${label}: is a directory, which only one directory can be copied onto; leave out -T`);
  return [{ ...nodes[0], name: CONTENTS }];
}

/** Copies into an image by the rules of cp, as one transaction. */
export function copyToImage(
  nodes: readonly TreeNode[],
  volume: Volume,
  path: ImagePath,
  options: TransferOptions,
): Steps {
  return volume.transactSteps(function* () {
    const label = qualified(volume, path);
    const keepsLink = nodes.length === 1 && nodes[0]?.type === "symlink";
    const followed = namingSubject(label, () => locate(volume, path, true));
    const isInto = followed.inode?.type === "directory";
    const location = keepsLink && !isInto ? locate(volume, path, false) : followed;
    const directory = isInto ? followed.inode.number : location.parent;
    const base = (isInto ? location.path : location.path.slice(0, -location.name.length)) as ImagePath;
    const placed = placedIn(nodes, label, isInto, options);
    const onNumbered: OnNumbered = (node, name) => options.onNumbered?.(labelOfNode(node), qualified(volume, name));
    const top = isInto
      ? gather(namedForCopy(placed, volume, onNumbered), label)
      : renamed(nodes, location.name, label, location.wantsDirectory);
    const describe = (below: Bytes): string => qualified(volume, below === "" ? base : joinPath(base, below));

    const limit = fixedTime();
    if (limit) clampTimes(top, limit);
    const sourceInodes = inodesRead(nodes, volume);
    if ([...location.ancestors, directory].some((ancestor) => sourceInodes.has(ancestor))) {
      throw refusal("EINVAL", `${label}: a directory cannot be copied into itself`);
    }
    const sink = new ImageSink(volume, hostUmask(), undefined, options.unlinksFirst);
    const replacedBytes = requireNoObstacles(top, {
      rules: rulesOf(volume),
      pathLength: base.replace(/\/$/, "").length,
      present: { sink, directory },
      entryCount: (inode) => (volume.limits.maxEntries === Infinity ? 0 : children(volume, inode).length),
      placeFault(place, node, below) {
        const { existing } = place;
        if (existing && existing.type !== "directory" && sourceInodes.has(existing.handle))
          return refusal("EINVAL", "is also a source of this copy");
        // One line is enough, however many files would go into the same directory.
        const fault = sink.changeFault(place, node, metadataToCopy(node, options));
        if (fault) throw withSubject(describe(below), fault);
        return undefined;
      },
      noClobber: options.noClobber,
      update: options.update,
      describe,
    });
    if (!options.noClobber && !options.update) requireRoom(volume, top, replacedBytes);
    namingSubject(describe("" as Bytes), () => enforce(sink.directoryFault(directory, metadataToCopy(top, options))));
    yield* new Copier(sink, describe, copierOptions(top, describe, options)).copyInto(directory, top);
    options.onRead?.();
    yield;
  });
}

/** Copies to the host by the rules of cp. Nothing appears under its own name until all is written. */
export function* copyToHost(nodes: readonly TreeNode[], path: HostPath, options: TransferOptions): Steps {
  const label = decode(path);
  const stats = statIfPresent(path);
  const isInto = stats?.isDirectory() === true;
  if (stats && !isInto && !stats.isFile()) throw withSubject(label, notRegular(stats));
  if (!stats && nodes[0]?.type === "file" && statIfPresent(path, false))
    throw refusal("ENOENT", `${label}: is a symlink to nothing; remove it, or name the file to make`);
  // A symlink that the user names is followed, as cp does. One met below it never is.
  const file = stats && !isInto && nodes[0]?.type === "file" ? realPath(path) : path;
  const base = isInto ? path : hostDirectoryOf(file);
  if (!statIfPresent(base)?.isDirectory()) throw refusal("ENOENT", `${decode(base)}: no such directory`);
  const placed = placedIn(nodes, label, isInto, options);
  const top = isInto ? gather(placed, label) : renamed(nodes, hostNameOf(file), label, path.endsWith("/"));
  const describe = (below: Bytes): string => decode(base === "." && !isInto ? below : joinPath(base, below));

  const sink = new HostSink(options.onMissed ?? (() => {}));
  const directory: HostHandle = { path: base, final: base };
  requireNoObstacles(top, {
    present: { sink, directory },
    ...hostObstacles(base, options, isInto),
    noClobber: options.noClobber,
    update: options.update,
    describe,
  });
  options.hold?.(sink);
  try {
    yield* new Copier(sink, describe, copierOptions(top, describe, options)).copyInto(directory, top);
    yield;
    if (!options.hold) sink.publish();
  } finally {
    if (!options.hold) sink.discard();
  }
}

/** Passes on a file's bytes in order, with its holes as zeros. */
export function* streamFile(
  node: TreeNode,
  write: (bytes: Buffer) => void,
  onProgress?: (bytes: number) => void,
): Steps {
  if (node.type !== "file")
    throw refusal("EISDIR", `${labelOfNode(node)}: is a ${node.type}, and only a file can be streamed`);
  const zerosTo = (end: number, start: number): Steps =>
    writeZeros({ write: (zeros) => write(asBuffer(zeros)) }, [{ start, count: end - start }]);
  const pass = (bytes: Buffer): void => {
    write(bytes);
    onProgress?.(bytes.length);
  };
  let reached = 0;
  const size = yield* pump(node, pass, function* (span) {
    yield* zerosTo(span.start, reached);
    reached = endOf(span);
  });
  yield* zerosTo(size, reached);
}

/** For an archive that is to go into a directory of an image that may have symlinks. */
export function groundOf(volume: Volume, path: ImagePath): Ground | undefined {
  const at = (below: ImagePath, follow: boolean): Found | undefined =>
    tolerating(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG"], () => find(volume, below, follow));
  const base = volume.limits.types.includes("symlink") ? at(path, true) : undefined;
  if (base?.inode.type !== "directory") return undefined;
  return {
    base: TreeEditor.namesOf(base.path),
    linkAt(names) {
      const link = `/${names.join("/")}` as ImagePath;
      const inode = at(link, false)?.inode;
      return inode?.type === "symlink" && at(link, true)?.inode.type === "directory"
        ? readSymlink(volume, inode)
        : undefined;
    },
  };
}
