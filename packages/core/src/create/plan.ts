// Plans a new image: measures its content and chooses its geometry. Nothing is written here.
import { refusal, tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import { type Bytes, decode, LOST_AND_FOUND } from "../base/text";
import { fixedTime, type Time } from "../base/time";
import type { Capacity, Format, Settings, Sizing } from "../seam/format";
import { demandOf } from "../transfer/planning/demand";
import { numberFiles, type OnNumbered } from "../transfer/planning/numbering";
import { requireNoObstacles } from "../transfer/planning/obstacles";
import { clampTimes, findHolesByContent } from "../transfer/planning/reproducible";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, labelOfNode, mergeNodes, type TreeNode } from "../transfer/tree";
import { type ChosenGeometry, GeometrySearch, requireBlockSize } from "./geometry";
import type { BuildRequest } from "./request";

/**
 * The free blocks to add if the content outgrows the format's default size. A kernel that boots from the image needs
 * some.
 */
const SPARE_BLOCKS = 64;
const BYTES_PER_EXTRA_INODE = 16 * KIB;

/** Everything that is needed to write an image. */
export interface ImagePlan extends ChosenGeometry {
  readonly format: Format;
  readonly label: string;
  readonly blockSize: number;
  readonly size: number;
  readonly content: TreeNode;
  readonly now: Time | undefined;
  /** The path that each source file gets, on a format whose files have numbers instead of names. */
  readonly numbers: { source: string; path: string }[];
}

function requireSettings(format: Format, settings: Settings): void {
  for (const [name, value] of Object.entries(settings)) {
    if (value !== undefined && !format.settings.includes(name as keyof Settings)) {
      const noun = name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
      throw refusal("EINVAL", `${format.name} has no ${noun} to set; leave that option out`);
    }
  }
}

function requestedBlocks({ size, blocks }: BuildRequest, blockSize: number): number | undefined {
  if (size === undefined) return blocks;
  const fitting = Math.floor(size / blockSize);
  if (blocks === undefined || blocks <= fitting) return blocks ?? fitting;
  throw refusal(
    "EINVAL",
    `${blocks} blocks do not fit in ${size} bytes; the largest count that fits is --blocks ${fitting}`,
  );
}

function defaultBlockSize({ format, size, blocks, sectorSize = 0 }: BuildRequest): number {
  const usual =
    (size !== undefined && blocks === undefined && format.blockSizeForImage?.(size)) || format.defaultBlockSize;
  return sectorSize > usual && format.blockSizes.includes(sectorSize) ? sectorSize : usual;
}

/** The block size of the new image, and what files cost at that block size. */
interface BlockCosts {
  readonly blockSize: number;
  readonly sizing: Sizing;
}

/** Throws if the format lacks the block size or one of the settings. */
function blockCostsFor(request: BuildRequest): BlockCosts {
  const { format, settings = {} } = request;
  const blockSize = requireBlockSize(format, request.blockSize ?? defaultBlockSize(request));
  requireSettings(format, settings);
  return { blockSize, sizing: format.sizing(blockSize, settings, request.oldSuperblock) };
}

/**
 * Returns whether the image can store extended attributes. It also validates the settings, so call it before reading a
 * source.
 */
export function holdsAttributes(request: BuildRequest): boolean {
  return blockCostsFor(request).sizing.limits.maxAttributeBytes > 0;
}

/** Adds the extra space to the demand, together with enough inodes to fill that space with files. */
function withExtra(
  demand: Capacity,
  { extra, size, blocks }: BuildRequest,
  { limits }: Sizing,
  blockSize: number,
): Capacity {
  if (!extra) return demand;
  if (size !== undefined || blocks !== undefined)
    throw refusal(
      "EINVAL",
      "--extra applies only to an image that is made to fit its content; leave out the size, or leave out --extra",
    );
  const share = "percent" in extra ? extra.percent / 100 : 0;
  const bytes = "bytes" in extra ? extra.bytes : share * demand.blocks * blockSize;
  const files = Math.ceil(Math.max(share * demand.files, bytes / Math.min(BYTES_PER_EXTRA_INODE, limits.maxFileSize)));
  return { ...demand, files: demand.files + files, blocks: demand.blocks + Math.ceil(bytes / blockSize) };
}

