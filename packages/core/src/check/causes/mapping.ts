import { isZero } from "../../base/buffers";
import { counted } from "../../base/quantities";
import { describeSpans, RunSet, single, type Span } from "../../base/run-set";
import { type HeldPointer, pointersOf } from "../../parts/mapping/claims";
import type { Content, Pointer } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { unbroken } from "../../seam/runs";
import { meets, sizesOf } from "../../seam/site";
import { type Fault, MOST_LISTED } from "../fault-log";
import type { WrongBytes } from "../locate";
import { blocksAllowed } from "../pass-inodes";
import { hiddenClaims, sizeWithHiddenSlots } from "../stale";
import { Survey } from "../survey";
import { freeing } from "./bitmaps";
import { Evidence, type Hypothesis } from "./evidence";

const MOST_SUSPECTS = 500;
/** Drivers take free blocks in order, so what a pointer block names lies near it, and near each other. */
const NEAR_BLOCKS = 16;

interface Overhang {
  readonly inode: Inode;
  readonly within: HeldPointer[];
  /** The pointers past its size. */
  readonly past: HeldPointer[];
}

function isMarked({ fs }: Survey, { start, count }: Span): boolean {
  const { recorded } = fs.blocks;
  return (
    start + count <= fs.blockCount && (recorded?.find(false, start, start + count) ?? start + count) === start + count
  );
}

function overhangOf(survey: Survey, inode: Inode, entersAll: boolean): Overhang {
  const end = blocksAllowed(survey.rules, inode.size);
  const isWithin = ({ logical, count, depth }: Pointer): boolean => logical + (depth > 0 ? 1 : count) <= end;
  const pointers = pointersOf(survey.fs, inode, (pointer) => entersAll || isWithin(pointer));
  return { inode, within: pointers.filter(isWithin), past: pointers.filter((pointer) => !isWithin(pointer)) };
}

/** Whether the blocks past a file's size have all the marks of being its own. */
function hasGrown(survey: Survey, inode: Inode): boolean {
  const { fs, disk, shared } = survey;
  const { within, past } = overhangOf(survey, inode, true);
  const unsized = [...within, ...past].filter(
    ({ logical, count }) => (logical + count - 1) * disk.blockSize >= inode.size,
  );
  if (
    ![...unsized, ...past].every(
      (pointer) => isMarked(survey, pointer) && !shared.overlaps(pointer.start, pointer.count),
    )
  )
    return false;
  const data = [...within, ...past].filter(({ depth }) => depth === 0);
  if (!fs.limits.holes && unbroken(data, 0, () => true).length < data.length) return false;
  // With no bitmap to vouch for them, the data must at least go on past the size.
  const [last, rest] = [within.at(-1), inode.size % disk.blockSize];
  return fs.blocks.recorded !== undefined || !last || rest === 0 || !isZero(disk.view(last.start).subarray(rest));
}

export function* staleSizes(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, leaked, locator } = evidence;
  if (!survey) return;
  const sizes = new Map<number, number>();
  for (const fault of evidence.ofCode("size-mismatch").slice(0, MOST_SUSPECTS)) {
    const { expected, field } = fault.site ?? {};
    const size = typeof expected === "object" ? expected.most : expected;
    const inode = field === "size" ? evidence.inode(fault.inode!) : undefined;
    if (!inode || typeof size !== "number" || inode.size >= size || meets(inode.size, expected)) continue;
    if (hasGrown(survey, inode)) sizes.set(inode.number, size);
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
    const inode =
      code === "block-leaked"
        ? reaching?.inode
        : code === "inode-orphaned" && directories.length === 1
          ? directories[0]
          : undefined;
    if (inode === undefined) return undefined;
    const [size, { blockSize }] = [sizes.get(inode)!, survey.disk];
    return locator.resolve({
      inode,
      field: "size",
      expected: directories.includes(inode) ? size : sizesOf(size / blockSize, blockSize),
    });
  };
  yield {
    placeOf,
    mistake: `the size of ${evidence.nameOf(sizes.keys())} stops short of what it holds`,
    supposing: "with a size that takes that in",
    changes: [...sizes].flatMap(([inode, size]) => evidence.setting(locator.resolve({ inode, field: "size" }), size)),
  };
}

