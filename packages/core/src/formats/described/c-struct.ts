// The fields of a struct that a description declares, and the search for the field that has a given role.
import { endOf, type Span } from "../../base/run-set";
import { array, BitField, type Display, type Field, integer, IntegerField, opaque, Struct } from "../../base/struct";
import { structIn } from "./c/fields";
import { overlap } from "./c/layout";
import type { Scalar } from "./c/scalars";
import type { Dialect } from "./c/type-names";
import { advice, type KeyPath, Mistake } from "./mistake";

/** A field as it was declared, before it is given a role. */
export interface Member {
  /** Within a nested struct it is a path, such as "runs[0].start". */
  readonly name: string;
  readonly type: Scalar;
  readonly offset: number;
  /** The number of elements, if the field is an array. */
  readonly length?: number | undefined;
  /** For a bit field: its bits, counted from `offset` in the order in which the compiler allocates them. */
  readonly bits?: Span | undefined;
  readonly isBig: boolean;
}

export interface CStruct {
  readonly path: KeyPath;
  readonly size: number;
  readonly members: ReadonlyMap<string, Member>;
}

export function layOut(fields: string | readonly string[], path: KeyPath, dialect: Dialect, isBig: boolean): CStruct {
  const { size, leaves } = structIn(fields, path, dialect);
  const members = leaves.map(({ suffix, type, extent, isBitField, length }): Member => {
    const bits = isBitField ? { start: extent.start & 7, count: extent.count } : undefined;
    return { name: suffix.slice(1), type, offset: extent.start >> 3, length, bits, isBig: type.isBig ?? isBig };
  });
  return { path, size, members: new Map(members.map((member) => [member.name, member])) };
}

/** The bits of a field, or of one element of an array. */
export function widthOf({ type, bits }: Member): number {
  return bits?.count ?? 8 * type.size;
}

/** Whether two fields share any bits, as the members of a union do. */
export function shareBits(a: Member, b: Member): boolean {
  const extentOf = (member: Member): Span => ({
    start: 8 * member.offset + (member.bits?.start ?? 0),
    count: widthOf(member) * (member.length ?? 1),
  });
  return overlap(extentOf(a), extentOf(b));
}

/** Refuses two fields that both have a use and share bits, as writing one would change the other. */
export function requireSeparate({ path }: CStruct, used: readonly (Member | undefined)[]): void {
  const members = used.filter((member) => member !== undefined);
  for (const member of members) {
    const other = members.find((each) => each.name !== member.name && shareBits(each, member));
    if (other)
      throw new Mistake(
        path,
        `${member.name} and ${other.name} share their bytes in a union, but both have a use; remove one of them`,
      );
  }
}

/** The largest value that a field, or an element of it, can hold. */
export function largestValueOf({ type, bits }: Member): number {
  if (type.isBoolean) return 1;
  return Math.min(Number.MAX_SAFE_INTEGER, 2 ** (bits?.count ?? 8 * type.size - Number(type.isSigned)) - 1);
}

/** Returns an accessor for a field, or for the first element of an array. */
export function integerOf({ type, offset, bits, isBig }: Member, display?: Display): IntegerField {
  if (!bits) return integer(type.size, isBig)(offset, display);
  const size = Math.ceil(endOf(bits) / 8);
  const shift = isBig ? 8 * size - endOf(bits) : bits.start;
  return new BitField(integer(size, isBig)(offset, display), { start: shift, count: bits.count });
}

/**
 * `uses` has the accessors of the fields that are not plain numbers. `roles` maps the engine's names to the declared
 * names.
 */
export function structOf(
  name: string,
  { size, members }: CStruct,
  uses: Readonly<Record<string, Field | undefined>>,
  roles: Readonly<Record<string, string | undefined>>,
): Struct {
  const fieldOf = (member: Member): Field => {
    const { length, type, offset } = member;
    if (length === undefined) return integerOf(member);
    return type.size === 1 ? opaque(offset, length) : array(integerOf(member), length);
  };
  const fields = [...members].map(
    ([key, member]) => [key, (Object.hasOwn(uses, key) && uses[key]) || fieldOf(member)] as const,
  );
  return new Struct(name, size, Object.fromEntries(fields), roles);
}

/** The field that the description names for a role, or else one with a usual name. */
export function memberFor(
  { members }: CStruct,
  path: KeyPath,
  named: string | null | undefined,
  usual: readonly string[] = [],
): Member | undefined {
  if (typeof named !== "string") {
    const plain = (name: string): string => name.toLowerCase().replace(/^(i|s|d|de|di|sb|fs)_/, "");
    return usual.flatMap((wanted) => [...members.values()].filter(({ name }) => plain(name) === wanted))[0];
  }
  const member = members.get(named);
  if (!member) throw new Mistake(path, `no field is called ${named}; ${advice(named, [...members.keys()])}`);
  return member;
}

/** Like `memberFor`, for a role that needs a single number and not an array. */
export function numberFor(...request: Parameters<typeof memberFor>): Member | undefined {
  const member = memberFor(...request);
  if (member?.length === undefined) return member;
  if (typeof request[2] !== "string") return undefined;
  throw new Mistake(request[1], `${member.name} is an array; name a field that holds one number`);
}

/** Refuses a table of types with a value that its field could not hold. */
export function requireCodes(path: KeyPath, types: object | null | undefined, member: Member | undefined): void {
  const code = member && Object.keys(types ?? {}).find((each) => Number(each) > largestValueOf(member));
  if (code)
    throw new Mistake(
      path,
      `${member.name} holds up to ${largestValueOf(member)}, so it cannot hold ${code}; widen it, or change the value`,
    );
}
