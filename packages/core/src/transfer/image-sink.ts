import { isAclName } from "../base/acl";
import type { Steps } from "../base/steps";
import type { Bytes } from "../base/text";
import type { FileType, Inode, Metadata } from "../seam/inode";
import { resize, writeData } from "../volume/file-data";
import { freshMetadata, setMetadata } from "../volume/metadata";
import { create, createUnsaved, link, lookup, type NewNode, unlink } from "../volume/namespace";
import { changeMetadata, inherit, noteNewContent } from "../volume/permissions";
import type { Volume } from "../volume/volume";
import type { ImageFiller } from "./image-filler";
import type { Existing, Sink, Spot, Stamp, Writer } from "./sink";
import type { StoredBytes, TreeNode } from "./tree";

/** For an image that is being made. Its tree says all there is to say, so directories hand nothing down. */
export interface NewImage {
  readonly owner: Pick<Metadata, "uid" | "gid">;
  readonly filler: ImageFiller | undefined;
}

/** Copies into an image, within a transaction that the caller holds. Handles are inode numbers. */
export class ImageSink implements Sink<number> {
  readonly keepsLinks: boolean;
  private readonly defaults: Metadata;

  constructor(
    private readonly volume: Volume,
    private readonly umask: number,
    private readonly newImage?: NewImage,
  ) {
    this.keepsLinks = volume.limits.maxLinks > 1;
    this.defaults = { ...freshMetadata(volume, "file"), ...newImage?.owner };
  }

  peek(parent: number, name: Bytes): Existing<number> | undefined {
    const inode = lookup(this.volume, { parent, name });
    return inode && { type: inode.type, handle: inode.number, size: inode.size };
  }

  /** Its own attributes come last, so that what goes into it inherits nothing from them. */
  makeDirectory(spot: Spot<number>, stamp: Stamp): number {
    return create(this.volume, spot, this.nodeFor(spot, "directory", { ...stamp, attributes: undefined })).number;
  }

  finishDirectory(directory: number, stamp: Stamp): void {
    if (Object.keys(stamp.exact).length > 0) this.restamp(this.volume.inode(directory), stamp);
  }

  writeFile(spot: Spot<number>, _node: TreeNode, stamp: Stamp): Writer<number> {
    const { volume } = this;
    const node = spot.existing?.type === "file" ? undefined : this.nodeFor(spot, "file", stamp);
    // As with cp, a file that exists stays the same file: its other names see the new content.
    const inode = node ? createUnsaved(volume, this.cleared(spot), node) : volume.inode(spot.existing!.handle);
    if (!node) {
      resize(volume, inode, 0);
      noteNewContent(volume, inode);
    }
    return {
      write: (bytes, position) => writeData(volume, inode, bytes, position),
      finish: (size) => {
        if (size > inode.size) resize(volume, inode, size);
        if (node) return this.finish(inode, node);
        return this.restamp(inode, { ...stamp, exact: { mtime: this.defaults.mtime, ...stamp.exact } });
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
    const filler = this.newImage?.filler;
    return filler && this.fillFile(filler, spot, size, stamp, bytes, onProgress);
  }

  settle(): void {
    this.newImage?.filler?.finish();
  }

  makeSpecial(spot: Spot<number>, { type, target, device }: TreeNode, stamp: Stamp): number {
    const node = { ...this.nodeFor(spot, type, stamp), target, device };
    return this.finish(createUnsaved(this.volume, this.cleared(spot), node), node);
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
    const node = this.nodeFor(spot, "file", stamp);
    const inode = createUnsaved(this.volume, spot, node);
    yield* filler.fill(inode, bytes, size, onProgress);
    return this.finish(inode, node);
  }

  private finish(inode: Inode, { metadata }: NewNode): number {
    setMetadata(this.volume, inode, metadata);
    this.volume.relieve();
    return inode.number;
  }

  /** For what was there already. As with cp -p, a mode that is kept comes with the source's ACLs or none; other attributes stay. */
  private restamp(inode: Inode, { exact, attributes = [] }: Stamp): number {
    const { volume } = this;
    changeMetadata(volume, inode, exact);
    const own = volume.attributesOf(inode);
    const isReplaced = (name: Bytes): boolean =>
      (exact.mode !== undefined && isAclName(name)) || attributes.some((attribute) => attribute.name === name);
    const kept = own.filter(({ name }) => !isReplaced(name));
    if (attributes.length > 0 || kept.length < own.length) {
      volume.setAttributes(inode, [...kept, ...attributes]);
      volume.save(inode);
    }
    volume.relieve();
    return inode.number;
  }

  private cleared(spot: Spot<number>): Spot<number> {
    if (spot.existing) unlink(this.volume, spot);
    return spot;
  }

  private nodeFor({ parent }: Spot<number>, type: FileType, { initialMode, exact, attributes }: Stamp): NewNode {
    const { defaults, volume, umask } = this;
    const inherited =
      this.newImage || exact.mode !== undefined
        ? undefined
        : inherit(volume, volume.directory(parent).inode, type, { ...defaults, mode: initialMode }, umask);
    const metadata = {
      mode: type === "symlink" ? 0o777 : (exact.mode ?? inherited?.metadata.mode ?? initialMode & ~umask),
      uid: exact.uid ?? defaults.uid,
      gid: exact.gid ?? inherited?.metadata.gid ?? defaults.gid,
      atime: exact.atime ?? defaults.atime,
      mtime: exact.mtime ?? defaults.mtime,
    };
    return { type, metadata, attributes: attributes ?? inherited?.attributes };
  }
}
