import type { BuildResult, CheckResult, Finding } from "@inodekit/core";
import { counted, roughSize, spanText } from "@inodekit/core/internal";
import { tableLines } from "./tables";

type Summary = Omit<BuildResult, "image">;
export type Usage = Omit<Summary, "size" | "regions" | "zones">;

export function regionLines(regions: Summary["regions"]): string[] {
  return tableLines([
    ["region", "blocks", "count"],
    ...regions.map((region) => [region.name, spanText(region), region.count]),
  ]);
}

export function zoneLines(zones: Summary["zones"]): string[] {
  return tableLines([
    ["name", "blocks", "count", "free"],
    ...zones.map((zone) => [zone.name, spanText(zone), zone.count, zone.free]),
  ]);
}

export function geometryLine({ format, blocks, blockSize, inodes }: Usage): string {
  return `${format}, ${counted(blocks, "block")} of ${blockSize} bytes (${roughSize(blocks * blockSize)}), ${counted(inodes, "inode")}`;
}

export function usageLines({ blocks, freeBlocks, blockSize, inodes, freeInodes }: Usage): string[] {
  return [
    `  blocks: ${blocks - freeBlocks} used, ${freeBlocks} free (${roughSize(freeBlocks * blockSize)})`,
    `  inodes: ${inodes - freeInodes} used, ${freeInodes} free`,
  ];
}

export function findingLine(image: string, { severity, code, message }: Finding): string {
  return `${image}: ${severity} ${code}: ${message}`;
}

export function verdictLine(image: string, { clean, findings, format }: CheckResult): string {
  const errors = findings.filter((finding) => finding.severity === "error");
  return `${image}: ${clean ? "clean" : counted(errors.length, "error")} (${format})`;
}
