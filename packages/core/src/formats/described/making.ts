import { smallestPassing, roundUp } from "../../base/quantities";
import { endOf, RunSet } from "../../base/run-set";
import { IntegerField } from "../../base/struct";
import { Disk } from "../../device/disk";
import { holdsWithin, inodesWanted } from "../../parts/superblock/planning";
import { StoredStruct } from "../../parts/superblock/stored-struct";
import type { Capacity, PlannedLayout, LayoutRequest, Sizing } from "../../seam/format";
import { stopAtDamage } from "../../seam/problem";
import { type Member, largestValueOf } from "./c-struct";
import { bitmapIn, DescribedFileSystem, fixedBlocks } from "./file-system";
import { DescribedGeometry, type Inputs } from "./geometry";
import { faultOf } from "./geometry-faults";
import { Shapes } from "./shapes";

const MAX_BLOCKS = 2 ** 32 - 1;
const MAX_INODES = 2 ** 28;
const SPARE_INODES = 32;

/** A superblock as mkfs would write it, with the geometry that a reader would find in it. */
interface Draft {
  readonly fields: Record<string, number>;
  readonly geometry: DescribedGeometry;
  /** Whether a count is too large for its field, or for the format's pointers. */
  readonly isTooLarge: boolean;
  readonly fault: string | undefined;
}

/**
 * The fields that a rebuilt image keeps from the old superblock, because they do not depend on the size: those without
 * a role, and those that mkfs sets to a constant or to the time.
 */
function keptFields(shapes: Shapes, blockSize: number, oldSuperblock: Buffer | undefined): Record<string, number> {
  if (!oldSuperblock) return {};
  const planned = new DescribedGeometry(shapes, blockSize, {}, { BLOCKS: 1024, INODES: 64, NOW: 0 });
  const isFixed = (name: string): boolean => name === "NOW" || shapes.constantsAt(blockSize).names.includes(name);
  const isKept = (name: string): boolean =>
    shapes.formulas.mkfs.get(name)?.names.every(isFixed) ?? planned.implied(name) === undefined;
  return Object.fromEntries(
    Object.entries<number>(shapes.superblock.struct.read(oldSuperblock)).filter(([name]) => isKept(name)),
  );
}

function draft(shapes: Shapes, blockSize: number, inputs: Inputs, kept: Record<string, number>): Draft {
  const planned = new DescribedGeometry(shapes, blockSize, kept, inputs);
  const members = shapes.formulas.written;
  const fields = Object.fromEntries(members.map(({ name }) => [name, planned.value(name)]));
  const geometry = new DescribedGeometry(shapes, blockSize, {
    ...fields,
    ...(shapes.members.magic && { [shapes.members.magic.name]: Number(shapes.superblock.magics[0]) }),
  });
  // A formula that fails here is a mistake in the description, so it must throw before `faultOf` reports it as damage.
  geometry.workOutAll();
  const { free_blocks, free_inodes } = shapes.members;
  const valueOf = (member: Member): number =>
    member === free_blocks
      ? geometry.value("data.count")
      : member === free_inodes
        ? geometry.usableInodes
        : fields[member.name]!;
  const outgrown = members.find((member) => valueOf(member) > largestValueOf(member));
  const found = faultOf(geometry);
  const [broken] = geometry.broken(shapes.formulas.rules);
  const fault = [
    outgrown && `has no room in ${outgrown.name} for ${valueOf(outgrown)}`,
    found?.problem.text,
    broken && `breaks the rule ${broken.text}`,
    geometry.blocks > inputs.BLOCKS && `counts ${geometry.blocks} blocks, although the image has ${inputs.BLOCKS}`,
  ].find((text) => typeof text === "string");
  return { fields, geometry, fault, isTooLarge: outgrown !== undefined || found?.isTooLarge === true };
}

/** Plans and writes new images of one block size. */
export class Maker {
  readonly sizing: Sizing;
  readonly defaultBlocks: number | undefined;

  constructor(
    private readonly shapes: Shapes,
    private readonly blockSize: number,
  ) {
    const { inode, directory, limits, conventions } = shapes.at(blockSize);
    const { blocks, defaultBlocks } = shapes.formulas;
    const constants = new DescribedGeometry(shapes, blockSize, {}, { BLOCKS: 0, INODES: 0, NOW: 0 });
    const fixed = blocks.names.every((name) => shapes.constantsAt(blockSize).names.includes(name))
      ? constants.of(blocks)
      : undefined;
    this.defaultBlocks = defaultBlocks ? constants.of(defaultBlocks) : fixed;
    const { fewestInodes } = this;
    const maxBlocks =
      fixed ?? smallestPassing(64, MAX_BLOCKS + 1, (count) => this.draft(count, fewestInodes).isTooLarge) - 1;
    const inodesIn = (total: number): number =>
      smallestPassing(fewestInodes, MAX_INODES + 1, (count) => this.draft(total, count).fault !== undefined) - 1;
    let maxInodes: number | undefined;
    this.sizing = {
      limits,
      conventions,
      maxBlocks,
      // The largest image may not have the most inodes, because one field may limit the bitmap and the inode table
      // together.
      get maxInodes() {
        return (maxInodes ??= Math.max(...[1, 2, 16].map((part) => inodesIn(Math.floor(maxBlocks / part)))));
      },
      fileBlocks: ({ spans }) => inode.pointers.blocksFor(spans),
      directoryBlocks: (names) => inode.pointers.denseBlocksFor(directory.blocksFor(names)),
    };
  }

