import { ftruncateSync } from "node:fs";
import { copyOf } from "../base/buffers";
import { catchingDamage, refusal } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { clamp } from "../base/quantities";
import { endOf, type Span } from "../base/run-set";
import { finish } from "../base/steps";
import type { Bytes } from "../base/text";
import type { Time } from "../base/time";
import { chunksOf, dataOf, FileDevice, writeZeros } from "../device/device";
import type { Run } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import type { Limits } from "../seam/limits";
import { readSymlink } from "../volume/file-data";
import type { InodeHome } from "../volume/metadata";
import { attributesFault, enforce, rulesOf, sizeFault } from "../volume/rules";
import type { Volume } from "../volume/volume";

/**
 * Something that lost its last name while the kernel may still hold it. It lives on here, so that the image never has
 * an inode without a name and is clean whenever the mount is killed. Most are forgotten at once, so a file's bytes stay
 * in their freed blocks until they are wanted or those are, and only then move to a nameless host file.
 */
export class HeldInode implements InodeHome {
  readonly inode: Inode;
  readonly limits: Limits;
  readonly target: Bytes | undefined;
  /** The blocks that still hold its bytes. */
  runs: readonly Run[] = [];
  private readonly inline: Buffer | undefined;
  private attributes: readonly Attribute[];
  private moved: FileDevice | undefined;
  /** It may grow only as far as it could have in the image. */
  private grownBytes = 0;

  constructor(
    private readonly volume: Volume,
    inode: Inode,
  ) {
    this.inode = { ...inode, links: 0, raw: copyOf(inode.raw), ctime: volume.now() };
    this.limits = volume.limits;
    this.attributes = catchingDamage(() => volume.attributesOf(inode)) ?? [];
    this.target = inode.type === "symlink" ? catchingDamage(() => readSymlink(volume, inode)) : undefined;
    if (inode.type !== "file") return;
    const content = volume.fs.content(inode);
    this.inline = content.inline?.subarray(0, inode.size);
    this.runs = content.runs(0, Math.ceil(inode.size / volume.disk.blockSize)).filter((run) => !run.unwritten);
  }

  now(): Time {
    return this.volume.now();
  }

  save(): void {}

  attributesOf(): readonly Attribute[] {
    return this.attributes;
  }

  setAttributes(_inode: Inode, attributes: readonly Attribute[]): void {
    enforce(attributesFault(rulesOf(this.volume), attributes));
    this.attributes = attributes.map(({ name, value }) => ({ name, value: copyOf(value) }));
  }

  /** Gives the host file, moving the bytes there if they are not yet. */
  move(): FileDevice {
    if (this.moved) return this.moved;
    const { disk } = this.volume;
    const file = disk.store.scratch();
    if (!(file instanceof FileDevice)) throw new Error("a mounted image is a file");
    try {
      if (this.inline) file.write(this.inline, 0);
      for (const { logical, start, count } of this.runs) {
        for (const { bytes, position } of chunksOf(disk, start * disk.blockSize, count * disk.blockSize))
          file.write(bytes, position + (logical - start) * disk.blockSize);
      }
      ftruncateSync(file.fd, (file.size = this.inode.size));
    } catch (error) {
      file.close();
      throw error;
    }
    this.runs = [];
    return (this.moved = file);
  }

  read(target: Uint8Array, position: number): number {
    const length = clamp(this.inode.size - position, 0, target.length);
    this.move().read(target.subarray(0, length), position);
    return length;
  }

  write(source: Uint8Array, position: number): void {
    const { size } = this.inode;
    const end = position + source.length;
    this.requireRoom(end, end > size ? source.length : 0);
    try {
      this.move().write(source, position);
    } catch (error) {
      this.resize(size);
      throw error;
    }
    this.noteSize(Math.max(size, end));
    if (end > size) this.grownBytes += source.length;
  }

  resize(size: number): void {
    this.requireRoom(size, 0);
    const file = this.move();
    ftruncateSync(file.fd, (file.size = size));
    this.noteSize(size);
  }

  preallocate(range: Span, keepsSize: boolean): void {
    this.requireRoom(endOf(range), Math.max(0, endOf(range) - Math.max(range.start, this.inode.size)));
    if (!keepsSize && endOf(range) > this.inode.size) this.resize(endOf(range));
  }

  punchHole({ start, count }: Span): void {
    finish(writeZeros(this.move(), dataOf(this.move()).within(start, count)));
  }

  seek(position: number, wanted: "data" | "hole"): number {
    const data = dataOf(this.move());
    return Math.min(this.inode.size, wanted === "data" ? data.nextPresent(position) : data.nextAbsent(position));
  }

  close(): void {
    this.moved?.close();
  }

  private noteSize(size: number): void {
    const { inode } = this;
    const { blockSize } = this.volume.disk;
    inode.blocks = Math.max(0, inode.blocks + Math.ceil(size / blockSize) - Math.ceil(inode.size / blockSize));
    inode.size = size;
  }

  private requireRoom(size: number, growth: number): void {
    const { fs, disk } = this.volume;
    enforce(sizeFault(rulesOf(this.volume), size));
    if (growth > 0 && this.grownBytes + growth > fs.blocks.freeCount() * disk.blockSize)
      throw refusal("ENOSPC", "the image is full");
  }
}
