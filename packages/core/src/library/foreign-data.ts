import { concerning } from "../base/errors";
import { holdsData } from "../device/device";
import { readPartitionTable } from "../device/partitions";
import { readingFile } from "../device/regular-file";
import { hostArgument } from "./arguments";

/**
 * Whether the file system at `offset` would overwrite data if it grew from `size` to `newSize` bytes. A file system that
 * starts a partition owns all of that partition, and is never allowed past its end.
 */
export function holdsForeignData(image: string, offset: number, size: number, newSize: number): boolean {
  return concerning(image, () =>
    readingFile(hostArgument(image), (file) => {
      if (readPartitionTable(file)?.partitions.some(({ start }) => start === offset)) return false;
      const [start, end] = [offset + size, Math.min(file.size, offset + newSize)];
      return start < end && holdsData(file, end, start);
    }),
  );
}
