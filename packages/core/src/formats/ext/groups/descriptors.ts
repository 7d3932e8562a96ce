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

/** The table of group descriptors. Each is decoded once, and a changed one is written back and sealed at the flush. */
export class Descriptors {
  readonly struct: Struct;
  /** Whether groups may be left uninitialised, which only a checksummed descriptor can be trusted to say. */
  readonly areChecksummed: boolean;
  private readonly isWide: boolean;
  private readonly rows: (Row | undefined)[] = [];
  private readonly changed = new Set<number>();
  /** The groups whose descriptors fail their checksums. */
  readonly unsound = new Set<number>();

  constructor(private readonly basics: Basics) {
    const { geometry, features } = basics;
    this.struct = new Struct(DESCRIPTOR.name, geometry.descriptorSize, fields);
    this.areChecksummed = features.has("metadata_csum") || features.has("uninit_bg");
    this.isWide = geometry.descriptorSize >= DESCRIPTOR.size;
  }

  get(group: number, name: WideField): number {
    return this.rowOf(group)[name];
  }

  set(group: number, name: WideField | "flags", value: number): void {
    this.rowOf(group)[name] = value;
    this.changed.add(group);
  }

  /** Reads as if a field held another value, without writing that. */
  assume(group: number, name: WideField, value: number): void {
    this.rowOf(group)[name] = value;
  }

  adjust(group: number, name: WideField, change: number): void {
    this.set(group, name, Math.max(0, this.get(group, name) + change));
  }

  /** As much of a bitmap's checksum as a descriptor has room for. */
  storable(checksum: number): number {
    return this.isWide ? checksum : checksum & 0xffff;
  }

  /** Whether the descriptor may be believed when it calls something unused. */
  isTrusted(group: number): boolean {
    return this.areChecksummed && !this.unsound.has(group);
  }

  isFlagged(group: number, flag: keyof typeof GROUP_FLAGS): boolean {
    return (this.rowOf(group).flags & GROUP_FLAGS[flag]) !== 0;
  }

  setFlag(group: number, flag: keyof typeof GROUP_FLAGS, isSet: boolean): void {
    this.set(group, "flags", (this.rowOf(group).flags & ~GROUP_FLAGS[flag]) | (isSet ? GROUP_FLAGS[flag] : 0));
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
      if (fields.checksum.get(bytes) !== this.checksumOf(group, bytes)) this.unsound.add(group);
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

  /** The first backups of a group's descriptor that lie within the file and pass their checksums. */
  backupsOf(group: number): Row[] {
    const { geometry, disk } = this.basics;
    const { blockSize } = geometry;
    return geometry
      .descriptorBackups(group, 2)
      .filter((position) => position - (position % blockSize) + blockSize <= disk.size)
      .map((position) =>
        disk
          .view(Math.floor(position / blockSize))
          .subarray(position % blockSize)
          .subarray(0, this.struct.size),
      )
      .filter((bytes) => !this.areChecksummed || fields.checksum.get(bytes) === this.checksumOf(group, bytes))
      .map((bytes) => this.decode(bytes));
  }

  /** Tells whether anything had changed. */
  seal(): boolean {
    const hadChanged = this.changed.size > 0;
    for (const group of this.changed) {
      const bytes = this.bytesOf(group, (block) => this.basics.disk.edit(block));
      const row = this.rowOf(group);
      fields.flags.set(bytes, row.flags);
      for (const [name, low, high] of WIDE_FIELDS) {
        low.set(bytes, row[name]);
        if (this.isWide) high.set(bytes, Math.floor(row[name] / 2 ** (8 * low.size)));
      }
      if (this.areChecksummed) fields.checksum.set(bytes, this.checksumOf(group, bytes));
    }
    this.changed.clear();
    return hadChanged;
  }

  private rowOf(group: number): Row {
    return (this.rows[group] ??= this.decode(this.bytesOf(group, (block) => this.basics.disk.view(block))));
  }

  private decode(bytes: Buffer): Row {
    const row = { flags: fields.flags.get(bytes) } as Row;
    for (const [name, low, high] of WIDE_FIELDS)
      row[name] = low.get(bytes) + (this.isWide ? high.get(bytes) * 2 ** (8 * low.size) : 0);
    return row;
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
