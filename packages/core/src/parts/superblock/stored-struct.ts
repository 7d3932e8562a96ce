import { type Statement, textOf } from "../../base/statement";
import { listed } from "../../base/quantities";
import type { Fields, IntegerField, Integers, Struct } from "../../base/struct";
import type { Disk } from "../../device/disk";
import type { Region } from "../../seam/file-system";
import type { Problem, Report } from "../../seam/problem";
import { damageAt, type Expected } from "../../seam/site";

/** A struct at a fixed place within one block, such as a superblock. */
export class StoredStruct<F extends Fields> {
  /** Set by every change, for an owner that keeps a checksum over it. */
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

  /** Moves a counter. One that was wrong already stops at zero instead of wrapping. */
  adjust(field: IntegerField, change: number): void {
    this.changed = true;
    const bytes = this.disk.edit(this.block);
    field.set(bytes, Math.max(0, field.get(bytes, this.offset) + change), this.offset);
  }

  /** Reports each field that differs from what the geometry fixes. */
  expect(report: Report, truth: Partial<Integers<F>>): void {
    for (const wrong of this.differences(truth)) report({ code: "superblock-invalid", ...wrong, remedy: "allocation" });
  }

  /** Reports each wrong counter, but not one that only repeats what a wrong bitmap says, as that is reported itself. */
  expectCounts(report: Report, truth: Partial<Integers<F>>, byBitmap: Partial<Integers<F>> = {}): void {
    for (const wrong of this.differences(truth, byBitmap))
      report({ code: "count-wrong", ...wrong, remedy: "allocation" });
  }

  private differences(
    truth: Record<string, number | undefined>,
    excused: Record<string, number | undefined> = {},
  ): Pick<Problem, "message" | "site">[] {
    const stored: Record<string, number> = this.read();
    return Object.entries(truth)
      .filter(([name, value]) => stored[name] !== value && stored[name] !== excused[name])
      .map(([field, expected]) => ({
        message: `the ${this.struct.name}'s ${field} is ${stored[field]}, but should be ${expected}`,
        site: { struct: this.struct, position: this.block * this.disk.blockSize + this.offset, field, expected },
      }));
  }

  /** The blocks from 0 up to `count`, among which this struct lies. */
  region(name: string, count: number): Region {
    const placement = { struct: this.struct, offset: this.offset, label: this.struct.name };
    return { name, start: 0, count, structsIn: (block) => (block === this.block ? [placement] : []) };
  }
}

/** For a rule without which the image cannot be read at all. `field` is the one to blame. */
export function requireGeometry(
  holds: boolean,
  fault: Statement | string,
  field?: string,
  expected?: Expected,
): asserts holds {
  if (!holds) throw damageAt({ field, expected }, `the superblock ${textOf(fault)}`);
}

export function requireBlockSize(blockSize: number, allowed: readonly number[]): number {
  const sizes = allowed.length === 1 ? allowed[0] : listed(allowed, "or");
  requireGeometry(allowed.includes(blockSize), `gives a block size of ${blockSize}, not ${sizes}`, "block_size", sizes);
  return blockSize;
}

/** Regions must follow one another without overlap, and end within the file system. `fields` give their starts and ends. */
export function requireOrderedRegions(
  regions: readonly Region[],
  blockCount: number,
  fields: Readonly<Record<string, readonly [start: string, end: string]>> = {},
): void {
  let end = 0;
  for (const { name, start, count } of regions) {
    const [startField, endField] = fields[name] ?? [];
    requireGeometry(count > 0, `leaves no room for the ${name}: it has ${count} blocks from block ${start}`, endField);
    requireGeometry(
      start >= end,
      `starts the ${name} at block ${start}, inside the region that ends at block ${end - 1}`,
      startField,
    );
    end = start + count;
    const fault = `ends the ${name} at block ${end - 1}, but counts only ${blockCount} blocks`;
    requireGeometry(end <= blockCount, fault, start < blockCount ? endField : startField);
  }
}
