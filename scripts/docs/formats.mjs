// The table of formats, from the same data as `mkfs --list-formats`.
import { coreModule } from "./core.mjs";

/** Shows the smallest and largest of some sizes, such as "4 to 32 TiB". */
function sizeRange(sizes) {
  const [low, high] = [Math.min(...sizes), Math.max(...sizes)].map((bytes) => coreModule("internal").roughSize(bytes));
  if (low === high) return low;
  const [lowNumber, lowUnit] = low.split(" ");
  return `${high.endsWith(` ${lowUnit}`) ? lowNumber : low} to ${high}`;
}

function namesCell({ maxNameBytes, nameAlphabet }) {
  if (maxNameBytes === 0) return "inode numbers only";
  return `${maxNameBytes} bytes${nameAlphabet ? ` of ${nameAlphabet}` : ""}`;
}

function supportsCell({ types, hardLinks, holes, owners, times }) {
  const features = {
    "no directories": !types.includes("directory"),
    "hard links": hardLinks,
    symlinks: types.includes("symlink"),
    devices: types.some((type) => type.endsWith("-device")),
    holes,
    permissions: owners,
    times,
  };
  return Object.keys(features)
    .filter((name) => features[name])
    .join(", ");
}

export function formatRows() {
  const { DEFAULTS } = coreModule("internal");
  const rows = coreModule("index")
    .listFormats()
    .map((format) => [
      `\`${format.name}\``,
      format.description + (format.name === DEFAULTS.format ? " (the default)" : ""),
      ...["blockSize", "maxImageSize", "maxFileSize"].map((key) =>
        sizeRange(format.blockSizes.map((each) => each[key])),
      ),
      namesCell(format),
      supportsCell(format),
    ]);
  return [["`-t`", "Description", "Block size", "Largest image", "Largest file", "Longest name", "Features"], ...rows];
}
