import { type Bytes, bytesUntilNul } from "./text";

/** How a number is best shown: a radix, a date, or names for its values or bits. */
export type Display =
  | "decimal"
  | "hex"
  | "octal"
  | "time"
  | { readonly values: { readonly [value: number]: string } }
  | { readonly flags: Readonly<Record<string, number>> };

/**
 * An integer at a fixed offset. It is little-endian unless its name says otherwise. Each width has its own class, so
 * that V8 sees only one type at each hot call site and can inline the call.
 */
export abstract class IntegerField {
  abstract readonly size: number;

  constructor(
    readonly offset: number,
    readonly display: Display = "decimal",
  ) {}

  abstract get(bytes: Uint8Array, base?: number): number;

  /** The same field at another offset, for showing a struct that is nested in another. */
  movedBy(distance: number): IntegerField {
    return new (this.constructor as new (offset: number, display: Display) => IntegerField)(
      this.offset + distance,
      this.display,
    );
  }

  abstract set(bytes: Uint8Array, value: number, base?: number): void;

  /** The value in hexadecimal. It is exact at any width, whereas `get` is exact only up to 2^53. */
  hex(bytes: Uint8Array, base = 0): string {
    const stored = this.inOrder(bytes.subarray(base + this.offset, base + this.offset + this.size));
    return `0x${(this.size > 6 ? BigInt(`0x${stored.toString("hex")}`) : this.get(bytes, base)).toString(16)}`;
  }

  /** The bytes that the field would have if it held `value`. */
  bytesOf(value: number | bigint): Buffer {
    return this.inOrder(Buffer.from(value.toString(16).padStart(2 * this.size, "0"), "hex"));
  }

  /** Converts bytes from the field's byte order to big-endian, or back. */
  private inOrder(bytes: Uint8Array): Buffer {
    const one = Buffer.alloc(this.size);
    this.set(one, 1, -this.offset);
    return Buffer.from(one[0] === 1 ? bytes.toReversed() : bytes);
  }
}

function setInt32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
  bytes[at + 2] = value >> 16;
  bytes[at + 3] = value >> 24;
}

function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}

class U8 extends IntegerField {
  readonly size = 1;
  get(bytes: Uint8Array, base = 0): number {
    return bytes[base + this.offset]!;
  }
  set(bytes: Uint8Array, value: number, base = 0): void {
    bytes[base + this.offset] = value;
  }
}

class U16 extends IntegerField {
  readonly size = 2;
  get(bytes: Uint8Array, base = 0): number {
    return bytes[base + this.offset]! | (bytes[base + this.offset + 1]! << 8);
  }
  set(bytes: Uint8Array, value: number, base = 0): void {
    bytes[base + this.offset] = value;
    bytes[base + this.offset + 1] = value >> 8;
  }
}

class U32 extends IntegerField {
  readonly size = 4;
  get(bytes: Uint8Array, base = 0): number {
    return int32At(bytes, base + this.offset) >>> 0;
  }
  set(bytes: Uint8Array, value: number, base = 0): void {
    setInt32(bytes, base + this.offset, value | 0);
  }
}

/** Exact up to 2^53, which is beyond any size or time that a format allows. */
class U64 extends IntegerField {
  readonly size = 8;
  get(bytes: Uint8Array, base = 0): number {
    const at = base + this.offset;
    return (int32At(bytes, at) >>> 0) + (int32At(bytes, at + 4) >>> 0) * 2 ** 32;
  }
  set(bytes: Uint8Array, value: number, base = 0): void {
    setInt32(bytes, base + this.offset, value | 0);
    setInt32(bytes, base + this.offset + 4, Math.floor(value / 2 ** 32));
  }
}

/** An integer of any width and either byte order, for the cases that the classes above do not cover. */
class AnyInteger extends IntegerField {
  constructor(
    offset: number,
    display: Display | undefined,
    readonly size: number,
    private readonly isBig: boolean,
  ) {
    super(offset, display);
  }

  get(bytes: Uint8Array, base = 0): number {
    let value = 0;
    for (let rank = this.size - 1; rank >= 0; rank--) value = value * 256 + bytes[base + this.byteOf(rank)]!;
    return value;
  }

  set(bytes: Uint8Array, value: number, base = 0): void {
    for (let rank = 0; rank < this.size; rank++)
      bytes[base + this.byteOf(rank)] = Math.floor(value / 256 ** rank) % 256;
  }

  override movedBy(distance: number): IntegerField {
    return new AnyInteger(this.offset + distance, this.display, this.size, this.isBig);
  }

  private byteOf(rank: number): number {
    return this.offset + (this.isBig ? this.size - 1 - rank : rank);
  }
}

/** A range of bits within an integer, numbered from the least significant bit. */
export class BitField extends IntegerField {
  readonly size: number;

  constructor(
    private readonly whole: IntegerField,
    readonly bits: { readonly start: number; readonly count: number },
  ) {
    super(whole.offset, whole.display);
    this.size = whole.size;
  }

  get(bytes: Uint8Array, base = 0): number {
    return Math.floor(this.whole.get(bytes, base) / 2 ** this.bits.start) % 2 ** this.bits.count;
  }

