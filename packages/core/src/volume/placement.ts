// Finds the byte range of a file that holds the file system: a partition, a range from an offset, or the whole file.
import { InodekitError, refusal } from "../base/errors";
import { clamp, listed, roughSize } from "../base/quantities";
import { contains, type Span } from "../base/run-set";
import { endOfAvailableSpace, type Partition, type PartitionTable } from "../device/partition-table";
import { readPartitionTable } from "../device/partitions";
import type { Store } from "../device/store";
import { windowOn } from "../device/window";
import { probe } from "./detect";
import { certainForeignFormat, likelyForeignFormat } from "./foreign-formats";

/** Where the file system is in a file. If neither `partition` nor `offset` is given, it is searched for. */
export interface LocationOptions {
  readonly partition?: number | undefined;
  readonly offset?: number | undefined;
  /**
   * The partition or offset was given for several images at once. It is ignored for an image that has a file system at
   * byte 0 and no partition table.
   */
  readonly isShared?: boolean | undefined;
  /**
   * The file system can be read through a backup superblock. An MBR with no usable partition is then treated as a boot
   * sector that was written over the start of the file system.
   */
  readonly mayLackSuperblock?: boolean | undefined;
  readonly warn?: ((message: string) => void) | undefined;
}

export interface PartitionView extends Partition {
  /** Null if the partition holds no known format. */
  format: string | null;
  /** The name of an unsupported format that the partition holds, such as "FAT", if it is recognised. */
  foreign?: string | undefined;
}

export interface DiskLayout {
  scheme: PartitionTable["scheme"];
  sectorSize: number;
  partitions: PartitionView[];
}

/** The error for a partitioned disk on which the user must choose a partition. */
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

/** The byte range of a partition, limited to the part that is within the file. */
function spanOf(store: Store, start: number, size = Infinity): Span {
  return { start, count: clamp(store.device.size - start, 0, size) };
}

export function layoutOf(store: Store, label: string, warn?: LocationOptions["warn"]): DiskLayout | undefined {
  const table = readPartitionTable(store.device);
  if (!table) return undefined;
  if (table.warning) warn?.(`${label}: ${table.warning}`);
  const viewOf = (partition: Partition): PartitionView => {
    if (partition.start >= store.device.size) return { ...partition, format: null };
    const { device } = windowOn(store, spanOf(store, partition.start, partition.size));
    const format = probe(device)?.name ?? null;
    return { ...partition, format, foreign: format ? undefined : likelyForeignFormat(device)?.name };
  };
  return { scheme: table.scheme, sectorSize: table.sectorSize, partitions: table.partitions.map(viewOf) };
}

/** The range that the user chose, or undefined if they chose none. `isNew` means that mkfs is about to format it. */
export function namedSpan(
  store: Store,
  layout: DiskLayout | undefined,
  { partition, offset }: LocationOptions,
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
    throw refusal(
      "EINVAL",
      `byte ${offset} is in a partition table; give the offset in bytes, not sectors, or use --partition`,
    );
  return spanOf(store, offset, endOfAvailableSpace(table, offset, store.writable) - offset);
}

/** Boot code can look like an MBR, but rarely like an MBR with a partition that starts within the file. */
function isCredible({ scheme, partitions }: DiskLayout, store: Store): boolean {
  return scheme === "gpt" || partitions.length === 0 || partitions.some(({ start }) => start < store.device.size);
}

/** The part of a store that holds the file system. A partition table overrides a superblock at the disk's start. */
export function locateFileSystem(
  store: Store,
  label: string,
  whereabouts: LocationOptions,
): { store: Store; layout: DiskLayout | undefined } {
  const layout = layoutOf(store, label, whereabouts.warn);
  const isBare =
    !layout ||
    (!isCredible(layout, store) && (probe(store.device) ?? certainForeignFormat(store.device)) !== undefined);
  const isExempt = whereabouts.isShared && isBare && probe(store.device) !== undefined;
  const named = isExempt ? undefined : namedSpan(store, layout, whereabouts);
  if (named) return { store: windowOn(store, named), layout };
  const hasNoPartition = layout?.scheme === "mbr" && layout.partitions.every(({ start }) => start >= store.device.size);
  if (isBare || (hasNoPartition && whereabouts.mayLackSuperblock)) return { store, layout: undefined };
  const known = layout.partitions.filter(({ format }) => format !== null);
  if (known.length !== 1) throw new AmbiguousDiskError(label, layout);
  return { store: windowOn(store, spanOf(store, known[0]!.start, known[0]!.size)), layout };
}
