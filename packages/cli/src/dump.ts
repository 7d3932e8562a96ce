import {
  type BitmapView,
  counted,
  type DiskLayout,
  type FieldView,
  type InodeRow,
  type InodeView,
  type Overview,
  type Span,
  spanText,
  type StructView,
  sum,
  type TreeView,
} from "@inodekit/core";
import { tableLines } from "./tables";
import { geometryLine, regionLines, usageLines, zoneLines } from "./views";

export function fieldLines(fields: readonly FieldView[]): string[] {
  return tableLines(fields.map((field) => [field.name, field.text]));
}

export function partitionLines({ scheme, partitions }: DiskLayout): string[] {
  const rows = partitions.map(({ number, start, size, format, foreign, type, name }) => [
    number,
    start,
    size,
    format ?? foreign ?? "unknown",
    type,
    name ?? "",
  ]);
  return [
    `Partitions (${scheme.toUpperCase()})`,
    ...tableLines([["number", "start", "bytes", "holds", "type", scheme === "gpt" ? "name" : ""], ...rows]),
  ];
}

export function overviewLines({ label, format, layout, superblock, regions, summary }: Overview): string[] {
  return [
    `${label}: ${summary ? geometryLine(summary) : format}`,
    ...(layout ? ["", ...partitionLines(layout)] : []),
    "",
    "Superblock",
    ...fieldLines(superblock),
    ...(regions ? ["", "Regions", ...regionLines(regions)] : []),
    ...(summary?.zones.length ? ["", "Pools and groups", ...zoneLines(summary.zones)] : []),
    ...(summary ? ["", "Usage", ...usageLines(summary)] : []),
  ];
}

export function inodeListLines(rows: readonly InodeRow[]): string[] {
  return [
    "Inodes in use",
    ...tableLines([
      ["inode", "type", "links", "size", "blocks", "path"],
      ...rows.map((row) => [row.inode, row.type, row.links, row.size, row.blocks, row.path ?? "(no path)"]),
    ]),
  ];
}

function treeLines(tree: readonly TreeView[], indent: string): string[] {
  return tree.flatMap((node) => {
    if (node.kind === "mapping") {
      return [`${indent}block ${node.block} maps, at depth ${node.depth}:`, ...treeLines(node.children, `${indent}  `)];
    }
    const logical = spanText({ start: node.logical, count: node.count });
    const plural = node.count === 1 ? "" : "s";
    return [
      `${indent}file block${plural} ${logical} -> block${plural} ${spanText(node)}${node.unwritten ? " (unwritten)" : ""}`,
    ];
  });
}

function slotLines(slots: InodeView["slots"]): string[] {
  const shown = slots.filter(
    (slot) => !slot.unused || slot.fields.some((field) => field.value !== 0 && field.value !== ""),
  );
  const describe = (slot: StructView): string => slot.fields.map((field) => `${field.name}=${field.text}`).join("  ");
  const blank = slots.length - shown.length;
  return [
    ...tableLines([
      ["block", "offset", "state", "fields"],
      ...shown.map((slot) => [slot.block, slot.offset, slot.unused ? "unused" : "used", describe(slot)]),
    ]),
    ...(blank > 0 ? [`  and ${counted(blank, "blank slot")}`] : []),
  ];
}

export function inodeLines(view: InodeView): string[] {
  const names = view.paths.length > 0 ? `, ${view.paths.join(", ")}` : "";
  const slot = view.position === undefined ? "not stored" : `stored at byte ${view.position}`;
  return [
    `Inode ${view.inode}: ${view.type}${names}${view.target === undefined ? "" : ` -> ${view.target}`} (${slot})`,
    ...fieldLines(view.fields),
    ...(view.tree.length > 0 ? ["", "Blocks", ...treeLines(view.tree, "  ")] : []),
    ...(view.slots.length > 0 ? ["", "Slots", ...slotLines(view.slots)] : []),
  ];
}

const SPANS_PER_LINE = 10;

function spanLines(state: string, spans: readonly Span[]): string[] {
  const lines = [`  ${state}: ${sum(spans, (span) => span.count)}`];
  for (let at = 0; at < spans.length; at += SPANS_PER_LINE) {
    lines.push(
      `    ${spans
        .slice(at, at + SPANS_PER_LINE)
        .map(spanText)
        .join(" ")}`,
    );
  }
  return lines;
}

export function bitmapLines(title: string, view: BitmapView | undefined): string[] {
  if (!view) return [`${title}: cannot be read`];
  const source = view.stored ? "" : " (not stored; worked out from the inodes)";
  return [title + source, ...spanLines("used", view.used), ...spanLines("free", view.free)];
}
