import {
  type BlockMap,
  byName,
  type Bytes,
  counted,
  decode,
  InodekitError,
  Inspector,
  mapBlocks,
  printable,
  roughSize,
  slotFieldsOf,
  treeOf,
  type TreeView,
  Volume,
} from "@inodekit/core";
import { type EntryRecord, type FieldData, KINDS, type ReportData, type TreeNode as PageNode } from "../page/data";

function compact(node: TreeView): PageNode {
  return node.kind === "data" ? [node.start, node.count, node.logical] : [node.block, node.children.map(compact)];
}

/** Each name once, under the first path of its directory. */
function entriesOf(inspector: Inspector): EntryRecord[] {
  const named = [...inspector.paths]
    .flatMap(([inode, paths]) => paths.map((name) => ({ name, inode })))
    .toSorted(byName);
  const indexOfPath = new Map<string, number>();
  return named.map(({ name: path, inode }, index) => {
    if (!indexOfPath.has(path)) indexOfPath.set(path, index);
    // A damaged name may hold slashes, so the parent is the longest prefix that is a path.
    let cut = path.lastIndexOf("/");
    while (cut > 0 && !indexOfPath.has(path.slice(0, cut))) cut = path.lastIndexOf("/", cut - 1);
    return [
      index === 0 ? -1 : (indexOfPath.get(path.slice(0, cut)) ?? 0),
      printable(decode(path.slice(cut + 1) as Bytes)),
      inode,
    ];
  });
}

function factsOf(
  { blocks, totals, fragmentation }: BlockMap,
  volume: Volume,
  types: readonly string[],
): ReportData["facts"] {
  const { blockSize } = volume.disk;
  const free = totals.free ?? 0;
  const directories = types.filter((type) => type === "directory").length;
  const { files, fragmentedFiles, freeRuns } = fragmentation;
  const percent = (part: number, whole: number): string => `${((100 * part) / Math.max(whole, 1)).toFixed(1)}%`;
  return [
    ["Size", roughSize(blocks * blockSize), `${counted(blocks, "block")} of ${blockSize} bytes`],
    ["Used", percent(blocks - free, blocks), `${roughSize(free * blockSize)} free, in ${counted(freeRuns, "run")}`],
    ["Inodes", `${types.length} of ${volume.fs.inodes.total}`, counted(directories, "directory", "directories")],
    ["Fragmented", percent(fragmentedFiles, files), `${fragmentedFiles} of ${counted(files, "file")} with blocks`],
  ];
}

function verdictOf(inspector: Inspector): Pick<ReportData, "verdict" | "isClean" | "findings"> {
  try {
    const { clean, findings } = inspector.check();
    const errors = findings.filter(({ severity }) => severity === "error");
    return { verdict: clean ? "clean" : counted(errors.length, "error"), isClean: clean, findings };
  } catch (error) {
    if (!(error instanceof InodekitError) || error.kind !== "unsupported") throw error;
    return {
      verdict: "not checked",
      isClean: false,
      findings: [{ code: "not-checked", severity: "warning", message: `the image ${error.message}` }],
    };
  }
}

/** All that the page shows. Bytes that an inode holds in place of pointers are file content, and are left out. */
export function reportDataOf(inspector: Inspector): { report: ReportData; fields: FieldData } {
  const { volume } = inspector;
  const { label, format, superblock, regions = [] } = inspector.overview();
  const report: ReportData = {
    image: printable(label),
    format,
    blockSize: volume?.disk.blockSize ?? 0,
    blocks: 0,
    ...verdictOf(inspector),
    facts: [],
    superblock: superblock.map(({ name, text }) => [name, printable(text)]),
    regions: regions.map(({ name, start, count }) => [name, start, count]),
    segments: [],
    inodes: [],
    entries: entriesOf(inspector),
  };
  const fields: FieldData = [];
  if (!volume) return { report, fields };
  inspector.attempt(() =>
    volume.fs.inodes.scan((inode) => {
      const tree = treeOf(inspector, volume, inode).map(compact);
      const [attributeBlock] = volume.fs.attributes?.blocksOf(inode) ?? [];
      const record: ReportData["inodes"][number] = [inode.number, inode.type, inode.size, tree];
      report.inodes.push(
        attributeBlock === undefined ? record : [inode.number, inode.type, inode.size, tree, attributeBlock],
      );
      const shown = slotFieldsOf(inspector, volume, inode.number).filter(({ name }) => name !== "inline");
      fields.push(shown.map(({ name, text }) => `${name}\t${printable(text)}`).join("\n"));
    }),
  );
  const map = mapBlocks(inspector, volume);
  report.blocks = map.blocks;
  report.segments = map.segments.flatMap(({ count, kind }) => [count, KINDS.indexOf(kind)]);
  report.facts = factsOf(
    map,
    volume,
    report.inodes.map(([, type]) => type),
  );
  return { report, fields };
}