  set(bytes: Uint8Array, value: number, base = 0): void {
    const change = ((value >>> 0) % 2 ** this.bits.count) - this.get(bytes, base);
    this.whole.set(bytes, this.whole.get(bytes, base) + change * 2 ** this.bits.start, base);
  }

  override movedBy(distance: number): IntegerField {
    return new BitField(this.whole.movedBy(distance), this.bits);
  }
}

export type IntegerType = (offset: number, display?: Display) => IntegerField;

export const u8: IntegerType = (offset, display) => new U8(offset, display);
export const u16: IntegerType = (offset, display) => new U16(offset, display);
export const u32: IntegerType = (offset, display) => new U32(offset, display);
export const u64: IntegerType = (offset, display) => new U64(offset, display);

export const u32be = integer(4, true);

export function integer(size: number, isBig: boolean): IntegerType {
  const usual = isBig ? undefined : { 1: u8, 2: u16, 4: u32, 8: u64 }[size];
  return usual ?? ((offset, display) => new AnyInteger(offset, display, size, isBig));
}

export class ArrayField {
  readonly offset: number;
  readonly size: number;

  constructor(
    readonly first: IntegerField,
    readonly length: number,
  ) {
    this.offset = first.offset;
    this.size = first.size * length;
  }

  at(bytes: Uint8Array, index: number, base = 0): number {
    return this.first.get(bytes, base + index * this.first.size);
  }

  setAt(bytes: Uint8Array, index: number, value: number, base = 0): void {
    this.first.set(bytes, value, base + index * this.first.size);
  }
}

export function array(first: IntegerField, length: number): ArrayField {
  return new ArrayField(first, length);
}

/** Text padded with NULs, or opaque bytes. */
export class BytesField {
  constructor(
    readonly offset: number,
    readonly size: number,
    readonly display: "text" | "hex" | "uuid",
  ) {}

  slice(bytes: Buffer, base = 0): Buffer {
    return bytes.subarray(base + this.offset, base + this.offset + this.size);
  }

  text(bytes: Buffer, base = 0): Bytes {
    return bytesUntilNul(bytes, base + this.offset, base + this.offset + this.size);
  }

  setText(bytes: Buffer, value: Bytes, base = 0): void {
    this.slice(bytes, base).fill(0).write(value, "latin1");
  }
}

export function text(offset: number, size: number): BytesField {
  return new BytesField(offset, size, "text");
}

export function opaque(offset: number, size: number, display: "hex" | "uuid" = "hex"): BytesField {
  return new BytesField(offset, size, display);
}

export type Field = IntegerField | ArrayField | BytesField;
export type Fields = Readonly<Record<string, Field>>;

/** The integer fields of a struct, as a record of numbers. */
export type Integers<F extends Fields> = { [Name in keyof F as F[Name] extends IntegerField ? Name : never]: number };

/** An on-disk struct. Reading, writing, dumps, annotated bytes and diffs all use this one declaration. */
export class Struct<F extends Fields = Fields> {
  constructor(
    readonly name: string,
    readonly size: number,
    readonly fields: F,
    /** Maps a role that the engine knows, such as "links" or "magic", to the name of the field with that role. */
    readonly roles: Readonly<Record<string, string | undefined>> = {},
  ) {}

  role(name: string): Field | undefined {
    return this.fields[this.roles[name] ?? name];
  }

  read(bytes: Uint8Array, base = 0): Integers<F> {
    const values: Record<string, number> = {};
    for (const name in this.fields) {
      const field = this.fields[name];
      if (field instanceof IntegerField) values[name] = field.get(bytes, base);
    }
    return values as Integers<F>;
  }

  /** Finds a field by its name, its role or the offset of one of its bytes. For an array, it returns one element. */
  fieldAt(which: string | number): { name: string; field: IntegerField | BytesField } | undefined {
    const [name, field] =
      Object.entries(this.fields).find(([each, { offset, size }]) =>
        typeof which === "string" ? each === (this.roles[which] ?? which) : which >= offset && which < offset + size,
      ) ?? [];
    if (name === undefined || !field) return undefined;
    if (!(field instanceof ArrayField)) return { name, field };
    const index = typeof which === "string" ? 0 : Math.floor((which - field.offset) / field.first.size);
    return { name: `${name}[${index}]`, field: field.first.movedBy(index * field.first.size) };
  }

  /** Each integer field, and each element of an array. */
  integers(): IntegerField[] {
    return Object.values(this.fields).flatMap((field) =>
      field instanceof ArrayField
        ? Array.from({ length: field.length }, (_, index) => field.first.movedBy(index * field.first.size))
        : field instanceof IntegerField
          ? [field]
          : [],
    );
  }

  /** Sets the given fields, and leaves every other byte unchanged. */
  write(bytes: Uint8Array, values: Partial<Integers<F>>, base = 0): void {
    for (const [name, value] of Object.entries<number | undefined>(values)) {
      const field = this.fields[name];
      if (field instanceof IntegerField && value !== undefined) field.set(bytes, value, base);
    }
  }
}

/** A struct and its position within a block. */
export interface PlacedStruct {
  readonly struct: Struct;
  /** From the start of the block. */
  readonly offset: number;
  readonly label: string;
  /** A free slot, or a record that was deleted. */
  readonly unused?: boolean;
  /** For a directory's slot: the bytes that it would have if it were unused. */
  readonly vacant?: Buffer;
}
