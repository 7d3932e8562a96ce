import type { FormatDescription } from "@inodekit/core";
import { roughSize } from "@inodekit/core/internal";
import { tableLines } from "./tables";

function namesOf({ maxNameBytes, nameAlphabet }: FormatDescription): string {
  if (maxNameBytes === 0) return "none; a file is identified by its inode number";
  return `up to ${maxNameBytes} bytes${nameAlphabet ? ` of ${nameAlphabet}` : ""}`;
}

export function formatLines(format: FormatDescription): string[] {
  const features = Object.entries({
    "hard links": format.hardLinks,
    holes: format.holes,
    "modes and owners": format.owners,
    times: format.times,
  });
  return [
    `${format.name}: ${format.description}`,
    `  names: ${namesOf(format)}`,
    `  supports: ${[...format.types, ...features.flatMap(([name, isSupported]) => (isSupported ? [name] : []))].join(", ")}`,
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
