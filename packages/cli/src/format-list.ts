import type { FormatDescription } from "@inodekit/core";
import { roughSize } from "@inodekit/core/internal";
import { tableLines } from "./tables";

function namesOf({ maxNameBytes, nameAlphabet }: FormatDescription): string {
  if (maxNameBytes === 0) return "none; a file is called by its inode number";
  return `up to ${maxNameBytes} bytes${nameAlphabet ? ` of ${nameAlphabet}` : ""}`;
}

export function formatLines(format: FormatDescription): string[] {
  const kept = Object.entries({
    "hard links": format.hardLinks,
    holes: format.holes,
    "modes and owners": format.owners,
    times: format.times,
  });
  return [
    `${format.name}: ${format.description}`,
    `  names: ${namesOf(format)}`,
    `  holds: ${[...format.types, ...kept.flatMap(([what, isKept]) => (isKept ? [what] : []))].join(", ")}`,
    ...tableLines([
      ["block size", "largest image", "largest file", "directory entries"],
      ...format.blockSizes.map(({ blockSize, maxImageSize, maxFileSize, maxDirectoryEntries }) => [
        `${blockSize}${blockSize === format.defaultBlockSize ? " (default)" : ""}`,
        roughSize(maxImageSize),
        roughSize(maxFileSize),
        String(maxDirectoryEntries ?? "no limit"),
      ]),
    ]),
  ];
}
