// Places the members of a struct or union as GCC does on x86-64.
import { roundUp } from "../../../base/quantities";
import { endOf, type Span } from "../../../base/run-set";
import { LONG, type Scalar } from "./scalars";
import { mistakeAt, type Token } from "./tokens";

const MAX_FIELDS = 256;
const MAX_STRUCT_BYTES = 65_536;

/** An integer, a bit field or an array of integers, at any depth within a type. */
export interface Leaf {
  /**
   * The path from a member of this type to the leaf, such as ".start" or "[2].start". It is empty if the member is the
   * leaf.
   */
  readonly suffix: string;
  readonly type: Scalar;
  /** In bits, from the start of the type. */
  readonly extent: Span;
  readonly isBitField?: boolean;
  /** The number of elements, for an array. An array with several dimensions counts as one flat array. */
  readonly length?: number;
}

export interface CType {
  readonly size: number;
  readonly alignment: number;
  readonly leaves: readonly Leaf[];
  /** Set for an integer type. */
  readonly scalar?: Scalar | undefined;
}

export interface Attributes {
  isPacked?: boolean;
  aligned?: number;
}

export interface Declared {
  /** Undefined for an anonymous struct or union, and for a bit field that is only padding. */
  readonly name: string | undefined;
  readonly type: CType;
  readonly attributes: Attributes;
  readonly bits?: number | undefined;
  /** The byte offset that the description sets with "@". */
  readonly at?: number | undefined;
  readonly token: Token;
}

export function scalarType(scalar: Scalar): CType {
  const { size } = scalar;
  return {
    size,
    alignment: size,
    scalar,
    leaves: [{ suffix: "", type: scalar, extent: { start: 0, count: 8 * size } }],
  };
}

/** The seconds field gets the name of the whole member, so that a member called `mtime` is recognised as a time. */
export const TIMESPEC: CType = {
  size: 16,
  alignment: 8,
  leaves: ["", "_nsec"].map((suffix, index) => ({ suffix, type: LONG, extent: { start: 64 * index, count: 64 } })),
};

function moved(leaves: readonly Leaf[], prefix: string, bits: number): Leaf[] {
  return leaves.map((leaf) => ({
    ...leaf,
    suffix: prefix + leaf.suffix,
    extent: { start: leaf.extent.start + bits, count: leaf.extent.count },
  }));
}

function requireWithinLimits(token: Token, size: number, fields: number): void {
  if (size > MAX_STRUCT_BYTES)
    throw mistakeAt(token, `${token.text} ends past byte ${MAX_STRUCT_BYTES}, which is the limit`);
  if (fields > MAX_FIELDS) throw mistakeAt(token, `there are more than ${MAX_FIELDS} fields, which is the limit`);
}

export function arrayOf({ size, alignment, leaves }: CType, length: number, token: Token): CType {
  const only = leaves.length === 1 && leaves[0]!.suffix === "" ? leaves[0] : undefined;
  requireWithinLimits(token, size * length, only ? 1 : leaves.length * length);
  const elements = only
    ? [{ ...only, length: (only.length ?? 1) * length, extent: { start: 0, count: 8 * size * length } }]
    : Array.from({ length }, (_, index) => moved(leaves, `[${index}]`, 8 * size * index)).flat();
  return { size: size * length, alignment, leaves: elements };
}

export function overlap(a: Span, b: Span): boolean {
  return a.start < endOf(b) && b.start < endOf(a);
}

export interface RecordOptions extends Attributes {
  readonly isUnion: boolean;
  /** The alignment limit from `#pragma pack`. */
  readonly pack: number | undefined;
}

/**
 * `packed` removes the alignment of the member's type but not an alignment that is set on the member itself. `#pragma
 * pack` limits both.
 */
function alignmentOf({ type, attributes, bits }: Declared, { isPacked, pack }: RecordOptions): number {
  if (bits !== undefined && pack) return Math.min(type.alignment, pack);
  const natural = isPacked || attributes.isPacked ? 1 : type.alignment;
  return Math.min(Math.max(natural, attributes.aligned ?? 1), pack ?? Infinity);
}

/**
 * The first bit of a member that follows bit `next`. A bit field takes the next bit, unless it would then cross a
 * boundary of its type's size in a struct that is not packed. A bit field of width 0 moves to such a boundary in any
 * struct.
 */
function startOf(member: Declared, next: number, options: RecordOptions): number {
  const { type, bits, at, attributes } = member;
  if (at !== undefined) return 8 * at;
  if (bits === undefined) return roundUp(next, 8 * alignmentOf(member, options));
  const unit = 8 * type.size;
  const mayCross = options.isPacked || attributes.isPacked || options.pack !== undefined;
  return bits > 0 && (mayCross || (next % unit) + bits <= unit) ? next : roundUp(next, unit);
}

export function recordOf(members: readonly Declared[], options: RecordOptions): CType {
  const leaves: Leaf[] = [];
  const taken: (Span & { name: string })[] = [];
  let [next, end, alignment] = [0, 0, options.aligned ?? 1];
  for (const member of members) {
    const { name, type, bits, token } = member;
    const extent = { start: startOf(member, options.isUnion ? 0 : next, options), count: bits ?? 8 * type.size };
    const other = options.isUnion ? undefined : taken.find((span) => overlap(span, extent));
    if (other)
      throw mistakeAt(
        token,
        `${name} at byte ${extent.start >> 3} overlaps ${other.name}, which has bytes ${other.start >> 3} to ${(endOf(other) - 1) >> 3}; move it to ${Math.ceil(endOf(other) / 8)} or later`,
      );
    taken.push({ ...extent, name: name ?? "padding" });
    next = endOf(extent);
    end = Math.max(end, next);
    requireWithinLimits(token, next / 8, Math.max(taken.length, leaves.length + type.leaves.length));
    if (name === undefined && bits !== undefined) continue;
    alignment = Math.max(alignment, alignmentOf(member, options));
    const added =
      bits === undefined
        ? moved(type.leaves, name === undefined ? "" : `.${name}`, extent.start)
        : [{ suffix: `.${name}`, type: type.scalar!, extent, isBitField: true }];
    const twice = added.find(({ suffix }) => suffix === ".__proto__" || leaves.some((leaf) => leaf.suffix === suffix));
    if (twice) throw mistakeAt(token, `there is a field ${twice.suffix.slice(1)} already; give this one another name`);
    leaves.push(...added);
  }
  return { size: roundUp(Math.ceil(end / 8), alignment), alignment, leaves };
}
