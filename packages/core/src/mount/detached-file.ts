import { ftruncateSync } from "node:fs";
import { refusal } from "../base/errors";
import { clamp } from "../base/quantities";
import { FileDevice } from "../device/device";
import type { Inode } from "../seam/inode";
import { forEachPiece } from "../volume/file-data";
import { enforce, rulesOf, sizeFault } from "../volume/rules";
import { Volume } from "../volume/volume";

/**
 * A file that lost its last name while open. It moves to a nameless host file, so that the image never holds an
 * inode without a name and is clean whenever the mount is killed.
 */
export class DetachedFile {
  readonly inode: Inode;
  private readonly file: FileDevice;
  /** It may grow only as far as it could have in the image. */
  private grownBytes = 0;

  constructor(
    private readonly volume: Volume,
    inode: Inode,
  ) {
    this.inode = { ...inode, links: 0 };
    const scratch = volume.disk.store.scratch();
    if (!(scratch instanceof FileDevice)) throw new Error("a mounted image is a file");
    this.file = scratch;
    try {
      this.resize(inode.size);
      forEachPiece(volume, inode, (bytes, position) => this.file.write(bytes, position));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  read(target: Uint8Array, position: number): number {
    const length = clamp(this.inode.size - position, 0, target.length);
    this.file.read(target.subarray(0, length), position);
    return length;
  }

  write(source: Uint8Array, position: number): void {
    enforce(sizeFault(rulesOf(this.volume), position + source.length));
    const growth = position + source.length > this.inode.size ? source.length : 0;
    const { fs, disk } = this.volume;
    if (this.grownBytes + growth > fs.blocks.freeCount() * disk.blockSize) throw refusal("ENOSPC", "the image is full");
    this.grownBytes += growth;
    this.file.write(source, position);
    this.inode.size = Math.max(this.inode.size, position + source.length);
  }

  resize(size: number): void {
    enforce(sizeFault(rulesOf(this.volume), size));
    ftruncateSync(this.file.fd, size);
    this.inode.size = size;
  }

  close(): void {
    this.file.close();
  }
}
