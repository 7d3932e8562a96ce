import { Bitset, spansOf, spansOnlyIn } from "../base/bitset";
import { RunSet, type Span } from "../base/run-set";
import { type Claim, ClaimWalker } from "../parts/mapping/claims";
import type { Inode } from "../seam/inode";
import { Volume } from "../volume/volume";
import { presentBlocks } from "./bitmap";
import { Inspector } from "./inspector";

/** The last three kinds are errors: used but marked free, marked used but without an owner, and used more than once. */
export type BlockKind = "free" | "metadata" | "directory" | "data" | "mapping" | "unmarked" | "leaked" | "shared";

export interface Segment extends Span {
  readonly kind: BlockKind;
}

export interface Fragmentation {
  /** Files and directories that hold blocks. */
  files: number;
  /** The number of those files whose blocks are not contiguous. */
  fragmentedFiles: number;
  pieces: number;
  worst?: { inode: number; path: string | undefined; pieces: number } | undefined;
  freeRuns: number;
  largestFreeRun: number;
}

export interface BlockMap {
  blocks: number;
  /** The segments are in block order, and cover every block exactly once. */
  segments: Segment[];
  totals: Partial<Record<BlockKind, number>>;
  fragmentation: Fragmentation;
}

function kindOf(inode: Inode, what: Claim): BlockKind {
  if (inode.system || what === "attributes") return "metadata";
  if (!("start" in what)) return "mapping";
  return inode.type === "directory" ? "directory" : "data";
}

/** Gives each block the kind of the first layer that contains it. A block that is in no layer is free. */
function flatten(layers: readonly (readonly [BlockKind, RunSet])[], blocks: number): Segment[] {
  const segments: Segment[] = [];
  for (let start = 0; start < blocks;) {
    let [kind, end]: [BlockKind, number] = ["free", blocks];
    for (const [candidate, spans] of layers) {
      const isHere = spans.has(start);
      end = Math.min(end, isHere ? spans.nextAbsent(start) : spans.nextPresent(start));
      if (!isHere) continue;
      kind = candidate;
      break;
    }
    segments.push({ start, count: end - start, kind });
    start = end;
  }
  return segments;
}

export function mapBlocks(inspector: Inspector, volume: Volume): BlockMap {
  const { fs } = volume;
  const blocks = presentBlocks(volume);
  const used = Bitset.ofLength(blocks);
  const spans: Record<Exclude<BlockKind, "free">, Span[]> = {
    shared: [],
    leaked: [],
    unmarked: [],
    metadata: [],
    mapping: [],
    directory: [],
    data: [],
  };
  const claim = (kind: BlockKind, start: number, wanted: number): void => {
    const count = Math.min(wanted, blocks - start);
    if (count <= 0 || kind === "free") return;
    for (const span of spansOf(used, true, start, start + count)) spans.shared.push(span);
    used.fill(start, count, true);
    spans[kind].push({ start, count });
  };
  for (const region of fs.regions()) claim("metadata", region.start, region.count);

  const figures = { files: 0, fragmentedFiles: 0, pieces: 0 };
  let worst = { inode: 0, pieces: 1 };
  let current = { inode: -1, held: new RunSet() };
  const closeFile = (): void => {
    const pieces = current.held.spans().length;
    figures.files += Number(pieces > 0);
    figures.fragmentedFiles += Number(pieces > 1);
    figures.pieces += pieces;
    if (pieces > worst.pieces) worst = { inode: current.inode, pieces };
  };
  inspector.attempt(() =>
    new ClaimWalker(fs).scan((inode, start, count, what) => {
      claim(kindOf(inode, what), start, count);
      if (inode.system || what === "attributes") return;
      if (inode.number !== current.inode) {
        closeFile();
        current = { inode: inode.number, held: new RunSet() };
      }
      current.held.add(start, count);
    }),
  );
  closeFile();

  const { recorded } = fs.blocks;
  if (recorded) {
    spans.leaked = inspector.attempt(() => spansOnlyIn(recorded, used, 0, blocks)) ?? [];
    spans.unmarked = inspector.attempt(() => spansOnlyIn(used, recorded, 0, blocks)) ?? [];
  }
  const layers = Object.entries(spans).map(([kind, list]) => [kind as BlockKind, RunSet.of(list)] as const);
  const segments = flatten(layers, blocks);
  const totals: BlockMap["totals"] = {};
  for (const { kind, count } of segments) totals[kind] = (totals[kind] ?? 0) + count;
  const free = segments.filter(({ kind }) => kind === "free");
  const fragmentation = {
    ...figures,
    worst: worst.pieces > 1 ? { ...worst, path: inspector.pathOf(worst.inode) } : undefined,
    freeRuns: free.length,
    largestFreeRun: free.reduce((largest, { count }) => Math.max(largest, count), 0),
  };
  return { blocks, segments, totals, fragmentation };
}