  /** The reason why no image of any size can be made, or undefined if one can. */
  get fault(): string | undefined {
    const sizes = [this.defaultBlocks ?? 1024, 256, 8192, this.sizing.maxBlocks].map((count) =>
      Math.min(count, this.sizing.maxBlocks),
    );
    const faults = sizes.map((count) => this.draft(count, this.fewestInodes).fault);
    return faults.includes(undefined)
      ? undefined
      : `for ${sizes[0]} blocks, mkfs would write a superblock that ${faults[0]}`;
  }

  layout(request: LayoutRequest): PlannedLayout {
    const { blocks } = request;
    const { reserved } = this;
    const usual = new DescribedGeometry(this.shapes, this.blockSize, {}, { BLOCKS: blocks, INODES: 0, NOW: 0 }).of(
      this.shapes.formulas.defaultInodes,
    );
    const needed = inodesWanted({ ...request, isFitted: true }, { usual: 0, reserved });
    // An image of a format with a default size is usually booted and written to, so it gets spare inodes even when it
    // is sized to fit.
    const isRoomy = this.defaultBlocks !== undefined && request.inodes === undefined;
    const wanted = isRoomy
      ? Math.max(usual, needed < usual ? 0 : needed + SPARE_INODES)
      : Math.max(this.fewestInodes - 1, inodesWanted(request, { usual, reserved }));
    const kept = keptFields(this.shapes, this.blockSize, request.oldSuperblock);
    const fails = (count: number): boolean => this.draft(blocks, count, kept).fault !== undefined;
    // If the usual count does not fit in the fields or the blocks, take the largest count that does.
    const slots = fails(wanted) ? Math.max(needed, smallestPassing(needed, wanted, fails) - 1) : wanted;
    const { geometry, fault } = this.draft(blocks, slots, kept);
    const free = geometry.value("data.count");
    const holds = geometry.has("inode_table")
      ? holdsWithin(geometry.usableInodes, free)
      : (demand: Capacity): boolean => demand.files + demand.directories + demand.blocks <= free;
    return {
      inodes: geometry.inodes,
      notes:
        blocks > (this.defaultBlocks ?? Infinity) && this.shapes.values.if_larger ? [this.shapes.values.if_larger] : [],
      holds: (demand) => fault === undefined && holds(demand),
      write: (disk, now) => this.write(disk, this.draft(blocks, slots, kept, now.seconds), request.oldSuperblock),
      finish: (disk) => this.roundRoot(disk),
    };
  }

  /** The number of reserved slots in the inode table. */
  private get reserved(): number {
    const { geometry } = this.draft(1024, 64);
    return geometry.has("inode_table") ? Math.max(0, geometry.inodes - geometry.usableInodes) : 0;
  }

  /** The smallest inode table that holds the root and one file. */
  private get fewestInodes(): number {
    const { geometry } = this.draft(1024, 64);
    return (
      2 + Math.max(this.reserved, geometry.has("inode_table") ? geometry.root - geometry.firstOf("inode_table") : 0)
    );
  }

  private draft(blocks: number, inodes: number, kept = {}, now = 0): Draft {
    return draft(this.shapes, this.blockSize, { BLOCKS: blocks, INODES: inodes, NOW: now }, kept);
  }

  private write(disk: Disk, { fields, geometry }: Draft, oldSuperblock: Buffer | undefined): void {
    const { struct, position, magics } = this.shapes.superblock;
    const superblock = new StoredStruct(disk, struct, position);
    if (oldSuperblock) superblock.edit().set(oldSuperblock);
    superblock.write(fields);
    const magic = struct.role("magic");
    if (magics[0] !== undefined && magic instanceof IntegerField)
      superblock.edit().set(magic.bytesOf(magics[0]), magic.offset);
    const { padding, one_means } = this.shapes.values.bitmaps ?? {};
    const unmarked = RunSet.of(geometry.regions.filter(({ shape }) => !shape.isMarked));
    const bitmaps = [
      ["block_bitmap", fixedBlocks(geometry).without(unmarked).spans(), geometry.blocks],
      ["inode_bitmap", [{ start: 0, count: geometry.numbers.start }, geometry.reserved], endOf(geometry.numbers)],
    ] as const;
    for (const [key, used, end] of bitmaps) {
      const bits = bitmapIn(disk, geometry, key);
      if (!bits) continue;
      const isOneFree = one_means === "free";
      if (isOneFree) bits.fill(0, end, false);
      for (const { start, count } of used) bits.fill(start, count, true);
      if (padding === 1)
        bits.fill(end, geometry.firstOf(key) + 8 * this.blockSize * geometry.value(`${key}.count`) - end, !isOneFree);
    }
    const fs = new DescribedFileSystem(this.shapes, disk, stopAtDamage);
    superblock.write(fs.counters(geometry.value("data.count"), geometry.usableInodes));
  }

  /**
   * Rounds the root directory's size up to whole blocks as xv6's mkfs does, but never past the directory's last block.
   */
  private roundRoot(disk: Disk): void {
    if (this.shapes.values.directory?.size !== "slots-rounded") return;
    const { inodes, root } = new DescribedFileSystem(this.shapes, disk, stopAtDamage);
    const inode = inodes.read(root)!;
    inodes.write({ ...inode, size: roundUp(inode.size, disk.blockSize) });
  }
}
