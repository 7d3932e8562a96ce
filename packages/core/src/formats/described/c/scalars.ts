export interface Scalar {
  readonly size: number;
  readonly isSigned: boolean;
  /** Set only for types such as `be32`, which have a byte order of their own. */
  readonly isBig?: boolean;
  readonly isBoolean?: boolean;
}

export const INT: Scalar = { size: 4, isSigned: true };
export const UNSIGNED: Scalar = { size: 4, isSigned: false };
export const LONG: Scalar = { size: 8, isSigned: true };
export const UNSIGNED_LONG: Scalar = { size: 8, isSigned: false };

/** The keywords that combine to name an integer type. */
export const TYPE_WORDS = ["unsigned", "signed", "char", "short", "int", "long"];

const ALIASES = new Map(
  Object.entries({
    uchar: "u8",
    ushort: "u16",
    uint: "u32",
    ulong: "u64",
    size_t: "u64",
    ssize_t: "i64",
    off_t: "i64",
    time_t: "i64",
    mode_t: "u32",
    uid_t: "u32",
    gid_t: "u32",
    ino_t: "u64",
    nlink_t: "u64",
    dev_t: "u64",
    blkcnt_t: "i64",
  }),
);

/** The combinations that C allows, with their words in the order of `TYPE_WORDS`. */
const COMBINATION = /^(?:(?:un)?signed )?(?:char |(?:short )?(?:int )?|(?:int )?(?:long ){1,2})$/;

/** The integer type with this name, whose words are separated by single spaces. */
export function scalarNamed(name: string): Scalar | undefined {
  if (name === "bool" || name === "_Bool") return { size: 1, isSigned: false, isBoolean: true };
  const [, kind, bits] =
    /^(?:__)?(u|i|s|le|be|int|uint|u_int)(8|16|32|64)(?:_t)?$/.exec(ALIASES.get(name) ?? name) ?? [];
  if (kind)
    return {
      size: Number(bits) / 8,
      isSigned: ["i", "s", "int"].includes(kind),
      ...(["le", "be"].includes(kind) && { isBig: kind === "be" }),
    };
  const words = name.split(" ").toSorted((a, b) => TYPE_WORDS.indexOf(a) - TYPE_WORDS.indexOf(b));
  if (!COMBINATION.test(`${words.join(" ")} `)) return undefined;
  const size = words.includes("char") ? 1 : words.includes("short") ? 2 : words.includes("long") ? 8 : 4;
  return { size, isSigned: !words.includes("unsigned") };
}

/** Converts a number to a type, as an assignment does. `bits` is the width of a bit field. */
export function wrapped(value: bigint, { size, isSigned, isBoolean }: Scalar, bits = 8 * size): bigint {
  if (isBoolean) return BigInt(value !== 0n);
  return isSigned ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);
}

export function fits(value: bigint, type: Scalar): boolean {
  return wrapped(value, type) === value;
}

/** The type in which C calculates with a value of this type. */
export function promoted({ size, isSigned }: Scalar, bits = 8 * size): Scalar {
  if (bits < 32) return INT;
  return bits === 32 ? (isSigned ? INT : UNSIGNED) : isSigned ? LONG : UNSIGNED_LONG;
}
