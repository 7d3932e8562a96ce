import { Struct } from "../../../base/struct";
import type { Expected, Site } from "../../../seam/site";
import { chainNumbers, chainWithout, crc16 } from "../checksums";
import type { Basics } from "../context";
import { DESCRIPTOR, GROUP_FLAGS, SUPERBLOCK } from "../structs";

const { fields } = DESCRIPTOR;

/** The values that have a low half, and with 64bit a high half. */
export type WideField = Exclude<keyof typeof fields, `${string}_hi` | "flags" | "checksum">;

type Row = Record<WideField | "flags", number>;

const WIDE_FIELDS = (Object.keys(fields).filter((name) => `${name}_hi` in fields) as WideField[]).map(
  (name) => [name, fields[name], fields[`${name}_hi`]] as const,
);

const COLUMNS = Object.fromEntries(
  ["flags", ...WIDE_FIELDS.map(([name]) => name)].map((name, at) => [name, at]),
) as Row;
const ROW_LENGTH = 1 + WIDE_FIELDS.length;
const ROWS_IN_A_PAGE = 256;
const UNREAD = -1;

/** The table of group descriptors. Each is decoded once. The flush writes the changed ones back with new checksums. */
export class Descriptors {
  readonly struct: Struct;
  /** Whether groups may be left uninitialised, which only a checksummed descriptor can be trusted to say. */
  readonly areChecksummed: boolean;
  private readonly isWide: boolean;
  /** The descriptors are kept as rows of numbers instead of objects, because there may be a hundred thousand. */
  private readonly pages: (Float64Array | undefined)[] = [];
  private readonly changed = new Set<number>();
  /** The groups whose descriptors fail their checksums. */
  readonly failedChecksums = new Set<number>();

  constructor(private readonly basics: Basics) {
    const { geometry, features } = basics;
    this.struct = new Struct(DESCRIPTOR.name, geometry.descriptorSize, fields);
    this.areChecksummed = features.has("metadata_csum") || features.has("uninit_bg");
    this.isWide = geometry.descriptorSize >= DESCRIPTOR.size;
  }

  get(group: number, name: WideField | "flags"): number {
    // Math.trunc does not change the value. It lets V8 use its faster small integers for everything computed from it.
    return Math.trunc(this.pageOf(group)[(group % ROWS_IN_A_PAGE) * ROW_LENGTH + COLUMNS[name]]!);
  }

  set(group: number, name: WideField | "flags", value: number): void {
    this.assume(group, name, value);
    this.changed.add(group);
  }

  /** Changes a field in memory, without marking the descriptor to be written. */
  assume(group: number, name: WideField | "flags", value: number): void {
    this.pageOf(group)[(group % ROWS_IN_A_PAGE) * ROW_LENGTH + COLUMNS[name]] = value;
  }

  adjust(group: number, name: WideField, change: number): void {
    this.set(group, name, Math.max(0, this.get(group, name) + change));
  }

  /** Returns as much of a bitmap's checksum as a descriptor has room for. */
  storable(checksum: number): number {
    return this.isWide ? checksum : checksum & 0xffff;
  }

  /** Whether the descriptor's checksum verifies, so that its records of unused inodes and bitmaps can be trusted. */
  isTrusted(group: number): boolean {
    return this.areChecksummed && !this.failedChecksums.has(group);
  }

  isFlagged(group: number, flag: keyof typeof GROUP_FLAGS): boolean {
    return (this.get(group, "flags") & GROUP_FLAGS[flag]) !== 0;
  }

  setFlag(group: number, flag: keyof typeof GROUP_FLAGS, isSet: boolean): void {
    this.set(group, "flags", (this.get(group, "flags") & ~GROUP_FLAGS[flag]) | (isSet ? GROUP_FLAGS[flag] : 0));
  }

  total(name: WideField): number {
    let total = 0;
    for (let group = 0; group < this.basics.geometry.groupCount; group++) total += this.get(group, name);
    return total;
  }

  verifyChecksums(): void {
    const { geometry, disk } = this.basics;
    for (let group = 0; this.areChecksummed && group < geometry.groupCount; group++) {
      const bytes = this.bytesOf(group, (block) => disk.view(block));
      if (fields.checksum.get(bytes) !== this.checksumOf(group, bytes)) this.failedChecksums.add(group);
    }
  }

