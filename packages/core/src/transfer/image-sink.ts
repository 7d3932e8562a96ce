import type { Steps } from "../base/steps";
import type { Bytes } from "../base/text";
import type { FileType, Inode, Metadata } from "../seam/inode";
import { resize, writeData } from "../volume/file-data";
import { freshMetadata, setMetadata } from "../volume/metadata";
import { create, createUnsaved, link, lookup, unlink } from "../volume/namespace";
import type { Volume } from "../volume/volume";
import { ImageFiller } from "./image-filler";
import type { Existing, Sink, Spot, Stamp, Writer } from "./sink";
import type { StoredBytes, TreeNode } from "./tree";

/** Copies into an image, within a transaction that the caller holds. Handles are inode numbers. */
export class ImageSink implements Sink<number> {
  readonly keepsLinks: boolean;
  private readonly defaults: Metadata;

  constructor(
    private readonly volume: Volume,
    private readonly umask: number,
    owner: Partial<Metadata> = {},
    private readonly filler?: ImageFiller,
  ) {
    this.keepsLinks = volume.limits.maxLinks > 1;
    this.defaults = { ...freshMetadata(volume, "file"), ...owner };
  }

  peek(parent: number, name: Bytes): Existing<number> | undefined {
    const inode = lookup(this.volume, { parent, name });
    return inode && { type: inode.type, handle: inode.number, size: inode.size };
  }

  makeDirectory(spot: Spot<number>, stamp: Stamp): number {
    return create(this.volume, spot, { type: "directory", metadata: this.metadataFor("directory", stamp) }).number;
  }

  finishDirectory(directory: number, stamp: Stamp): void {
    if (Object.keys(stamp.exact).length > 0) this.finish(this.volume.inode(directory), stamp.exact, stamp);
  }

  writeFile(spot: Spot<number>, _node: TreeNode, stamp: Stamp): Writer<number> {
    const { volume } = this;
    let inode: Inode;
    let metadata: Partial<Metadata>;
    if (spot.existing?.type === "file") {
      // As with cp, the file stays the same file: its other names see the new content.
      inode = volume.inode(spot.existing.handle);
      resize(volume, inode, 0);
      metadata = { mtime: this.defaults.mtime, ...stamp.exact };
    } else {
      const fresh = (metadata = this.metadataFor("file", stamp));
      inode = createUnsaved(volume, this.cleared(spot), { type: "file", metadata: fresh });
    }
    return {
      write: (bytes, position) => writeData(volume, inode, bytes, position),
      finish: (size) => {
        if (size > inode.size) resize(volume, inode, size);
        return this.finish(inode, metadata, stamp);
      },
      abandon: () => {},
    };
  }

  adoptFile(
    spot: Spot<number>,
    { size = 0 }: TreeNode,
    stamp: Stamp,
    bytes: StoredBytes,
    onProgress?: (bytes: number) => void,
  ): Steps<number> | undefined {
    return this.filler && this.fillFile(this.filler, spot, size, stamp, bytes, onProgress);
  }

  settle(): void {
    this.filler?.finish();
  }

  makeSpecial(spot: Spot<number>, { type, target, device }: TreeNode, stamp: Stamp): number {
    const metadata = this.metadataFor(type, stamp);
    return this.finish(
      createUnsaved(this.volume, this.cleared(spot), { type, target, device, metadata }),
      metadata,
      stamp,
    );
  }

  link(spot: Spot<number>, target: number): void {
    if (spot.existing?.handle !== target) link(this.volume, this.cleared(spot), this.volume.inode(target));
  }

  private *fillFile(
    filler: ImageFiller,
    spot: Spot<number>,
    size: number,
    stamp: Stamp,
    bytes: StoredBytes,
    onProgress?: (bytes: number) => void,
  ): Steps<number> {
    const metadata = this.metadataFor("file", stamp);
    const inode = createUnsaved(this.volume, spot, { type: "file", metadata });
    yield* filler.fill(inode, bytes, size, onProgress);
    return this.finish(inode, metadata, stamp);
  }

  private finish(inode: Inode, metadata: Partial<Metadata>, { attributes }: Stamp): number {
    const { volume } = this;
    if (attributes && volume.limits.maxAttributeBytes > 0) volume.fs.attributes?.write(inode, attributes);
    setMetadata(volume, inode, metadata);
    volume.relieve();
    return inode.number;
  }

  private cleared(spot: Spot<number>): Spot<number> {
    if (spot.existing) unlink(this.volume, spot);
    return spot;
  }

  private metadataFor(type: FileType, { initialMode, exact }: Stamp): Metadata {
    const { defaults } = this;
    return {
      mode: type === "symlink" ? 0o777 : (exact.mode ?? initialMode & ~this.umask),
      uid: exact.uid ?? defaults.uid,
      gid: exact.gid ?? defaults.gid,
      atime: exact.atime ?? defaults.atime,
      mtime: exact.mtime ?? defaults.mtime,
    };
  }
}
