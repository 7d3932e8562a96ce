import type { Inspection } from "@inodekit/core";
import { counted, printable } from "@inodekit/core/internal";

export type BlockMap = NonNullable<Inspection["map"]>;
type BlockKind = BlockMap["segments"][number]["kind"];
type Fragmentation = BlockMap["fragmentation"];

const MAX_ROWS = 16;
const CELL_GROUP = 8;

/** How each kind of block is drawn, in order of precedence. A cell that contains any faulty block shows that fault. */
const LOOKS: Record<BlockKind | "partly", { sign: string; colour: string; meaning: string }> = {
  shared: { sign: "X", colour: "1;97;41", meaning: "doubly allocated" },
  leaked: { sign: "!", colour: "1;30;43", meaning: "leaked" },
  unmarked: { sign: "?", colour: "1;97;45", meaning: "in use, but marked free" },
  metadata: { sign: "M", colour: "35", meaning: "metadata" },
  directory: { sign: "d", colour: "32", meaning: "directory" },
  mapping: { sign: "p", colour: "36", meaning: "pointers or extents" },
  data: { sign: "#", colour: "34", meaning: "file data" },
  partly: { sign: ":", colour: "34", meaning: "mostly free" },
  free: { sign: ".", colour: "2", meaning: "free" },
};
const FAULTS = ["shared", "leaked", "unmarked"] as const;

function lookOf(counts: Partial<Record<BlockKind, number>>): keyof typeof LOOKS {
  const fault = FAULTS.find((kind) => counts[kind]);
  if (fault) return fault;
  const used = (Object.entries(counts) as [BlockKind, number][])
    .filter(([kind]) => kind !== "free")
    .toSorted((a, b) => b[1] - a[1]);
  if (!used[0]) return "free";
  return (counts.free ?? 0) > used.reduce((total, [, count]) => total + count, 0) ? "partly" : used[0][0];
}

function cellsOf({ segments, blocks }: BlockMap, perCell: number): (keyof typeof LOOKS)[] {
  const cells = Array.from({ length: Math.ceil(blocks / perCell) }, (): Partial<Record<BlockKind, number>> => ({}));
  for (const { start, count, kind } of segments) {
    for (let at = start; at < start + count;) {
      const cell = Math.floor(at / perCell);
      const end = Math.min(start + count, (cell + 1) * perCell);
      cells[cell]![kind] = (cells[cell]![kind] ?? 0) + end - at;
      at = end;
    }
  }
  return cells.map(lookOf);
}

export function fragmentationLines({
  files,
  fragmentedFiles,
  pieces,
  worst,
  freeRuns,
  largestFreeRun,
}: Fragmentation): string[] {
  const share = files === 0 ? 0 : (100 * fragmentedFiles) / files;
  return [
    `${fragmentedFiles} of ${counted(files, "file")} fragmented (${share.toFixed(1)}%), ${(pieces / Math.max(files, 1)).toFixed(2)} pieces per file`,
    ...(worst ? [`most pieces: ${worst.pieces}, in ${worst.path ?? `inode ${worst.inode}`}`] : []),
    `free space: ${counted(freeRuns, "run")}, the largest ${counted(largestFreeRun, "block")}`,
  ];
}

/** Returns lines that are ready to print. Text from the image is escaped, and the rest may contain colour codes. */
export function mapLines(map: BlockMap, width: number, isColoured: boolean): string[] {
  const labelWidth = String(map.blocks).length;
  const columns = Math.max(CELL_GROUP, Math.floor((width - labelWidth - 1) / CELL_GROUP) * CELL_GROUP);
  const perCell = 2 ** Math.max(0, Math.ceil(Math.log2(map.blocks / (columns * MAX_ROWS))));
  const cells = cellsOf(map, perCell);
  const paint = (kind: keyof typeof LOOKS): string =>
    isColoured ? `\x1b[${LOOKS[kind].colour}m${LOOKS[kind].sign}\x1b[0m` : LOOKS[kind].sign;
  const rows = Array.from({ length: Math.ceil(cells.length / columns) }, (_, row) => {
    const signs = cells.slice(row * columns, (row + 1) * columns).map(paint);
    return `${String(row * columns * perCell).padStart(labelWidth)} ${signs.join("")}`;
  });
  const legend = (Object.keys(LOOKS) as (keyof typeof LOOKS)[]).flatMap((kind) => {
    const total = kind === "partly" ? undefined : map.totals[kind];
    return total || cells.includes(kind)
      ? [`  ${paint(kind)}  ${LOOKS[kind].meaning}${total ? `: ${counted(total, "block")}` : ""}`]
      : [];
  });
  const figures = fragmentationLines(map.fragmentation).map((line) => `  ${printable(line)}`);
  return [
    `Block map: ${counted(perCell, "block")} per cell`,
    ...rows,
    "",
    "Legend",
    ...legend,
    "",
    "Fragmentation",
    ...figures,
  ];
}
