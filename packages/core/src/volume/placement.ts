import { InodekitError, keepSubject, refusal } from "../base/errors";
import { clamp, listed, roughSize } from "../base/quantities";
import { contains, type Span } from "../base/run-set";
import { type Partition, type PartitionTable, readPartitionTable } from "../device/partitions";
import type { Store } from "../device/store";
import { windowOn } from "../device/window";
import { probe } from "./detect";

/** Where in a file the file system lies. With neither given, it is looked for. */
export interface Whereabouts {
  readonly partition?: number | undefined;
  readonly offset?: number | undefined;
  /** They were given for several images at once, and do not bind one that is plainly a bare file system. */
  readonly isShared?: boolean | undefined;
}

export interface PartitionView extends Partition {
  /** Null where it holds nothing that is known. */
  format: string | null;
}

export interface DiskLayout {
  scheme: PartitionTable["scheme"];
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
    keepSubject(this);
  }
}

function describePartitions({ partitions }: DiskLayout): string {
  return (
    listed(
      partitions.map(({ number, size, format }) => `${number} (${roughSize(size)}, ${format ?? "unknown"})`),
      "and",
    ) || "none, as the table is empty or damaged"
  );
}

/** A partition that passes the end of the file is cut off there. */
function spanOf(store: Store, start: number, size = Infinity): Span {
  return { start, count: clamp(store.device.size - start, 0, size) };
}

export function layoutOf(store: Store): DiskLayout | undefined {
  const table = readPartitionTable(store.device);
  const formatIn = ({ start, size }: Partition): string | null =>
    start < store.device.size ? (probe(windowOn(store, spanOf(store, start, size)).device)?.name ?? null) : null;
  return (
    table && {
      ...table,
      partitions: table.partitions.map((partition) => ({ ...partition, format: formatIn(partition) })),
    }
  );
}

/** The range that the user named, or undefined if they named none. */
export function namedSpan(
  store: Store,
  layout: DiskLayout | undefined,
  { partition, offset }: Whereabouts,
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
  // What begins in a partition ends with it.
  const around = layout?.partitions.find(({ start, size }) => contains({ start, count: size }, offset));
  return spanOf(store, offset, around && around.start + around.size - offset);
}

/** The part of a store that holds the file system. A partition that has one outranks a stale superblock at the disk's start. */
export function locateFileSystem(
  store: Store,
  label: string,
  whereabouts: Whereabouts,
): { store: Store; layout: DiskLayout | undefined } {
  const layout = layoutOf(store);
  const known = layout?.partitions.filter(({ format }) => format !== null) ?? [];
  const isBare = (): boolean => known.length === 0 && probe(store.device) !== undefined;
  const named = whereabouts.isShared && isBare() ? undefined : namedSpan(store, layout, whereabouts);
  if (named) return { store: windowOn(store, named), layout };
  if (!layout || isBare()) return { store, layout: undefined };
  if (known.length !== 1) throw new AmbiguousDiskError(label, layout);
  return { store: windowOn(store, spanOf(store, known[0]!.start, known[0]!.size)), layout };
}