export function* unzeroedPointerBlocks(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, locator } = evidence;
  if (!survey || survey.fs.conventions.sizes.ignoresPointersPastSize) return;
  const faults = evidence.ofCode(
    "block-out-of-range",
    "block-double-allocated",
    "block-unmarked",
    "block-outside-pool",
    "size-mismatch",
  );
  const suspects = [...new Set(faults.flatMap(({ inode, others }) => inode ?? others ?? []))].slice(0, MOST_SUSPECTS);
  const overhangs = suspects
    .flatMap((number) => evidence.inode(number) ?? [])
    .flatMap((inode) => {
      if (inode.type === "unknown" || inode.size === 0 || survey.fs.content(inode).keepsUnwritten) return [];
      const { within, past } = overhangOf(survey, inode, false);
      const rubbish = past.filter(({ holder }) => holder !== undefined);
      const holders = new Set(rubbish.map(({ holder }) => holder));
      // A hole before the first write is as old as what follows the last.
      const holes = within.filter(
        (pointer) => survey.fs.limits.holes && holders.has(pointer.holder) && !isMarked(survey, pointer),
      );
      const hasItsOwn = within.some(
        (pointer) => holders.has(pointer.holder) && isMarked(survey, pointer) && !holes.includes(pointer),
      );
      return hasItsOwn ? { inode, rubbish: [...holes, ...rubbish] } : [];
    });
  const rubbish = overhangs.flatMap((each) => each.rubbish);
  // One stray pointer is no sign of a block's old bytes, unless that is all that the block had room for.
  const fillsItsBlock = ({ site }: HeldPointer): boolean => (site.struct?.size ?? 0) <= 8;
  if (rubbish.length < 2 && !rubbish.some(fillsItsBlock)) return;
  const blocks = RunSet.of(rubbish.map(({ holder }) => single(holder!))).spans();
  yield {
    mistake: `${counted(rubbish.length, "old value passes", "old values pass")} for pointers of ${evidence.nameOf(overhangs.map(({ inode }) => inode.number))}, as nothing zeroed ${describeSpans("pointer block", blocks)}`,
    placeOf({ code, inode }) {
      const first = code === "size-mismatch" && overhangs.find((each) => each.inode.number === inode)?.rubbish[0];
      return first ? locator.resolve({ ...first.site, expected: 0 }) : undefined;
    },
    supposing: "with zeros there",
    changes: rubbish.flatMap(({ site }) => evidence.setting(locator.resolve(site), 0)),
  };
}

/** Whether a block lists other blocks, none of which is leaked with it. */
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
  // One small number may be the whole of a file.
  const isList =
    (near.length > 1 || Math.abs((near[0]?.start ?? 0) - block) === 1) &&
    2 * near.length >= possible.length &&
    (end < 0 || end >= 4);
  return isList && possible.every(({ start }) => !leaked.has(start) || known.has(start));
}

export function* unfreedPointerBlocks(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, leaked } = evidence;
  const root = survey && !leaked.isEmpty ? evidence.inode(survey.fs.root) : undefined;
  // Beside a sign of loss, such a block is what a file is missing.
  const isLoss = evidence.ofCode("size-mismatch", "block-out-of-range", "inode-invalid", "entry-dangling").length > 0;
  if (!survey || !root || isLoss) return;
  const { stale } = evidence;
  const owningData = new Set(stale.filter(({ depth }) => depth === 0).map(({ inode }) => inode));
  const blocks = RunSet.of(stale.filter(({ inode, depth }) => depth > 0 && !owningData.has(inode)));
  const fixed = RunSet.of(survey.fs.regions());
  const candidates = leaked
    .spans()
    .filter(({ count }) => count <= NEAR_BLOCKS)
    .slice(0, MOST_LISTED);
  // Each round finds the blocks one level further up.
  for (let level = 0; level < 3; level++) {
    for (const { start, count } of candidates) {
      for (let block = start; block < start + count; block++)
        if (!blocks.has(block) && listsFreedBlocks(evidence, survey.fs.content(root), block, fixed, blocks))
          blocks.add(block, 1);
    }
  }
  yield {
    mistake: `data was freed, but not the ${describeSpans("pointer block", blocks.spans())} that led to it`,
    supposing: "with that freed too",
    changes: freeing(evidence, blocks),
  };
}
