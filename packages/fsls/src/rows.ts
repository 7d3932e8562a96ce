import { type Cell, localTime, modeText, shortSize } from "@inodekit/cli";
import type { FileEntry } from "@inodekit/core";
import type { Listed } from "@inodekit/core/internal";

/** One row of a listing. */
export interface Item {
  /** The name as it is printed, including the branches of a tree. */
  readonly name: string;
  readonly listed: Listed;
}

export interface Style {
  readonly long: boolean;
  readonly tree: boolean;
  readonly inodeNumbers: boolean;
  readonly humanSizes: boolean;
  readonly blockCounts: boolean;
  readonly marksTypes: boolean;
}

/** A cell, and whether it is aligned right. */
type Aligned = [Cell, boolean];

function detailsOf({ links, uid, gid, size, major, minor, mtime }: FileEntry, { humanSizes }: Style): Aligned[] {
  const cells: Aligned[] = [[links, true]];
  if (uid !== undefined && gid !== undefined) cells.push([uid, true], [gid, true]);
  cells.push([major === undefined ? (humanSizes ? shortSize(size) : size) : `${major}, ${minor}`, true]);
  if (mtime !== undefined) cells.push([localTime(mtime), false]);
  return cells;
}

const MARKS: Partial<Record<FileEntry["type"], string>> = { directory: "/", symlink: "@", fifo: "|", socket: "=" };

function markOf({ inode: { type, mode } }: Listed): string {
  return MARKS[type] ?? (type === "file" && mode & 0o111 ? "*" : "");
}

/** Formats a line as md5sum does for a path from `find .`. If the path needs escapes, the line starts with a backslash. */
export function checksumLine(checksum: string, path: Buffer): Buffer {
  const plain = path.toString("latin1");
  const escaped = plain.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
  return Buffer.from(`${escaped === plain ? "" : "\\"}${checksum}  .${escaped}\n`, "latin1");
}

export function rowOf({ name, listed }: Item, style: Style): Aligned[] {
  const entry = style.long || (style.tree && listed.inode.type === "symlink") ? listed.describe() : undefined;
  const cells: Aligned[] = style.inodeNumbers ? [[listed.inode.number, true]] : [];
  if (style.blockCounts)
    cells.push([style.humanSizes ? shortSize(512 * listed.blocks) : Math.ceil(listed.blocks / 2), true]);
  if (entry && style.long) cells.push([modeText(listed.inode), false], ...detailsOf(entry, style));
  return [
    ...cells,
    [
      entry?.target === undefined ? name + (style.marksTypes ? markOf(listed) : "") : `${name} -> ${entry.target}`,
      false,
    ],
  ];
}

/** Puts the branches of a tree before each name. The entries must be in depth-first order. */
export function treeItems(entries: readonly Listed[]): Item[] {
  const lastChildren = new Map(entries.map((listed) => [listed.parent, listed]));
  const indents = [""];
  return entries.map((listed) => {
    const isLast = lastChildren.get(listed.parent) === listed;
    const indent = indents[listed.depth - 1]!;
    indents[listed.depth] = indent + (isLast ? "    " : "│   ");
    return { name: `${indent}${isLast ? "└── " : "├── "}${listed.name}`, listed };
  });
}
