import { type InodekitError, refusal } from "../base/errors";
import { counted, leastPassing, listed, roughSize, sizeArgument } from "../base/quantities";
import type { Capacity, Format, PlannedLayout, Settings } from "../seam/format";

export interface GeometryRequest {
  readonly format: Format;
  readonly blockSize: number;
  /** Undefined to take the fewest that hold the demand. */
  readonly blocks: number | undefined;
  readonly inodes: number | undefined;
  readonly demand: Capacity;
  /** The demand is that of a tree to copy in, and not just the least that an empty image needs. */
  readonly hasContent: boolean;
  readonly settings: Settings;
  readonly like?: Buffer | undefined;
}

export interface ChosenGeometry {
  readonly blocks: number;
  readonly layout: PlannedLayout;
}

export function requireBlockSize(format: Format, blockSize: number): number {
  if (format.blockSizes.includes(blockSize)) return blockSize;
  const distance = (size: number): number => Math.abs(Math.log2(size / Math.max(blockSize, 1)));
  const [nearest] = format.blockSizes.toSorted((a, b) => distance(a) - distance(b));
  const allowed = `${format.name} has blocks of ${listed(format.blockSizes, "or")} bytes, not ${blockSize}`;
  throw refusal("EINVAL", `${allowed}; the nearest is -b ${nearest}`);
}

function layoutFor(request: GeometryRequest, blocks: number): PlannedLayout {
  return request.format.layout({ ...request, blocks, tight: request.blocks === undefined });
}

function works(request: GeometryRequest, blocks: number): boolean {
  const layout = layoutFor(request, blocks);
  const mayTrim = request.format.trimsInodes === true && request.blocks !== undefined;
  return layout.holds(request.demand) && (mayTrim || layout.inodes >= (request.inodes ?? 0));
}

/** The fewest blocks from `least` up that work, if any number does. */
function fewestBlocks(request: GeometryRequest, least: number): number | undefined {
  const { maxBlocks } = request.format.sizing(request.blockSize, request.settings, request.like);
  let enough = Math.min(Math.max(least, request.demand.blocks), maxBlocks);
  // A larger size may fail again, as where a journal sets in, so the search starts near a size that was asked for.
  for (let step = request.blocks === undefined ? enough : 1; !works(request, enough); step *= 2) {
    if (enough === maxBlocks) return undefined;
    enough = Math.min(maxBlocks, enough + step);
  }
  return leastPassing(least, enough, (blocks) => works(request, blocks));
}

export function sizeWords(blocks: number, blockSize: number): string {
  return `${sizeArgument(blocks * blockSize)} (${counted(blocks, "block")})`;
}

function tooLarge({ format, blockSize, settings, like }: GeometryRequest, blocks: number): InodekitError {
  const most = (size: number): number => format.sizing(size, settings).maxBlocks;
  const others = like ? [] : format.blockSizes.filter((size) => size > blockSize);
  const larger = others.find((size) => most(size) * size >= blocks * blockSize);
  const limit = `${format.name} with ${blockSize}-byte blocks cannot be ${roughSize(blocks * blockSize)}`;
  const nearest = `the nearest size that works is ${sizeWords(most(blockSize), blockSize)}`;
  return refusal("EINVAL", `${limit}; ${nearest}${larger ? `, or keep the size with -b ${larger}` : ""}`);
}

function tooSmall(request: GeometryRequest, blocks: number, enough: number): InodekitError {
  const { format, blockSize, inodes, demand } = request;
  const purpose = request.hasContent ? "this content" : format.name;
  const fewer = (candidate: number): boolean => works({ ...request, inodes: inodes! - candidate }, blocks);
  const least = demand.files + demand.directories + 16;
  const canTrim = inodes !== undefined && inodes > least && fewer(inodes - least);
  const alternative = canTrim ? `, or keep the size with -N ${inodes - leastPassing(0, inodes - least, fewer)}` : "";
  const subject = `${roughSize(blocks * blockSize)} is too small for ${purpose}${inodes ? ` with ${inodes} inodes` : ""}`;
  return refusal("ENOSPC", `${subject}; the nearest size that works is ${sizeWords(enough, blockSize)}${alternative}`);
}

function impossible(request: GeometryRequest): InodekitError {
  const { format, blockSize, inodes, demand, settings } = request;
  const { maxBlocks } = format.sizing(blockSize, settings);
  const blocks = request.blocks ?? maxBlocks;
  const tightest = { ...request, blocks: undefined, inodes: undefined };
  const enough = fewestBlocks(tightest, 1);
  if (inodes !== undefined && enough !== undefined) {
    const needed = layoutFor(tightest, enough).inodes;
    if (inodes < needed)
      return refusal("ENOSPC", `${inodes} inodes are too few; the nearest that works is -N ${needed}`);
    const fails = (count: number): boolean => !works({ ...request, inodes: count }, Math.max(blocks, enough));
    const most = leastPassing(needed, inodes, fails) - 1;
    return refusal("EINVAL", `${format.name} cannot have ${inodes} inodes here; the nearest that works is -N ${most}`);
  }
  const needs = `${counted(demand.files + demand.directories, "inode")} and ${roughSize(demand.blocks * blockSize)}`;
  const largest = `${format.name} with ${blockSize}-byte blocks ends at ${sizeWords(maxBlocks, blockSize)}`;
  return refusal("ENOSPC", `the content needs ${needs}, and ${largest}; choose a larger block size or another format`);
}

/** Finds the geometry asked for, or refuses with the nearest that works. */
export function planGeometry(request: GeometryRequest): ChosenGeometry {
  const { format, blockSize, settings } = request;
  const sizing = format.sizing(blockSize, settings);
  if (request.blocks !== undefined && request.blocks > sizing.maxBlocks) throw tooLarge(request, request.blocks);
  if (request.inodes !== undefined && request.inodes > sizing.maxInodes && !format.trimsInodes) {
    throw refusal("EINVAL", `${format.name} has at most ${sizing.maxInodes} inodes; ask for fewer with -N`);
  }
  const blocks =
    request.blocks !== undefined && works(request, request.blocks)
      ? request.blocks
      : fewestBlocks(request, Math.max(1, request.blocks ?? 1));
  if (blocks === undefined) throw impossible(request);
  if (request.blocks !== undefined && blocks !== request.blocks) throw tooSmall(request, request.blocks, blocks);
  return { blocks, layout: layoutFor(request, blocks) };
}
