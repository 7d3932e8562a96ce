import type { Span } from "../base/run-set";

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
  /** What the user should know of its state. */
  readonly warning?: string;
}
