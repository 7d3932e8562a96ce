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
  /** An MBR does not record its sector size, so 512 bytes is assumed. */
  readonly sectorSize: number;
  /** The byte ranges that the tables themselves occupy. */
  readonly tables: readonly Span[];
  /**
   * Ranges that a table describes but that have no number: extended partitions, the MBR's partitions on a hybrid GPT
   * disk, and subpartitions that Linux does not list. Like partitions, they limit a file system that starts at an
   * offset.
   */
  readonly unnumbered: readonly Span[];
  /** A warning about damage to the table. */
  readonly warning?: string;
}

/**
 * The byte at which a file system that starts at `offset` must end, or Infinity if nothing limits it. Partitions can
 * nest, and those of a hybrid disk can overlap, so the limit is the earliest end of all that contain `offset`. A writer
 * must also stop before the next partition or table.
 */
export function endOfAvailableSpace(
  { partitions, unnumbered, tables }: PartitionTable,
  offset: number,
  writes: boolean,
): number {
  const ranges = [...partitions.map(({ start, size }) => ({ start, count: size })), ...unnumbered];
  const ends = ranges.filter((range) => contains(range, offset)).map(endOf);
  const starts = writes ? [...ranges, ...tables].map(({ start }) => start).filter((start) => start > offset) : [];
  return [...ends, ...starts].reduce((smallest, limit) => Math.min(smallest, limit), Infinity);
}
