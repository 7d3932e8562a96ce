import { type EntryRecord, type InodeRecord, type Kind, KINDS, type ReportData, type TreeNode } from "./data";

export interface Range {
  readonly start: number;
  readonly count: number;
}

export interface Holding extends Range {
  readonly role: "data" | "mapping" | "attributes";
  readonly logical: number;
}

/** The current selection, which every part of the page shows. */
export interface Selection {
  readonly inodes: readonly number[];
  readonly blocks: readonly number[];
  /** The row to show in the tree, where an inode has several names. */
  readonly entry?: number | undefined;
  readonly finding?: number | undefined;
}

/** The index of the last item that is not above `value`, in an ascending list. */
export function lastAtOrBelow(list: readonly number[], value: number): number {
  let [low, high] = [0, list.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (list[middle]! <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

export function holdingsOf([, , , tree, attributeBlock]: InodeRecord): Holding[] {
  const flatten = (node: TreeNode): Holding[] =>
    node.length === 3
      ? [{ start: node[0], count: node[1], logical: node[2], role: "data" }]
      : [{ start: node[0], count: 1, logical: 0, role: "mapping" }, ...node[1].flatMap(flatten)];
  return [
    ...tree.flatMap(flatten),
    ...(attributeBlock ? [{ start: attributeBlock, count: 1, logical: 0, role: "attributes" as const }] : []),
  ];
}

/** The report's data, with the look-ups that the page needs. */
export class Model {
  readonly children = new Map<number, number[]>();
  readonly totals = new Map<Kind, number>();
  private readonly starts: number[] = [];
  private readonly indexOfInode = new Map<number, number>();
  private readonly firstEntry = new Map<number, number>();

  constructor(readonly data: ReportData) {
    for (let index = 0, start = 0; index < data.segments.length; start += data.segments[index]!, index += 2) {
      const kind = KINDS[data.segments[index + 1]!]!;
      this.starts.push(start);
      this.totals.set(kind, (this.totals.get(kind) ?? 0) + data.segments[index]!);
    }
    data.inodes.forEach(([number], index) => this.indexOfInode.set(number, index));
    data.entries.forEach(([parent, , inode], index) => {
      if (!this.firstEntry.has(inode)) this.firstEntry.set(inode, index);
      if (!this.children.has(parent)) this.children.set(parent, []);
      this.children.get(parent)?.push(index);
    });
  }

  inode(number: number): { record: InodeRecord; index: number } | undefined {
    const index = this.indexOfInode.get(number);
    return index === undefined ? undefined : { record: this.data.inodes[index]!, index };
  }

  entry(index: number): EntryRecord {
    return this.data.entries[index]!;
  }

  entryOf(inode: number): number | undefined {
    return this.firstEntry.get(inode);
  }

  /** The entries on the path from the root to an entry. */
  trail(entry: number): number[] {
    const trail: number[] = [];
    for (let at = entry; at >= 0; at = this.entry(at)[0]) trail.push(at);
    return trail.toReversed();
  }

  nameOf(inode: number, entry = this.entryOf(inode)): string {
    if (entry === undefined) return `inode ${inode}`;
    return `/${this.trail(entry)
      .slice(1)
      .map((index) => this.entry(index)[1])
      .join("/")}`;
  }

  /** The kinds of block in a range, each with its count and its first block. */
  kindsIn({ start, count }: Range): Map<Kind, { count: number; first: number }> {
    const found = new Map<Kind, { count: number; first: number }>();
    for (let index = lastAtOrBelow(this.starts, start); (this.starts[index] ?? Infinity) < start + count; index++) {
      const kind = KINDS[this.data.segments[2 * index + 1]!]!;
      const first = Math.max(start, this.starts[index]!);
      const end = Math.min(start + count, this.starts[index]! + this.data.segments[2 * index]!);
      found.set(kind, { first: found.get(kind)?.first ?? first, count: (found.get(kind)?.count ?? 0) + end - first });
    }
    return found;
  }

  regionAt(block: number): string | undefined {
    return this.data.regions.find(([, start, count]) => block >= start && block < start + count)?.[0];
  }

  ownersOf(block: number): { inode: number; holding: Holding }[] {
    return this.data.inodes.flatMap((record) =>
      holdingsOf(record).flatMap((holding) =>
        block >= holding.start && block < holding.start + holding.count ? [{ inode: record[0], holding }] : [],
      ),
    );
  }
}

export const MEANINGS: Record<Kind, string> = {
  free: "free",
  metadata: "metadata",
  directory: "directory",
  data: "file data",
  mapping: "pointers",
  unmarked: "marked free, in use",
  leaked: "leaked",
  shared: "doubly allocated",
};

/** A fault is drawn with a sign as well as a colour. An earlier fault in this list takes precedence. */
export const FAULT_SIGNS: Partial<Record<Kind, string>> = { shared: "×", leaked: "!", unmarked: "?" };
