// transfer/: copying trees. sources/ reads a source into nodes, planning/ checks them against the destination, and
// copier.ts writes them to one of sinks/. This file applies the rules of cp to the destination's path.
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
import { Copier, type CopyOptions, metadataToCopy, readInChunks } from "./copier";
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
import { type DestinationLinks, TreeEditor } from "./tree-editor";

export interface TransferOptions extends Omit<CopyOptions, "onCopied"> {
  /** Called before the copy starts, with the number of bytes to copy. */
  readonly onStart?: (bytes: number) => void;
  /** Called for each file or directory that was copied, with its source and destination as messages show them. */
  readonly onCopied?: (from: string, to: string) => void;
  /** Called with the number that each file receives, on a format whose files have numbers instead of names. */
  readonly onNumbered?: (from: string, to: string) => void;
  /** Called for each file that could not be copied and was skipped. */
  readonly onMissed?: (message: string) => void;
  /** If this is set, it receives the unpublished copy to the host, and the caller must publish or discard that copy. */
  readonly hold?: (pending: HostSink) => void;
  /**
   * Called after the last read and before the commit. The caller should close its source images here, because two
   * copies in opposite directions would otherwise wait for each other's locks.
   */
  readonly onRead?: () => void;
  /** Protects the images that are in use, which a copy to the host must not replace. */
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
  // Replacing a file also frees its mapping blocks and its partly used blocks. The estimate of the freed space is
  // therefore generous, so that only a copy that is certain to fail is refused.
  if (needed <= free + (replacedBytes > 0 ? Math.min(volume.fs.blockCount - free, 2 * replacedBytes) : 0)) return;
  const amounts = `${needed} blocks (${roughSize(needed * blockSize)}), but only ${free} are free (${roughSize(free * blockSize)})`;
  throw refusal(
    "ENOSPC",
    `${volume.label}: the image is too full: the copy needs ${amounts}; enlarge the image with fsresize, or copy less`,
  );
}

/**
 * Checks the destination against the `target` option (-t or -T of cp). With -T, a directory that is copied onto another
 * directory is merged with it.
 */
function applyTargetOption(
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
    const placed = applyTargetOption(nodes, label, isInto, options);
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
          return refusal("EINVAL", "is also a source of this copy; choose another destination");
        // This error is thrown instead of listed, so that it is not repeated for every file in the same directory.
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

/** Copies to the host by the rules of cp. No file appears under its final name until all files are written. */
export function* copyToHost(nodes: readonly TreeNode[], path: HostPath, options: TransferOptions): Steps {
  const label = decode(path);
  const stats = statIfPresent(path);
  const isInto = stats?.isDirectory() === true;
  if (stats && !isInto && !stats.isFile()) throw withSubject(label, notRegular(stats));
  if (!stats && nodes[0]?.type === "file" && statIfPresent(path, false))
    throw refusal(
      "ENOENT",
      `${label}: is a symlink to nothing; remove the symlink, or give the path of the file to create`,
    );
  // As with cp, a symlink that the user names as the destination is followed. A symlink below the destination is not.
  const file = stats && !isInto && nodes[0]?.type === "file" ? realPath(path) : path;
  const base = isInto ? path : hostDirectoryOf(file);
  if (!statIfPresent(base)?.isDirectory()) throw refusal("ENOENT", `${decode(base)}: no such directory`);
  const placed = applyTargetOption(nodes, label, isInto, options);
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

/** Passes a file's bytes to `write` in order, with zeros for its holes. */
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
  const size = yield* readInChunks(node, pass, function* (span) {
    yield* zerosTo(span.start, reached);
    reached = endOf(span);
  });
  yield* zerosTo(size, reached);
}

/**
 * Describes the symlinks of an image, for extracting an archive into the directory at `path`. Returns undefined if the
 * format has no symlinks, or if `path` is not a directory.
 */
export function destinationLinksOf(volume: Volume, path: ImagePath): DestinationLinks | undefined {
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
