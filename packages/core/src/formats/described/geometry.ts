import type { Span } from "../../base/run-set";
import { bitmapBlocks } from "../../parts/allocation/bitmap";
import { slotPosition } from "../../parts/inodes/inode-table";
import { requireBlockSize } from "../../parts/superblock/stored-struct";
import type { Expression, Scope, Value } from "./arithmetic";
import { promoted, wrapped } from "./c/scalars";
import { type Member, widthOf } from "./c-struct";
import { plainValue } from "./constants";
import { Mistake } from "./mistake";
import { INPUTS, type RegionShape, Shapes } from "./shapes";

/** A tolerance for floating-point error, because the number of inodes per block may be a fraction. */
export const ROUNDING = 1e-6;

/** The values that a formula receives from mkfs. */
export interface Inputs {
  readonly BLOCKS: number;
  readonly INODES: number;
  readonly NOW: number;
}

export interface PlacedRegion extends Span {
  readonly shape: RegionShape;
}

export function regionName({ key }: RegionShape): string {
  return key.replaceAll("_", " ");
}

/**
 * A field's value with the field's type. While mkfs searches for a size, it tries numbers that the field cannot hold,
 * which stay as they are. So does a number of more than 53 bits, which was rounded when it was read.
 */
function fieldValue(member: Member, stored: number): Value {
  const [type, bits] = [member.type, widthOf(member)];
  if (!Number.isSafeInteger(stored) || stored < 0 || stored >= 2 ** bits) return plainValue(stored);
  const value = wrapped(BigInt(stored), { ...type, isBoolean: false }, bits);
  return { operand: { type: promoted(type, bits), value, isField: true }, earlier: Number(value) };
}

/** The values of a description's formulas: for the fields that an image has, or for those that mkfs would write. */
export class DescribedGeometry implements Scope {
  /** Formulas are compared with their earlier meaning once, when the description is read. */
  isStrict = true;
  private readonly known = new Map<string, number | undefined>();

  /** `stored` is a superblock's fields. With `inputs`, the missing fields are calculated as mkfs would. */
  constructor(
    readonly shapes: Shapes,
    readonly blockSize: number,
    private readonly stored: Readonly<Record<string, number>>,
    private readonly inputs?: Inputs,
  ) {}

  /** The value of a field or of a built-in name. Throws a `Mistake` if it cannot be calculated. */
  readonly value = (name: string): number => {
    const { known } = this;
    if (known.has(name) && known.get(name) === undefined) {
      const path = this.shapes.formulas.mkfs.get(name)?.path ?? ["regions", name.split(".")[0]!];
      throw new Mistake(path, {
        problem: `${name} depends on itself`,
        advice: "give it a formula under mkfs, from BLOCKS and INODES",
      });
    }
    try {
      if (!known.has(name)) known.set(name, undefined).set(name, this.workOut(name));
    } catch (error) {
      known.delete(name);
      throw error;
    }
    return known.get(name)!;
  };

  of(expression: Expression): number {
    // If the formula is just a field's name, the field's value is used as it is stored, even if the field is signed.
    const { bareName } = expression;
    return bareName !== undefined && !this.isConstant(bareName) ? this.value(bareName) : expression.value(this);
  }

  lookUp(name: string, isTaken: boolean): Value {
    const member = this.shapes.declared.members.get(name);
    if (!member && this.isConstant(name)) return this.shapes.constantsAt(this.blockSize).lookUp(name);
    const value = isTaken ? this.value(name) : 0;
    return member ? fieldValue(member, value) : plainValue(value);
  }

  /**
   * The number of blocks in a zone, which is the unit that a pointer addresses. `blocks` and the data region are
   * counted in zones.
   */
  get zone(): number {
    const { zone } = this.shapes.formulas;
    return zone ? this.of(zone) : 1;
  }

  get blocks(): number {
    return this.of(this.shapes.formulas.blocks);
  }

  /** The number of slots in the inode table. */
  get inodes(): number {
    const { inodes } = this.shapes.formulas;
    return inodes
      ? this.of(inodes)
      : this.has("inode_table")
        ? Math.floor(this.value("inode_table.count") * this.inodesPerBlock + ROUNDING)
        : this.blocks;
  }

  get root(): number {
    return this.of(this.shapes.formulas.root);
  }

  /** The inode numbers that a directory entry may refer to. */
  get numbers(): Span {
    const { lowest } = this.shapes.formulas;
    const start = lowest
      ? Math.min(this.root, this.of(lowest))
      : this.has("inode_table")
        ? this.root
        : this.value("data.start");
    return { start, count: this.firstOf("inode_table") + this.inodes - start };
  }

  /** The reserved inode numbers. They follow the root, and precede the lowest number that a file may have. */
  get reserved(): Span {
    const { lowest } = this.shapes.formulas;
    return { start: this.root + 1, count: lowest ? Math.max(0, this.of(lowest) - this.root - 1) : 0 };
  }

  get usableInodes(): number {
    return this.numbers.count - this.reserved.count;
  }

  /** The byte offset of a slot from the start of the inode table. */
  slotPosition(slot: number): number {
    return slotPosition(
      slot,
      this.value("INODE_SIZE"),
      this.blockSize,
      this.shapes.values.inode?.cross_blocks === true,
    );
  }

  /** The blocks of the superblock, and those before it. */
  get head(): Span {
    const { position, struct } = this.shapes.superblock;
    return { start: 0, count: Math.ceil((position + struct.size) / this.blockSize) };
  }

