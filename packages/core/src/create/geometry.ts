// Searches for the number of blocks that a new image needs. The top of build.ts explains why this is a search.
import { type InodekitError, refusal } from "../base/errors";
import { counted, smallestPassing, listed, roughSize, sizeArgument } from "../base/quantities";
import type { Capacity, Format, PlannedLayout, Settings } from "../seam/format";
import type { BuildRequest } from "./request";

/** The counts that must be met. The search chooses a count that is undefined. */
interface FixedCounts {
  readonly blocks?: number | undefined;
  readonly inodes?: number | undefined;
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

export function sizeWords(blocks: number, blockSize: number): string {
  return `${sizeArgument(blocks * blockSize)} (${counted(blocks, "block")})`;
}

export class GeometrySearch {
  private readonly format: Format;
  private readonly settings: Settings;

  /** `hasContent` is false if the demand is only the minimum for an empty image. It affects only error messages. */
  constructor(
    private readonly request: BuildRequest,
    private readonly blockSize: number,
    private readonly demand: Capacity,
    private readonly hasContent: boolean,
  ) {
    this.format = request.format;
    this.settings = request.settings ?? {};
  }

  /** Returns a geometry that has the fixed counts, or throws an error that suggests the nearest counts that work. */
  choose(fixed: FixedCounts): ChosenGeometry {
    const { format } = this;
    const { maxBlocks, maxInodes } = format.sizing(this.blockSize, this.settings);
    if (fixed.blocks !== undefined && fixed.blocks > maxBlocks) throw this.tooLarge(fixed.blocks);
    if (fixed.inodes !== undefined && fixed.inodes > maxInodes && !format.trimsInodes)
      throw refusal("EINVAL", `${format.name} has at most ${maxInodes} inodes; ask for fewer with -N`);
    const blocks =
      fixed.blocks !== undefined && this.works(fixed, fixed.blocks)
        ? fixed.blocks
        : this.fewestBlocks(fixed, Math.max(1, fixed.blocks ?? 1));
    if (blocks === undefined) throw this.noSizeWorks(fixed);
    if (fixed.blocks !== undefined && blocks !== fixed.blocks) throw this.tooSmall(fixed.blocks, fixed.inodes, blocks);
    return { blocks, layout: this.layoutAt(fixed, blocks) };
  }

  private layoutAt(fixed: FixedCounts, blocks: number): PlannedLayout {
    const { format, blockSize, demand, settings } = this;
    return format.layout({
      blockSize,
      blocks,
      inodes: fixed.inodes,
      demand,
      isFitted: fixed.blocks === undefined,
      settings,
      oldSuperblock: this.request.oldSuperblock,
    });
  }

  private works(fixed: FixedCounts, blocks: number): boolean {
    const layout = this.layoutAt(fixed, blocks);
    const mayHaveFewerInodes = this.format.trimsInodes === true && fixed.blocks !== undefined;
    return layout.holds(this.demand) && (mayHaveFewerInodes || layout.inodes >= (fixed.inodes ?? 0));
  }

  /** Returns the smallest number of blocks, from `minimum` up, that works. Returns undefined if no number does. */
  private fewestBlocks(fixed: FixedCounts, minimum: number): number | undefined {
    const { maxBlocks } = this.format.sizing(this.blockSize, this.settings, this.request.oldSuperblock);
    let enough = Math.min(Math.max(minimum, this.demand.blocks), maxBlocks);
    // A size can fail although a smaller size works, for example when it is the first size that gets a journal. So if
    // the user gave a size, the steps start at one block, in order to find a working size close to that one.
    for (let step = fixed.blocks === undefined ? enough : 1; !this.works(fixed, enough); step *= 2) {
      if (enough === maxBlocks) return undefined;
      enough = Math.min(maxBlocks, enough + step);
    }
    return smallestPassing(minimum, enough, (blocks) => this.works(fixed, blocks));
  }

  private tooLarge(blocks: number): InodekitError {
    const { format, blockSize, settings } = this;
    const maxBlocks = (size: number): number => format.sizing(size, settings).maxBlocks;
    // A rebuild cannot change the block size.
    const others = this.request.oldSuperblock ? [] : format.blockSizes.filter((size) => size > blockSize);
    const larger = others.find((size) => maxBlocks(size) * size >= blocks * blockSize);
    const limit = `${format.name} with ${blockSize}-byte blocks cannot be ${roughSize(blocks * blockSize)}`;
    const nearest = `the nearest size that works is ${sizeWords(maxBlocks(blockSize), blockSize)}`;
    return refusal("EINVAL", `${limit}; ${nearest}${larger ? `, or keep the size with -b ${larger}` : ""}`);
  }

  private tooSmall(blocks: number, inodes: number | undefined, enough: number): InodekitError {
    const { format, blockSize, demand } = this;
    const purpose = this.hasContent ? "this content" : format.name;
    const worksWithout = (removed: number): boolean => this.works({ blocks, inodes: inodes! - removed }, blocks);
    const minimum = demand.files + demand.directories + 16;
    const canTrim = inodes !== undefined && inodes > minimum && worksWithout(inodes - minimum);
    const alternative = canTrim
      ? `, or keep the size with -N ${inodes - smallestPassing(0, inodes - minimum, worksWithout)}`
      : "";
    const subject = `${roughSize(blocks * blockSize)} is too small for ${purpose}${inodes ? ` with ${inodes} inodes` : ""}`;
    return refusal(
      "ENOSPC",
      `${subject}; the nearest size that works is ${sizeWords(enough, blockSize)}${alternative}`,
    );
  }

  private noSizeWorks(fixed: FixedCounts): InodekitError {
    const { format, blockSize, demand } = this;
    const { maxBlocks } = format.sizing(blockSize, this.settings);
    const { blocks = maxBlocks, inodes } = fixed;
    const enough = this.fewestBlocks({}, 1);
    // If the content fits once the inode count is left open, then that count is the problem.
    if (inodes !== undefined && enough !== undefined) {
      const needed = this.layoutAt({}, enough).inodes;
      if (inodes < needed)
        return refusal("ENOSPC", `${inodes} inodes are too few; the nearest count that works is -N ${needed}`);
      const fails = (count: number): boolean => !this.works({ ...fixed, inodes: count }, Math.max(blocks, enough));
      const maximum = smallestPassing(needed, inodes, fails) - 1;
      return refusal(
        "EINVAL",
        `${format.name} cannot have ${inodes} inodes here; the nearest count that works is -N ${maximum}`,
      );
    }
    const needs = `${counted(demand.files + demand.directories, "inode")} and ${roughSize(demand.blocks * blockSize)}`;
    const largest = `${format.name} with ${blockSize}-byte blocks can be at most ${sizeWords(maxBlocks, blockSize)}`;
    return refusal(
      "ENOSPC",
      `the content needs ${needs}, but ${largest}; choose a larger block size or another format`,
    );
  }
}
