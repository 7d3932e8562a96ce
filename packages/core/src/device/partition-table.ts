import { contains, endOf, type Span } from "../base/run-set";

export interface Partition {
  /** As Linux numbers them: logical partitions start at 5. */
  number: number;
  /** In bytes. */
  start: number;
  size: number;
  /** The MBR type in hexadecimal, or the GPT type's GUID. */
  type: string;
  name?: string;
}

export interface PartitionTable {
  readonly scheme: "mbr" | "gpt";
  readonly partitions: Partition[];
  /** An MBR does not say, and is taken to count in 512s. */
  readonly sectorSize: number;
  /** The bytes of the tables themselves. */
  readonly tables: readonly Span[];
  /**
   * Ranges that a table describes but that have no number: extended partitions, the MBR's partitions on a hybrid GPT disk,
   * and subpartitions that Linux does not list. They limit an offset as partitions do.
   */
  readonly unnumbered: readonly Span[];
  /** What the user should know of its state. */
  readonly warning?: string;
}

/**
 * Where a file system that starts at `offset` must end, or Infinity if nothing limits it. Partitions nest, and those of
 * a hybrid disk may overlap, so it ends with the first to end of all that contain it. A writer must also stop before the
 * next partition or table.
 */
export function endOfRoom({ partitions, unnumbered, tables }: PartitionTable, offset: number, writes: boolean): number {
  const ranges = [...partitions.map(({ start, size }) => ({ start, count: size })), ...unnumbered];
  const ends = ranges.filter((range) => contains(range, offset)).map(endOf);
  const starts = writes ? [...ranges, ...tables].map(({ start }) => start).filter((start) => start > offset) : [];
  return [...ends, ...starts].reduce((least, limit) => Math.min(least, limit), Infinity);
}
