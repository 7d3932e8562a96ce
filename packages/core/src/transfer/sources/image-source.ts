import { withSubject, codeOf, damage } from "../../base/errors";
import type { Metadata } from "../../base/metadata";
import { byName, type Bytes, isDots, joinPath, quoted } from "../../base/text";
import { TreeWalk } from "../../base/tree-walk";
import type { Entry } from "../../seam/file-system";
import type { FileType, Inode } from "../../seam/inode";
import { dataSpans, needsKey, readData, readSymlink, contiguousPosition } from "../../volume/file-data";
import { type ImagePath, qualified } from "../../volume/paths";
import { isUnsafeName } from "../../volume/rules";
import type { Volume } from "../../volume/volume";
import { Descent } from "../../volume/walk";
import type { Origin, StoredBytes, TreeNode } from "../tree";

/** The nodes of one image. Their key is the inode number. */
export class ImageOrigin implements Origin {
  constructor(readonly volume: Volume) {}

  describe(node: TreeNode): string {
    return qualified(this.volume, node.path);
  }

  locate({ position }: TreeNode): StoredBytes | undefined {
    const { disk } = this.volume;
    const { shared } = disk.store.device;
    // While a transaction is open, some of the data may be in memory and not yet in the image file.
    return shared && position !== undefined && disk.depth === 0
      ? { file: shared.file, position: shared.origin + position }
      : undefined;
  }

  open(node: TreeNode): ReturnType<Origin["open"]> {
    const inode = this.volume.inode(node.key);
    return {
      read: (buffer, length, position) => readData(this.volume, inode, buffer.subarray(0, length), position),
      close: () => {},
    };
  }
}

const keys = new WeakMap<Volume, string>();
let volumesInMemory = 0;

/**
 * Returns a key that is unique to a file system. The label is not enough, because all images in memory have the same
 * label, and so do the partitions of a disk.
 */
function keyOf(volume: Volume): string {
  const { shared } = volume.disk.store.device;
  const key = keys.get(volume) ?? (shared ? `${volume.label} at ${shared.origin}` : `volume ${++volumesInMemory}`);
  keys.set(volume, key);
  return key;
}

interface ScannedNode {
  readonly node: TreeNode;
  readonly path: ImagePath;
  readonly depth: number;
  /** A directory's entries, in byte order. */
  readonly entries: readonly Entry[];
}

/** Reads a tree of an image into nodes, and stops at the first damage. */
export class ImageScanner {
  private readonly origin: ImageOrigin;
  private readonly descent = new Descent();

  constructor(
    protected readonly volume: Volume,
    private readonly readsAttributes = false,
    /**
     * Called for each encrypted file below the top, which is then skipped. If it is not set, such a file is an error.
     */
    private readonly onMissed?: (message: string) => void,
  ) {
    this.origin = new ImageOrigin(volume);
  }

  scan(number: number, name: Bytes, path: ImagePath, depth = 0): TreeNode {
    const top = this.read(number, name, path, depth);
    const walk = new TreeWalk<Entry, ScannedNode>("depth-first", ({ node }) => this.finishNode(node));
    walk.enter(top.entries, top);
    for (let entry = walk.next(); entry; entry = walk.next()) {
      const { parent } = walk;
      try {
        const child = this.read(entry.inode, entry.name, joinPath(parent.path, entry.name), parent.depth + 1);
        parent.node.children?.push(child.node);
        if (child.node.children) walk.enter(child.entries, child);
      } catch (error) {
        this.skipOrThrow(error);
      }
    }
    return top.node;
  }

  /** Handles the failure to read a file below the top. It either returns, which skips the file, or throws. */
  protected skipOrThrow(error: unknown): void {
    if (codeOf(error) !== "ENOKEY" || !this.onMissed) throw error;
    this.onMissed((error as Error).message);
  }

  /** Called once a directory has all its children. */
  protected finishNode(_node: TreeNode): void {}

  /**
   * Returns a directory's entries without the usual "." and "..". An entry with one of those names is kept if it is in
   * the wrong slot and points to an inode that the scan has not entered, because dropping it could lose files.
   */
  protected entriesBelow(directory: number): Entry[] {
    const isUsual = ({ inode }: Entry, index: number): boolean =>
      (this.volume.limits.dotEntries && index < 2) || this.descent.hasEntered(inode);
    const entries = this.volume.directory(directory).directory.entries();
    return entries.filter((entry, index) => !isDots(entry.name) || !isUsual(entry, index));
  }

  /** Refuses a name that could lead outside the destination, and a name that appears twice. */
  protected entriesOf(directory: number, _path: ImagePath): Entry[] {
    const entries = this.entriesBelow(directory);
    const names = new Set<string>();
    for (const { name } of entries) {
      if (isUnsafeName(name)) throw damage(`holds an entry with the impossible name ${quoted(name)}`);
      if (names.has(name)) throw damage(`holds the name ${quoted(name)} twice`);
      names.add(name);
    }
    return entries;
  }

  protected nodeFor(inode: Inode, name: Bytes, path: ImagePath): TreeNode {
    const { volume } = this;
    if (inode.encrypted) throw needsKey();
    const type = inode.type as FileType;
    const attributes = this.readsAttributes ? volume.fs.attributes?.read(inode) : undefined;
    const position = type === "file" ? contiguousPosition(volume, inode) : undefined;
    const spans = type === "file" && position === undefined ? dataSpans(volume, inode) : undefined;
    return {
      name,
      type,
      origin: this.origin,
      path,
      key: inode.number,
      position,
      size: type === "file" ? inode.size : 0,
      metadata: this.metadataOf(inode),
      identity: inode.links > 1 && type !== "directory" ? `${keyOf(volume)}:${inode.number}` : undefined,
      spans: spans?.length === 1 && spans[0]?.count === inode.size ? undefined : spans,
      target: type === "symlink" ? readSymlink(volume, inode) : undefined,
      device: inode.device,
      attributes: attributes?.length ? attributes : undefined,
      children: undefined,
    };
  }

  private read(number: number, name: Bytes, path: ImagePath, depth: number): ScannedNode {
    try {
      const node = this.nodeFor(this.volume.inode(number), name, path);
      if (node.type !== "directory") return { node, path, depth, entries: [] };
      this.descent.enter(number, depth);
      node.children = [];
      return { node, path, depth, entries: this.entriesOf(number, path).toSorted(byName) };
    } catch (error) {
      throw withSubject(qualified(this.volume, path), error);
    }
  }

  private metadataOf({ mode, uid, gid, atime, mtime }: Inode): Partial<Metadata> {
    const { owners, times } = this.volume.limits;
    if (owners && times) return { mode, uid, gid, atime, mtime };
    return { ...(owners && { mode, uid, gid }), ...(times && { atime, mtime }) };
  }
}
