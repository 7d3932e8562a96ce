import type { Inspection, Overview } from "@inodekit/core";
import { counted, spanText } from "@inodekit/core/internal";
import { tableLines } from "./tables";
import { geometryLine, regionLines, type SpaceSummary, usageLines, zoneLines } from "./views";

// These functions expect an inspection made with `fieldsAsText`, so every field value is already formatted.
type InodeView = NonNullable<Inspection["inode"]>;
type BitmapView = NonNullable<Inspection["bitmap"]>["blocks"];
type Spans = NonNullable<BitmapView>["used"];

function fieldLines(fields: InodeView["fields"]): string[] {
  return tableLines(Object.entries(fields).map(([name, text]) => [name, String(text)]));
}

export function partitionLines({ scheme, partitions }: NonNullable<Overview["partitionTable"]>): string[] {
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

export function overviewLines(overview: Overview): string[] {
  const { image, format, partitionTable, superblock = {}, regions, zones = [] } = overview;
  const summary = overview.blocks === undefined ? undefined : (overview as SpaceSummary);
  return [
    `${image}: ${summary ? geometryLine(summary) : format}`,
    ...(partitionTable ? ["", ...partitionLines(partitionTable)] : []),
    "",
    "Superblock",
    ...fieldLines(superblock),
    ...(regions ? ["", "Regions", ...regionLines(regions)] : []),
    ...(zones.length > 0 ? ["", "Pools and groups", ...zoneLines(zones)] : []),
    ...(summary ? ["", "Usage", ...usageLines(summary)] : []),
  ];
}

export function inodeListLines(rows: NonNullable<Inspection["inodes"]>): string[] {
  return [
    "Inodes in use",
    ...tableLines([
      ["inode", "type", "links", "size", "blocks", "path"],
      ...rows.map((row) => [row.inode, row.type, row.links, row.size, row.blocks, row.path ?? "(no path)"]),
    ]),
  ];
}

function treeLines(tree: InodeView["tree"], indent: string): string[] {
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
    (slot) => !slot.unused || Object.values(slot.fields).some((text) => !/^(0|0x0|""|0 .*)$/.test(String(text))),
  );
  const describe = (slot: InodeView["slots"][number]): string =>
    Object.entries(slot.fields)
      .map(([name, text]) => `${name}=${String(text)}`)
      .join("  ");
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
    ...(view.attributes ? ["", "Extended attributes", ...fieldLines(view.attributes)] : []),
    ...(view.tree.length > 0 ? ["", "Blocks", ...treeLines(view.tree, "  ")] : []),
    ...(view.slots.length > 0 ? ["", "Slots", ...slotLines(view.slots)] : []),
  ];
}

const SPANS_PER_LINE = 10;

function spanLines(state: string, spans: Spans): string[] {
  const lines = [`  ${state}: ${spans.reduce((total, span) => total + span.count, 0)}`];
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

export function bitmapLines(title: string, view: BitmapView): string[] {
  if (!view) return [`${title}: cannot be read`];
  const source = view.stored ? "" : " (not stored; computed from the inodes)";
  return [title + source, ...spanLines("used", view.used), ...spanLines("free", view.free)];
}
