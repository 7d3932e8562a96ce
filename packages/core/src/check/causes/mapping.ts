// Causes in a file's mapping: its size was not updated, or a mapping block was not zeroed or not freed.
import { RunSet, single } from "../../base/run-set";
import { type HeldPointer } from "../../parts/mapping/claims";
import type { Content } from "../../seam/file-system";
import { meets, sizesOf } from "../../seam/site";
import { CAUSE_TEXTS } from "../../wording/causes";
import { type Fault, MAX_LISTED } from "../fault-log";
import type { WrongBytes } from "../locate";
import { hasOutgrownSize, mayBeInUse, pointersAroundSize } from "../questions/size-or-pointers";
import { hiddenClaims, sizeWithHiddenSlots } from "../stale";
import { freeing } from "./bitmaps";
import { Evidence, type Hypothesis } from "./evidence";

const MAX_SUSPECTS = 500;
/** Drivers allocate blocks in order, so the blocks in a mapping block are near that block and near each other. */
const NEAR_BLOCKS = 16;

export function* staleSizes(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, leaked, locator } = evidence;
  if (!survey) return;
  const sizes = new Map<number, number>();
  for (const fault of evidence.ofCode("size-mismatch").slice(0, MAX_SUSPECTS)) {
    const { expected, field } = fault.site ?? {};
    const size = typeof expected === "object" ? expected.most : expected;
    const inode = field === "size" ? evidence.inode(fault.inode!) : undefined;
    if (!inode || typeof size !== "number" || inode.size >= size || meets(inode.size, expected)) continue;
    if (hasOutgrownSize(survey, inode)) sizes.set(inode.number, size);
  }
  const mayHide =
    survey.fs.conventions.sizes.ignoresSlotsPastSize &&
    evidence.ofCode("block-leaked", "inode-orphaned", "link-count-wrong").length > 0;
  survey.forEachIn(survey.usage.inodes, (number) => {
    const inode = mayHide ? evidence.inode(number) : undefined;
    if (!inode) return;
    const last = hiddenClaims(survey, leaked, inode).runs.at(-1);
    const held = last ? (last.logical + last.count) * survey.disk.blockSize : inode.size;
    const size = inode.type === "directory" ? sizeWithHiddenSlots(survey, leaked, inode) : held;
    if (size > inode.size) sizes.set(number, size);
  });
  if (sizes.size === 0) return;
  const directories = [...sizes.keys()].filter((number) => survey.typeOf(number) === "directory");
  const placeOf = ({ code, blocks = [] }: Fault): WrongBytes | undefined => {
    const reaching = evidence.stale.find((pointer) => sizes.has(pointer.inode) && RunSet.of(blocks).covers(pointer));
    const onlyDirectory = code === "inode-orphaned" && directories.length === 1 ? directories[0] : undefined;
    const inode = code === "block-leaked" ? reaching?.inode : onlyDirectory;
    if (inode === undefined) return undefined;
    const [size, { blockSize }] = [sizes.get(inode)!, survey.disk];
    return locator.resolve({
      inode,
      field: "size",
      expected: directories.includes(inode) ? size : sizesOf(size / blockSize, blockSize),
    });
  };
  const [first, neededSize] = [...sizes][0]!;
  yield {
    placeOf,
    message: CAUSE_TEXTS.staleSize(evidence.groupOf(sizes.keys()), {
      size: evidence.inode(first)!.size,
      neededSize,
      blockSize: survey.disk.blockSize,
      isDirectory: directories.includes(first),
    }),
    changes: [...sizes].flatMap(([inode, size]) => evidence.setting(locator.resolve({ inode, field: "size" }), size)),
  };
}