  siteOf(group: number, field: keyof typeof fields, expected?: Expected): Site {
    const position = this.basics.geometry.descriptorPosition(group);
    return { struct: this.struct, label: `descriptor of group ${group}`, position, field, expected };
  }

  checksumSite(group: number): Site {
    const bytes = this.bytesOf(group, (block) => this.basics.disk.view(block));
    return this.siteOf(group, "checksum", this.checksumOf(group, bytes));
  }

  /**
   * The first two backups of a group's descriptor that are within the file, pass their checksums and name a possible
   * table.
   */
  backupsOf(group: number): Row[] {
    const { geometry, disk } = this.basics;
    const { blockSize } = geometry;
    const found: Row[] = [];
    for (const position of geometry.descriptorBackups(group)) {
      const [block, base] = [Math.floor(position / blockSize), position % blockSize];
      if (found.length === 2 || (block + 1) * blockSize > disk.size) break;
      const bytes = disk.view(block).subarray(base, base + this.struct.size);
      if (this.areChecksummed && fields.checksum.get(bytes) !== this.checksumOf(group, bytes)) continue;
      const values = new Float64Array(ROW_LENGTH);
      this.decode(bytes, 0, values, 0);
      const row = Object.fromEntries(Object.entries(COLUMNS).map(([name, at]) => [name, values[at]])) as Row;
      if (row.inode_table > 0 && row.inode_table < geometry.blockCount) found.push(row);
    }
    return found;
  }

  /** Writes the changed descriptors with their checksums, and returns whether there were any. */
  seal(): boolean {
    const hadChanged = this.changed.size > 0;
    for (const group of this.changed) {
      const bytes = this.bytesOf(group, (block) => this.basics.disk.edit(block));
      fields.flags.set(bytes, this.get(group, "flags"));
      for (const [name, low, high] of WIDE_FIELDS) {
        low.set(bytes, this.get(group, name));
        if (this.isWide) high.set(bytes, Math.floor(this.get(group, name) / 2 ** (8 * low.size)));
      }
      if (this.areChecksummed) fields.checksum.set(bytes, this.checksumOf(group, bytes));
    }
    this.changed.clear();
    return hadChanged;
  }

  private pageOf(group: number): Float64Array {
    const page = (this.pages[Math.floor(group / ROWS_IN_A_PAGE)] ??= new Float64Array(ROWS_IN_A_PAGE * ROW_LENGTH).fill(
      UNREAD,
    ));
    const at = (group % ROWS_IN_A_PAGE) * ROW_LENGTH;
    if (page[at] === UNREAD) {
      const { block, base } = this.placeOf(group);
      this.decode(this.basics.disk.view(block), base, page, at);
    }
    return page;
  }

  private decode(bytes: Buffer, base: number, page: Float64Array, at: number): void {
    page[at] = fields.flags.get(bytes, base);
    for (let index = 0; index < WIDE_FIELDS.length; index++) {
      const field = WIDE_FIELDS[index]!;
      const high = this.isWide ? field[2].get(bytes, base) : 0;
      page[at + 1 + index] = field[1].get(bytes, base) + (high && high * 2 ** (8 * field[1].size));
    }
  }

  private checksumOf(group: number, bytes: Buffer): number {
    const { seed, superblock } = this.basics;
    if (seed !== undefined) return chainWithout(chainNumbers(seed, group), bytes, fields.checksum) & 0xffff;
    const number = Buffer.alloc(4);
    number.writeUInt32LE(group);
    const { offset, size } = fields.checksum;
    return crc16([
      SUPERBLOCK.fields.uuid.slice(superblock.view()),
      number,
      bytes.subarray(0, offset),
      bytes.subarray(offset + size),
    ]);
  }

  private bytesOf(group: number, load: (block: number) => Buffer): Buffer {
    const { block, base } = this.placeOf(group);
    return load(block).subarray(base, base + this.struct.size);
  }

  private placeOf(group: number): { block: number; base: number } {
    const { geometry } = this.basics;
    const position = geometry.descriptorPosition(group);
    return { block: Math.floor(position / geometry.blockSize), base: position % geometry.blockSize };
  }
}
