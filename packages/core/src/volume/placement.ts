import { InodekitError, refusal } from "../base/errors";
import { clamp, listed, roughSize } from "../base/quantities";
import { contains, type Span } from "../base/run-set";
import { endOfRoom, type Partition, type PartitionTable } from "../device/partition-table";
import { readPartitionTable } from "../device/partitions";
import type { Store } from "../device/store";
import { windowOn } from "../device/window";
import { probe } from "./detect";
import { certainLookalike, likelyLookalike } from "./lookalikes";

/** Where in a file the file system lies. With neither given, it is looked for. */
export interface Whereabouts {
  readonly partition?: number | undefined;
  readonly offset?: number | undefined;
  /** They were given for several images at once, and do not bind one that is plainly a bare file system. */
  readonly isShared?: boolean | undefined;
  /** The file system can be read from a backup, so a boot sector with no partitions may have been written over its start. */
  readonly mayLackSuperblock?: boolean | undefined;
  readonly warn?: ((message: string) => void) | undefined;
}

export interface PartitionView extends Partition {
  /** Null where it holds nothing that is known. */
  format: string | null;
  /** What it holds instead, such as "FAT", if that can be told. */
  foreign?: string | undefined;
}

export interface DiskLayout {
  scheme: PartitionTable["scheme"];
  sectorSize: number;
  partitions: PartitionView[];
}

/** A disk on which the user has to say which file system is meant. */
export class AmbiguousDiskError extends InodekitError {
  constructor(
    label: string,
    readonly layout: DiskLayout,
  ) {
    super(
      "request",
      "EINVAL",
      `${label}: is a partitioned disk; choose with --partition from ${describePartitions(layout)}`,
    );
    this.hasSubject = true;
  }
}

function describePartitions({ partitions }: DiskLayout): string {
  return (
    listed(
      partitions.map(
        ({ number, size, format, foreign }) => `${number} (${roughSize(size)}, ${format ?? foreign ?? "unknown"})`,
      ),
      "and",
    ) || "none, as the table is empty or damaged"
  );
}

/** A partition that passes the end of the file is cut off there. */
function spanOf(store: Store, start: number, size = Infinity): Span {
  return { start, count: clamp(store.device.size - start, 0, size) };
}

export function layoutOf(store: Store, label: string, warn?: Whereabouts["warn"]): DiskLayout | undefined {
  const table = readPartitionTable(store.device);
  if (!table) return undefined;
  if (table.warning) warn?.(`${label}: ${table.warning}`);
  const viewOf = (partition: Partition): PartitionView => {
    if (partition.start >= store.device.size) return { ...partition, format: null };
    const { device } = windowOn(store, spanOf(store, partition.start, partition.size));
    const format = probe(device)?.name ?? null;
    return { ...partition, format, foreign: format ? undefined : likelyLookalike(device)?.name };
  };
  return { scheme: table.scheme, sectorSize: table.sectorSize, partitions: table.partitions.map(viewOf) };
}

/** The range that the user named, or undefined if they named none. With `isNew`, a new file system is to take it. */
export function namedSpan(
  store: Store,
  layout: DiskLayout | undefined,
  { partition, offset }: Whereabouts,
  isNew = false,
): Span | undefined {
  if (partition !== undefined && offset !== undefined)
    throw refusal("EINVAL", "give a partition or an offset, not both");
  if (partition !== undefined) {
    if (!layout) throw refusal("EINVAL", "has no partition table; leave out --partition");
    const found = layout.partitions.find(({ number }) => number === partition);
    if (!found) throw refusal("EINVAL", `has no partition ${partition}; it has ${describePartitions(layout)}`);
    if (found.start >= store.device.size) throw refusal("EINVAL", `is cut off before partition ${partition}`);
    return spanOf(store, found.start, found.size);
  }
  if (offset === undefined) return undefined;
  if (offset >= store.device.size)
    throw refusal("EINVAL", `has only ${store.device.size} bytes, so the offset ${offset} is past its end`);
  const table = readPartitionTable(store.device);
  if (!table) return spanOf(store, offset);
  // A file system may have an MBR as its boot sector, which only mkfs would overwrite.
  const isBootSector = ({ start, count }: Span): boolean =>
    !isNew && start === offset && count === table.sectorSize && table.scheme === "mbr";
  if (store.writable && table.tables.some((span) => contains(span, offset) && !isBootSector(span)))
    throw refusal("EINVAL", `byte ${offset} lies in a partition table; an offset counts bytes, or use --partition`);
  return spanOf(store, offset, endOfRoom(table, offset, store.writable) - offset);
}

/** Boot code can pass for an MBR, but seldom for one with a partition that starts within the file. */
function isCredible({ scheme, partitions }: DiskLayout, store: Store): boolean {
  return scheme === "gpt" || partitions.length === 0 || partitions.some(({ start }) => start < store.device.size);
}

/** The part of a store that holds the file system. A partition table outranks a superblock at the disk's start. */
export function locateFileSystem(
  store: Store,
  label: string,
  whereabouts: Whereabouts,
): { store: Store; layout: DiskLayout | undefined } {
  const layout = layoutOf(store, label, whereabouts.warn);
  const isBare =
    !layout || (!isCredible(layout, store) && (probe(store.device) ?? certainLookalike(store.device)) !== undefined);
  const isExempt = whereabouts.isShared && isBare && probe(store.device) !== undefined;
  const named = isExempt ? undefined : namedSpan(store, layout, whereabouts);
  if (named) return { store: windowOn(store, named), layout };
  const hasNoPartition = layout?.scheme === "mbr" && layout.partitions.every(({ start }) => start >= store.device.size);
  if (isBare || (hasNoPartition && whereabouts.mayLackSuperblock)) return { store, layout: undefined };
  const known = layout.partitions.filter(({ format }) => format !== null);
  if (known.length !== 1) throw new AmbiguousDiskError(label, layout);
  return { store: windowOn(store, spanOf(store, known[0]!.start, known[0]!.size)), layout };
}