export function* unzeroedMappingBlocks(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, locator } = evidence;
  if (!survey || survey.fs.conventions.sizes.ignoresPointersPastSize) return;
  const faults = evidence.ofCode(
    "block-out-of-range",
    "block-double-allocated",
    "block-unmarked",
    "block-outside-pool",
    "size-mismatch",
  );
  const suspects = [...new Set(faults.flatMap(({ inode, others }) => inode ?? others ?? []))].slice(0, MAX_SUSPECTS);
  const affected = suspects
    .flatMap((number) => evidence.inode(number) ?? [])
    .flatMap((inode) => {
      if (inode.type === "unknown" || inode.size === 0 || survey.fs.content(inode).keepsUnwritten) return [];
      const { within, past } = pointersAroundSize(survey, inode, false);
      const garbage = past.filter(({ holder }) => holder !== undefined);
      const holders = new Set(garbage.map(({ holder }) => holder));
      // If the driver skipped some positions of the block, those hold old data too.
      const holes = within.filter(
        (pointer) => survey.fs.limits.holes && holders.has(pointer.holder) && !mayBeInUse(survey, pointer),
      );
      const hasValidPointer = within.some(
        (pointer) => holders.has(pointer.holder) && mayBeInUse(survey, pointer) && !holes.includes(pointer),
      );
      return hasValidPointer ? { inode, garbage: [...holes, ...garbage] } : [];
    });
  const garbage = affected.flatMap((each) => each.garbage);
  // One bad pointer does not show that a block holds old data, unless the block has room for no more.
  const fillsItsBlock = ({ site }: HeldPointer): boolean => (site.struct?.size ?? 0) <= 8;
  if (garbage.length < 2 && !garbage.some(fillsItsBlock)) return;
  const blocks = RunSet.of(garbage.map(({ holder }) => single(holder!))).spans();
  yield {
    message: CAUSE_TEXTS.unzeroedMappingBlock(
      evidence.groupOf(affected.map(({ inode }) => inode.number)),
      garbage.length,
      blocks,
    ),
    placeOf({ code, inode }) {
      const first = code === "size-mismatch" && affected.find((each) => each.inode.number === inode)?.garbage[0];
      return first ? locator.resolve({ ...first.site, expected: 0 }) : undefined;
    },
    changes: garbage.flatMap(({ site }) => evidence.setting(locator.resolve(site), 0)),
  };
}

/** Whether a block looks like a list of block numbers, of which none is leaked except those in `known`. */
function listsFreedBlocks(
  { survey, leaked }: Evidence,
  content: Content,
  block: number,
  fixed: RunSet,
  known: RunSet,
): boolean {
  const pointers = content.pointersIn?.({ block, depth: 1, logical: 0 }) ?? [];
  const end = pointers.findIndex(({ start }) => start >= survey!.fs.blockCount || start === block || fixed.has(start));
  const possible = end < 0 ? pointers : pointers.slice(0, end);
  const near = possible.filter(({ start }, index) => {
    const distance = Math.abs(start - (possible[index - 1]?.start ?? block));
    return distance > 0 && distance <= NEAR_BLOCKS;
  });
  // A single small number may be the whole content of a file, so it counts only if it is the adjacent block's number.
  const isList =
    (near.length > 1 || Math.abs((near[0]?.start ?? 0) - block) === 1) &&
    2 * near.length >= possible.length &&
    (end < 0 || end >= 4);
  return isList && possible.every(({ start }) => !leaked.has(start) || known.has(start));
}

export function* unfreedMappingBlocks(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, leaked } = evidence;
  const root = survey && !leaked.isEmpty ? evidence.inode(survey.fs.root) : undefined;
  // If there is a sign of loss, a leaked mapping block probably belongs to a damaged file.
  const isLoss = evidence.ofCode("size-mismatch", "block-out-of-range", "inode-invalid", "entry-dangling").length > 0;
  if (!survey || !root || isLoss) return;
  const { stale } = evidence;
  const owningData = new Set(stale.filter(({ depth }) => depth === 0).map(({ inode }) => inode));
  const blocks = RunSet.of(stale.filter(({ inode, depth }) => depth > 0 && !owningData.has(inode)));
  const fixed = RunSet.of(survey.fs.regions());
  const candidates = leaked
    .spans()
    .filter(({ count }) => count <= NEAR_BLOCKS)
    .slice(0, MAX_LISTED);
  // Each iteration finds the mapping blocks that are one level higher in the tree.
  for (let level = 0; level < 3; level++) {
    for (const { start, count } of candidates) {
      for (let block = start; block < start + count; block++)
        if (!blocks.has(block) && listsFreedBlocks(evidence, survey.fs.content(root), block, fixed, blocks))
          blocks.add(block, 1);
    }
  }
  yield {
    message: CAUSE_TEXTS.unfreedMappingBlock(blocks.spans()),
    changes: freeing(evidence, blocks),
  };
}
