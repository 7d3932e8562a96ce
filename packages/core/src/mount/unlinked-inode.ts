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
import type { InodeStorage } from "../volume/metadata";
import { attributesFault, enforce, rulesOf, sizeFault } from "../volume/rules";
import type { Volume } from "../volume/volume";

/**
 * An inode that has lost its last name, but that the kernel may still use. The image has already freed it, and this
 * copy serves all further requests. unlinked-inode-table.ts explains the design.
 */
export class UnlinkedInode implements InodeStorage {
  readonly inode: Inode;
  readonly limits: Limits;
  readonly target: Bytes | undefined;
  /** The freed blocks that still hold the file's data. This is empty once the data has moved to a scratch file. */
  runs: readonly Run[] = [];
  private readonly inline: Buffer | undefined;
  private attributes: readonly Attribute[];
  private scratchFile: FileDevice | undefined;
  /** The bytes added since the unlink. They may not exceed the image's free space, as if the file were still there. */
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

  /** Returns the scratch file that holds the data. The first call copies the data there. */
  moveToScratchFile(): FileDevice {
    if (this.scratchFile) return this.scratchFile;
    const { disk } = this.volume;
    const file = disk.store.scratch();
    if (!(file instanceof FileDevice)) throw new Error("the scratch device of a mounted image must be a host file");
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
    return (this.scratchFile = file);
  }

  read(target: Uint8Array, position: number): number {
    const length = clamp(this.inode.size - position, 0, target.length);
    this.moveToScratchFile().read(target.subarray(0, length), position);
    return length;
  }

  write(source: Uint8Array, position: number): void {
    const { size } = this.inode;
    const end = position + source.length;
    this.requireRoom(end, end > size ? source.length : 0);
    try {
      this.moveToScratchFile().write(source, position);
    } catch (error) {
      this.resize(size);
      throw error;
    }
    this.noteSize(Math.max(size, end));
    if (end > size) this.grownBytes += source.length;
  }

  resize(size: number): void {
    this.requireRoom(size, 0);
    const file = this.moveToScratchFile();
    ftruncateSync(file.fd, (file.size = size));
    this.noteSize(size);
  }

  preallocate(range: Span, keepsSize: boolean): void {
    this.requireRoom(endOf(range), Math.max(0, endOf(range) - Math.max(range.start, this.inode.size)));
    if (!keepsSize && endOf(range) > this.inode.size) this.resize(endOf(range));
  }

  punchHole({ start, count }: Span): void {
    finish(writeZeros(this.moveToScratchFile(), dataOf(this.moveToScratchFile()).within(start, count)));
  }

  seek(position: number, wanted: "data" | "hole"): number {
    const data = dataOf(this.moveToScratchFile());
    return Math.min(this.inode.size, wanted === "data" ? data.nextPresent(position) : data.nextAbsent(position));
  }

  close(): void {
    this.scratchFile?.close();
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
