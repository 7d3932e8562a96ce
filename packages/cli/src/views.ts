import type { BuildResult, Cause, CheckResult, Finding } from "@inodekit/core";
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

/** Whether a finding's field has a correct value, and only shows which structure the finding is about. */
function isFieldCorrect({ code, field, found, expected }: Finding): boolean {
  // An orphan lacks an entry. An entry for an unmarked inode is valid, and the record of used inodes is wrong.
  if (code === "inode-orphaned" || (code === "inode-unmarked" && field === "inode")) return true;
  return found !== undefined && found === expected;
}

export function placeText(finding: Finding): string {
  const { struct, field, block, offset, found, expected } = finding;
  if (offset === undefined) return "";
  if (isFieldCorrect(finding)) return ` [${struct}, block ${block}, byte ${offset}]`;
  const values = [
    found === undefined ? [] : `found ${found}`,
    expected === undefined ? [] : `expected ${expected}`,
  ].flat();
  const where = [struct, field, `block ${block}`, `byte ${offset}`].filter((part) => part !== undefined).join(", ");
  return ` [${[where, values.join(", ")].filter(Boolean).join(": ")}]`;
}

function findingLine(image: string, finding: Finding): string {
  return `${image}: ${finding.severity} ${finding.code}: ${finding.message}${placeText(finding)}`;
}

export function countsByCode(items: readonly { code: string }[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { code } of items) counts.set(code, (counts.get(code) ?? 0) + 1);
  return counts;
}

/** Each cause, with the first finding that it explains and a count of the rest; then what no cause explains. */
export function findingLines(
  image: string,
  findings: readonly Finding[],
  causes: readonly Cause[],
  isUnfolded = false,
): string[] {
  const explained = causes.flatMap(({ code, message }) => {
    const echoes = findings.filter(({ cause }) => cause === code);
    const shown = isUnfolded || echoes.length <= 2 ? echoes : echoes.slice(0, 1);
    const folded = [...countsByCode(echoes.slice(shown.length))].map(([each, count]) => `${count} ${each}`);
    return [
      `${image}: cause ${code}: ${message}`,
      ...shown.map((finding) => findingLine(image, finding)),
      ...(folded.length > 0 ? [`${image}: with the same cause: ${folded.join(", ")}; fsck -v lists them`] : []),
    ];
  });
  return [...explained, ...findings.filter(({ cause }) => !cause).map((finding) => findingLine(image, finding))];
}

export function verdictLine(image: string, { clean, findings, format }: CheckResult): string {
  const errors = findings.filter((finding) => finding.severity === "error");
  return `${image}: ${clean ? "clean" : counted(errors.length, "error")} (${format})`;
}

const MOST_PARTS_NAMED = 8;

/** What is said of an image that was just made. */
export function builtLines(summary: BuildResult): string[] {
  const parts = [...summary.regions, ...summary.zones].map((part) => `${part.name} ${spanText(part)}`);
  const layout =
    parts.length <= MOST_PARTS_NAMED || summary.zones.length === 0
      ? parts.slice(0, MOST_PARTS_NAMED).join(", ") + (parts.length > MOST_PARTS_NAMED ? ", …" : "")
      : `${counted(summary.zones.length, "group")} of ${summary.zones[0]?.count} blocks`;
  return [`${summary.image}: ${geometryLine(summary)}`, ...usageLines(summary), `  layout: ${layout}`];
}
