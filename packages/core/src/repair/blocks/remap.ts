import { CHUNK_BYTES } from "../../base/buffers";
import { readBytes } from "../../device/device";
import type { Purpose, Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { Volume } from "../../volume/volume";

export interface Piece extends Run {
  /** The blocks belong to another owner, or are outside the pool for their purpose, so the inode needs a copy. */
  readonly mustCopy?: boolean;
}

export function purposeOf(inode: Inode): Purpose {
  return inode.type === "directory" ? "directory" : "data";
}

/** Replaces an inode's mapping with exactly these pieces, and saves the inode. It releases no blocks. */
export function remap(volume: Volume, inode: Inode, pieces: readonly Piece[]): void {
  const { disk, fs } = volume;
  fs.content(inode).reset();
  const content = fs.content(inode);
  for (const piece of pieces) {
    for (let done = 0; done < piece.count;) {
      const logical = piece.logical + done;
      let span = { start: piece.start + done, count: Math.min(piece.count - done, content.prepare(logical)) };
      if (piece.mustCopy) {
        const copy = fs.blocks.allocate(Math.min(span.count, CHUNK_BYTES / disk.blockSize), purposeOf(inode));
        disk.write(
          readBytes(disk, span.start * disk.blockSize, copy.count * disk.blockSize),
          copy.start * disk.blockSize,
        );
        span = copy;
      }
      content.map({ ...span, logical, unwritten: piece.unwritten });
      done += span.count;
      volume.limitMemory();
    }
  }
  volume.save(inode);
}