  /** All regions except the data region. */
  get regions(): PlacedRegion[] {
    return this.shapes.formulas.regions.filter(({ key }) => key !== "data").map(({ key }) => this.region(key)!);
  }

  has(key: string): boolean {
    return this.shapeOf(key) !== undefined;
  }

  region(key: string): PlacedRegion | undefined {
    const shape = this.shapeOf(key);
    return shape && { shape, start: this.value(`${key}.start`), count: this.value(`${key}.count`) };
  }

  firstOf(key: string): number {
    const first = this.shapeOf(key)?.first;
    return first ? this.of(first) : 0;
  }

  /** The value that the other fields imply for a field, or undefined if no region or rule determines it. */
  implied(field: string): number | undefined {
    const { rules, regions, blocks, inodes } = this.shapes.formulas;
    if (this.inputs && blocks.bareName === field) return this.inputs.BLOCKS;
    if (this.inputs && inodes?.bareName === field) return this.inputs.INODES;
    for (const shape of regions) {
      if (shape.start?.bareName === field) return this.usualStart(shape);
      if (shape.count?.bareName === field) return this.usualCount(shape);
    }
    const rule = rules.find(({ equates }) => equates?.name === field);
    return rule && this.of(rule.equates!.to);
  }

  /** Throws the mistake of the first formula that has one. */
  workOutAll(): unknown[] {
    return [this.regions, this.region("data"), this.numbers, this.blocks];
  }

  /** Returns the rules that do not hold. */
  broken(rules: readonly Expression[]): Expression[] {
    return rules.filter((rule) => !this.ifPossible(() => this.of(rule)));
  }

  /** Runs `work`, and returns undefined if a formula cannot be calculated with these values. */
  ifPossible<Result>(work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      if (error instanceof Mistake) return undefined;
      throw error;
    }
  }

  /** The first field of the superblock that a formula names. */
  fieldIn(expression: Expression | undefined): string | undefined {
    return expression?.names.find((name) => this.shapes.declared.members.has(name));
  }

  /** A field or a built-in name hides a constant. */
  private isConstant(name: string): boolean {
    const { shapes, blockSize } = this;
    return (
      shapes.constantsAt(blockSize).names.includes(name) && !shapes.declared.members.has(name) && !INPUTS.includes(name)
    );
  }

  get inodesPerBlock(): number {
    const exact = this.blockSize / this.value("INODE_SIZE");
    return this.shapes.values.inode?.cross_blocks ? exact : Math.floor(exact);
  }

  shapeOf(key: string): RegionShape | undefined {
    return this.shapes.formulas.regions.find((shape) => shape.key === key);
  }

  private workOut(name: string): number {
    const { shapes, inputs, blockSize } = this;
    if (Object.hasOwn(this.stored, name)) return this.stored[name]!;
    if (shapes.declared.members.has(name)) {
      const formula = shapes.formulas.mkfs.get(name);
      return formula
        ? this.of(formula)
        : name === shapes.members.block_size?.name
          ? blockSize
          : (this.implied(name) ?? 0);
    }
    if (name === "INODE_SIZE") return shapes.at(blockSize).inode.struct.size;
    if (name === "BLOCKS") return inputs?.BLOCKS ?? this.blocks;
    if (name === "INODES") return inputs?.INODES ?? this.inodes;
    if (name === "NOW") return inputs?.NOW ?? 0;
    if (name === "BLOCK_SIZE") return blockSize;
    const [key, part] = name.split(".");
    const shape = part === undefined ? undefined : this.shapeOf(key!);
    if (!shape) return shapes.constantsAt(blockSize).numberOf(name, ["constants", name], "limit");
    if (part === "end") return this.value(`${key}.start`) + this.value(`${key}.count`);
    if (part === "start") return shape.start ? this.of(shape.start) : this.usualStart(shape);
    return shape.count ? this.of(shape.count) : this.usualCount(shape);
  }

  private usualStart(shape: RegionShape): number {
    const { regions } = this.shapes.formulas;
    const before = regions[regions.indexOf(shape) - 1];
    const end = before ? this.value(`${before.key}.end`) : this.head.count;
    return shape.key === "data" ? Math.ceil(end / this.zone) : end;
  }

  private usualCount(shape: RegionShape): number {
    const { regions, inodes } = this.shapes.formulas;
    const { key } = shape;
    if (key === "block_bitmap") return bitmapBlocks(this.value("BLOCKS"), this.blockSize);
    if (key === "inode_bitmap")
      return bitmapBlocks(this.firstOf("inode_table") + this.inodes - this.firstOf(key), this.blockSize);
    if (key === "inode_table")
      return Math.ceil((inodes ? this.inodes : this.value("INODES")) / this.inodesPerBlock - ROUNDING);
    if (key !== "data") return 0;
    const next = regions[regions.indexOf(shape) + 1];
    return (next?.start ? this.value(`${next.key}.start`) : this.value("BLOCKS")) - this.value("data.start");
  }
}

/** The geometry of a stored superblock. Throws damage if the format does not allow its block size. */
export function geometryIn(shapes: Shapes, superblock: Buffer): DescribedGeometry {
  const stored: Record<string, number> = shapes.superblock.struct.read(superblock);
  const { block_size: member } = shapes.members;
  return new DescribedGeometry(
    shapes,
    member ? requireBlockSize(stored[member.name]!, shapes.blockSizes) : shapes.defaultBlockSize,
    stored,
  );
}
