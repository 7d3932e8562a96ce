// superblock/: reading, validating and correcting a superblock, and planning the geometry of a new one.
import type { Statement } from "../../base/statement";
import { listed } from "../../base/quantities";
import type { Fields, IntegerField, Integers, Struct } from "../../base/struct";
import type { Disk } from "../../device/disk";
import type { Region } from "../../seam/file-system";
import type { Problem, Report } from "../../seam/problem";
import { damageAt, type Expected } from "../../seam/site";
import { geometryProblems, superblockProblems } from "../../wording/findings/superblock";

/** A struct at a fixed place within one block, such as a superblock. */
export class StoredStruct<F extends Fields> {
  /** Every change sets this, so that the format knows when to recompute a checksum. */
  changed = false;
  private readonly block: number;
  private readonly offset: number;

  constructor(
    private readonly disk: Disk,
    readonly struct: Struct<F>,
    position: number,
  ) {
    this.block = Math.floor(position / disk.blockSize);
    this.offset = position % disk.blockSize;
  }

  view(): Buffer {
    return this.disk.view(this.block).subarray(this.offset, this.offset + this.struct.size);
  }

  edit(): Buffer {
    this.changed = true;
    return this.disk.edit(this.block).subarray(this.offset, this.offset + this.struct.size);
  }

  read(): Integers<F> {
    return this.struct.read(this.view());
  }

  write(values: Partial<Integers<F>>): void {
    this.struct.write(this.edit(), values);
  }

  get(field: IntegerField): number {
    return field.get(this.disk.view(this.block), this.offset);
  }

  /** Adds `change` to a counter. A counter that was already too low stops at zero instead of wrapping around. */
  adjust(field: IntegerField, change: number): void {
    this.changed = true;
    const bytes = this.disk.edit(this.block);
    field.set(bytes, Math.max(0, field.get(bytes, this.offset) + change), this.offset);
  }

  /** Reports each field whose value differs from the value that the geometry requires. */
  expect(report: Report, truth: Partial<Integers<F>>): void {
    for (const wrong of this.differences(truth)) report({ code: "superblock-invalid", ...wrong, remedy: "allocation" });
  }

  /**
   * Reports each wrong counter. A counter that agrees with a wrong bitmap is left out, because the bitmap is reported.
   */
  expectCounts(report: Report, truth: Partial<Integers<F>>, byBitmap: Partial<Integers<F>> = {}): void {
    for (const wrong of this.differences(truth, byBitmap))
      report({ code: "count-wrong", ...wrong, remedy: "allocation" });
  }

  private differences(
    truth: Record<string, number | undefined>,
    tolerated: Record<string, number | undefined> = {},
  ): Pick<Problem, "message" | "site">[] {
    const stored: Record<string, number> = this.read();
    return Object.entries(truth)
      .filter(([name, value]) => stored[name] !== value && stored[name] !== tolerated[name])
      .map(([field, expected]) => ({
        message: superblockProblems.wrongField(this.struct.name, field, stored[field]!, expected!),
        site: { struct: this.struct, position: this.block * this.disk.blockSize + this.offset, field, expected },
      }));
  }

  /** Returns a region of `count` blocks that starts at block 0 and contains this struct. */
  region(name: string, count: number): Region {
    const placement = { struct: this.struct, offset: this.offset, label: this.struct.name };
    return { name, start: 0, count, structsIn: (block) => (block === this.block ? [placement] : []) };
  }
}

/**
 * Throws a damage error unless `holds` is true. Use it for a condition without which the image cannot be read at all.
 * `fault` continues the words "the superblock", and `field` is the field to report.
 */
export function requireGeometry(holds: boolean, fault: Statement, field?: string, expected?: Expected): asserts holds {
  if (!holds) throw damageAt({ field, expected }, superblockProblems.invalidGeometry(fault));
}

export function requireBlockSize(blockSize: number, allowed: readonly number[]): number {
  const sizes = allowed.length === 1 ? allowed[0] : listed(allowed, "or");
  requireGeometry(allowed.includes(blockSize), geometryProblems.blockSize(blockSize, allowed), "block_size", sizes);
  return blockSize;
}

/**
 * Requires that the regions are in order, do not overlap, and end within the file system. For each region, `fields`
 * names the superblock fields that determine its start and its end.
 */
export function requireOrderedRegions(
  regions: readonly Region[],
  blockCount: number,
  fields: Readonly<Record<string, readonly [start: string, end: string]>> = {},
): void {
  let end = 0;
  for (const { name, start, count } of regions) {
    const [startField, endField] = fields[name] ?? [];
    requireGeometry(count > 0, geometryProblems.emptyRegion(name, start, count), endField);
    requireGeometry(start >= end, geometryProblems.overlappingRegion(name, start, end - 1), startField);
    end = start + count;
    const fault = geometryProblems.regionPastEnd(name, end - 1, blockCount);
    requireGeometry(end <= blockCount, fault, start < blockCount ? endField : startField);
  }
}
