import { isAclName } from "../../base/acl";
import type { InodekitError } from "../../base/errors";
import type { Metadata } from "../../base/metadata";
import type { Steps } from "../../base/steps";
import type { Bytes } from "../../base/text";
import type { FileType, Inode } from "../../seam/inode";
import { resize, writeData } from "../../volume/file-data";
import { defaultMetadata, setMetadata } from "../../volume/metadata";
import { create, createUnsaved, link, lookup, type NewNode, unlink } from "../../volume/namespace";
import { changeMetadata, inherit, noteNewContent } from "../../volume/permissions";
import type { Volume } from "../../volume/volume";
import type { StoredBytes, TreeNode } from "../tree";
import type { ImageFiller } from "./image-filler";
import type { CopiedMetadata, Existing, Sink, TargetPlace, Writer } from "./sink";

/**
 * Settings for an image that is being created. Its files get their metadata from the tree alone, and inherit no group
 * or ACL from their directories.
 */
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
    /** As with tar, an existing file is unlinked instead of overwritten, so its other names keep the old content. */
    private readonly unlinksFirst = false,
  ) {
    this.keepsLinks = volume.limits.maxLinks > 1;
    this.defaults = { ...defaultMetadata(volume, "file"), ...newImage?.owner };
  }

  peek(parent: number, name: Bytes): Existing<number> | undefined {
    const inode = lookup(this.volume, { parent, name });
    return (
      inode && {
        type: inode.type,
        handle: inode.number,
        size: inode.size,
        mtime: this.volume.limits.times && inode.mtime,
      }
    );
  }

  /**
   * Returns the error that writing a node to `place` would cause, so that a copy can stop before it writes any data.
   */
  changeFault({ parent, existing }: TargetPlace<number>, node: TreeNode, copied: CopiedMetadata): Error | undefined {
    const { volume } = this;
    if (!existing) return volume.entriesFault(parent);
    if (existing.type === "directory") return this.directoryFault(existing.handle, copied);
    const keepsEntry = existing.type === "file" && node.type === "file" && !this.unlinksFirst;
    return volume.changeFault(volume.inode(existing.handle)) ?? (keepsEntry ? undefined : volume.entriesFault(parent));
  }

  /** Returns the error that `finishDirectory` would cause. */
  directoryFault(directory: number, { exact }: CopiedMetadata): InodekitError | undefined {
    return Object.keys(exact).length > 0 ? this.volume.changeFault(this.volume.inode(directory)) : undefined;
  }

  /** `finishDirectory` sets the directory's attributes later, so that its children do not inherit its default ACL. */
  makeDirectory(place: TargetPlace<number>, copied: CopiedMetadata): number {
    return create(this.volume, place, this.nodeFor(place, "directory", { ...copied, attributes: undefined })).number;
  }

  finishDirectory(directory: number, copied: CopiedMetadata): void {
    if (Object.keys(copied.exact).length > 0) this.updateMetadata(this.volume.inode(directory), copied);
  }

  writeFile(place: TargetPlace<number>, _node: TreeNode, copied: CopiedMetadata): Writer<number> {
    const { volume } = this;
    const node =
      place.existing?.type === "file" && !this.unlinksFirst ? undefined : this.nodeFor(place, "file", copied);
    // As with cp, an existing file keeps its inode, so its other names see the new content.
    const inode = node ? createUnsaved(volume, this.unlinkExisting(place), node) : volume.inode(place.existing!.handle);
    if (!node) {
      resize(volume, inode, 0);
      noteNewContent(volume, inode);
    }
    return {
      write: (bytes, position) => writeData(volume, inode, bytes, position),
      finish: (size) => {
        if (size > inode.size) resize(volume, inode, size);
        if (node) return this.finish(inode, node);
        return this.updateMetadata(inode, { ...copied, exact: { mtime: this.defaults.mtime, ...copied.exact } });
      },
      abandon: () => {},
    };
  }

  copyStoredFile(
    place: TargetPlace<number>,
    { size = 0 }: TreeNode,
    copied: CopiedMetadata,
    bytes: StoredBytes,
    onProgress?: (bytes: number) => void,
  ): Steps<number> | number | undefined {
    const filler = this.newImage?.filler;
    if (!filler) return undefined;
    const node = this.nodeFor(place, "file", copied);
    const inode = createUnsaved(this.volume, place, node);
    const extend = (): boolean => {
      const length = filler.extend(inode, bytes, size);
      onProgress?.(length);
      return inode.size < size;
    };
    return size > 0 && extend() ? this.fillRest(inode, node, extend) : this.finish(inode, node);
  }

  waitForCopies(): void {
    this.newImage?.filler?.finish();
  }

  makeSpecial(place: TargetPlace<number>, { type, target, device }: TreeNode, copied: CopiedMetadata): number {
    const node = { ...this.nodeFor(place, type, copied), target, device };
    return this.finish(createUnsaved(this.volume, this.unlinkExisting(place), node), node);
  }

  link(place: TargetPlace<number>, target: number): void {
    if (place.existing?.handle !== target) link(this.volume, this.unlinkExisting(place), this.volume.inode(target));
  }

  private *fillRest(inode: Inode, node: NewNode, extend: () => boolean): Steps<number> {
    do yield;
    while (extend());
    return this.finish(inode, node);
  }

  private finish(inode: Inode, { metadata }: NewNode): number {
    setMetadata(this.volume, inode, metadata);
    this.volume.limitMemory();
    return inode.number;
  }

  /**
   * Updates the metadata of an existing inode. As with cp -p, preserving the mode replaces the inode's ACLs with those
   * of the source, if it has any. Other attributes are kept, unless the source has an attribute of the same name.
   */
  private updateMetadata(inode: Inode, { exact, attributes = [] }: CopiedMetadata): number {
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
    volume.limitMemory();
    return inode.number;
  }

  private unlinkExisting(place: TargetPlace<number>): TargetPlace<number> {
    if (place.existing) unlink(this.volume, place);
    return place;
  }

  private nodeFor(
    { parent }: TargetPlace<number>,
    type: FileType,
    { initialMode, exact, attributes }: CopiedMetadata,
  ): NewNode {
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