/** Returns a function that shows a path within the image as `IMAGE:/PATH`. */
export function describeIn(label: string): (path: Bytes) => string {
  return (path) => `${label}:/${decode(path)}`;
}

/** Measures the inodes and blocks that a tree needs, together with the format's own lost+found. */
function measure(
  { content, numbers, blockSize, label }: Pick<ImagePlan, "content" | "numbers" | "blockSize" | "label">,
  sizing: Sizing,
): Capacity {
  const own = sizing.conventions.hasLostAndFound
    ? [bareDirectory(LOST_AND_FOUND, [], `${label}:/${LOST_AND_FOUND}`)]
    : [];
  const demand = demandOf({ ...content, children: mergeNodes(own, content.children ?? []) }, sizing, blockSize);
  // A file that is named by its number needs the inode of that number.
  const files = numbers.reduce((count, { path }) => Math.max(count, Number(path.slice(1)) + 1), demand.files);
  return { ...demand, files };
}

/** Without a size, a format that has a default size gets that size, unless the content needs more. */
function chooseGeometry(
  request: BuildRequest,
  { blockSize, sizing }: BlockCosts,
  demand: Capacity,
  hasContent: boolean,
): ChosenGeometry {
  const search = (needed: Capacity, blocks: number | undefined): ChosenGeometry =>
    new GeometrySearch(request, blockSize, needed, hasContent).choose({ blocks, inodes: request.inodes });
  const blocks = requestedBlocks(request, blockSize);
  const { defaultBlocks } = request.format;
  if (blocks !== undefined || request.extra || defaultBlocks === undefined)
    return search(withExtra(demand, request, sizing, blockSize), blocks);
  return (
    tolerating(["ENOSPC", "EINVAL"], () => search(demand, defaultBlocks)) ??
    search({ ...demand, blocks: demand.blocks + SPARE_BLOCKS }, undefined)
  );
}

/** Plans an image that holds `tree`, or an empty image. It throws if anything would not fit. */
export function planImage(request: BuildRequest, tree?: TreeNode): ImagePlan {
  const { format, label, now } = request;
  const costs = blockCostsFor(request);
  const { blockSize, sizing } = costs;
  let content = tree ?? bareDirectory(CONTENTS, [], label);
  const numbers: ImagePlan["numbers"] = [];
  if (sizing.conventions.numbering) {
    const onNumbered: OnNumbered = (node, name) => numbers.push({ source: labelOfNode(node), path: `/${name}` });
    content = { ...content, children: numberFiles([content], { taken: [], keepNumbers: true, onNumbered }) };
  }
  requireNoObstacles(content, {
    rules: { formatName: format.name, blockSize, limits: sizing.limits, conventions: sizing.conventions },
    describe: describeIn(label),
  });
  // A rebuild keeps the times and the holes of the old image, even if SOURCE_DATE_EPOCH is set.
  const latest = request.oldSuperblock ? undefined : fixedTime();
  if (latest) clampTimes(content, latest);
  if (latest && sizing.limits.holes) findHolesByContent(content, blockSize);
  const measured = measure({ content, numbers, blockSize, label }, sizing);
  // An empty image is meant to be filled later, so it needs room for at least one file and its directory entry.
  const demand = tree
    ? measured
    : { ...measured, files: 1, blocks: 1 + Math.max(measured.blocks, sizing.directoryBlocks(["a"])) };
  const { blocks, layout } = chooseGeometry(request, costs, demand, tree !== undefined);
  return { format, label, blockSize, blocks, layout, content, now, numbers, size: request.size ?? blocks * blockSize };
}
