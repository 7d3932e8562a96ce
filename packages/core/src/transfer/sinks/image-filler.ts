import type { SharedFile } from "../../device/device";
import { type FillRequest, TASK_BYTES, TASK_FILES } from "../../parallel/move-bytes";
import { TaskPool } from "../../parallel/task-pool";
import type { Inode } from "../../seam/inode";
import { extendMapping } from "../../volume/file-data";
import { Volume } from "../../volume/volume";
import type { StoredBytes } from "../tree";

/**
 * Writes the file data of a new image in the background. The main thread allocates the blocks and queues the transfers
 * in batches. Either thread may then move the bytes.
 */
export class ImageFiller {
  private readonly pool = new TaskPool();
  private task: FillRequest;
  private bytes = 0;

  constructor(
    private readonly volume: Volume,
    image: SharedFile,
    /** The byte of the image file at which the file system starts. */
    private readonly origin: number,
  ) {
    this.task = { image, blockSize: volume.disk.blockSize, sources: [], numbers: [] };
  }

  /**
   * Allocates a file's next run of blocks, and returns the number of bytes by which the file grew. The data is certain
   * to be in the blocks only after `finish` returns.
   */
  extend(inode: Inode, { file, position }: StoredBytes, size: number): number {
    const { volume } = this;
    const { blockSize } = volume.disk;
    const done = inode.size;
    const wanted = Math.ceil(Math.min(size - done, TASK_BYTES) / blockSize);
    const run = extendMapping(volume, volume.fs.content(inode), done / blockSize, wanted);
    const length = Math.min(size - done, run.count * blockSize);
    inode.size += length;
    this.task.sources.push(file);
    this.task.numbers.push(position + done, length, this.origin + run.start * blockSize, Number(inode.size === size));
    this.bytes += run.count * blockSize;
    if (this.bytes >= TASK_BYTES || this.task.sources.length >= TASK_FILES) {
      this.submit();
      volume.limitMemory();
    }
    return length;
  }

  finish(): void {
    this.submit();
    this.pool.drain();
  }

  abandon(): void {
    this.pool.abandon();
  }

  private submit(): void {
    const { task } = this;
    this.task = { ...task, sources: [], numbers: [] };
    this.bytes = 0;
    if (task.sources.length > 0) this.pool.submit("fillImage", task);
  }
}
