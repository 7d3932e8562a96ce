// Lays out text in columns. `tableLines` uses the `table` package, which measures how wide each character is on a
// terminal, so any column may contain names in any script. That is too slow for long listings, which use `alignedLines`.
import { printable } from "@inodekit/core/internal";

export type Cell = string | number;

/** With many more rows than this, the `table` package takes seconds and hundreds of megabytes. */
const MAX_MEASURED_ROWS = 2000;
const GAP = 2;

function isNumeric(rows: readonly (readonly Cell[])[], column: number): boolean {
  return rows.some((row) => typeof row[column] === "number");
}

/** Pads each cell by its number of characters, which is not always its width. Put file names in the last column. */
export function* alignedLines(
  rows: readonly (readonly Cell[])[],
  rightAligned: readonly boolean[],
  gap = GAP,
): Generator<string> {
  const widths = rightAligned.map((_, column) =>
    rows.reduce((width, row) => Math.max(width, String(row[column] ?? "").length), 0),
  );
  const pad = (cell: Cell, column: number, row: readonly Cell[]): string => {
    if (rightAligned[column]) return String(cell).padStart(widths[column]!);
    return column === row.length - 1 ? String(cell) : String(cell).padEnd(widths[column]!);
  };
  for (const row of rows) yield row.map(pad).join(" ".repeat(gap));
}

/** Lays out rows without borders. A column that holds a number is aligned right. */
export function tableLines(rows: readonly (readonly Cell[])[], indent = 2): string[] {
  const rightAligned = (rows[0] ?? []).map((_, column) => isNumeric(rows, column));
  if (rows.length === 0) return [];
  let lines: string[];
  if (rows.length > MAX_MEASURED_ROWS) lines = [...alignedLines(rows, rightAligned)];
  else {
    const { getBorderCharacters, table } = require("table") as typeof import("table");
    const cells = rows.map((row) => row.map((cell) => printable(String(cell)) || " "));
    const text = table(cells, {
      border: getBorderCharacters("void"),
      columnDefault: { paddingLeft: 0, paddingRight: GAP },
      columns: rightAligned.map((isRight) => ({ alignment: isRight ? "right" : "left" })),
      drawHorizontalLine: () => false,
    });
    lines = text.split("\n").slice(0, -1);
  }
  return lines.map((line) => (" ".repeat(indent) + line).trimEnd());
}
