// Lays out C declarations as a compiler for 64-bit Linux would.
import { roundUp } from "../../base/quantities";
import { endOf, type Span } from "../../base/run-set";
import { array, BitField, type Display, type Field, integer, IntegerField, opaque, Struct } from "../../base/struct";
import { advice, type KeyPath, Mistake } from "./mistake";

const MOST_FIELDS = 256;
const MOST_STRUCT_BYTES = 65_536;

interface CType {
  readonly size: number;
  readonly isSigned: boolean;
  readonly isBig?: boolean;
}

const NAMED_TYPES: Record<string, string> = {
  bool: "u8",
  _Bool: "u8",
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
};

function typeNamed(name: string): CType | undefined {
  const [, kind, bits] =
    /^(?:__)?(u|i|s|le|be|int|uint|u_int)(8|16|32|64)(?:_t)?$/.exec(
      Object.hasOwn(NAMED_TYPES, name) ? NAMED_TYPES[name]! : name,
    ) ?? [];
  if (kind)
    return {
      size: Number(bits) / 8,
      isSigned: ["i", "s", "int"].includes(kind),
      ...(["le", "be"].includes(kind) && { isBig: kind === "be" }),
    };
  const words = name.split(" ");
  if (!words.every((word) => ["unsigned", "signed", "char", "short", "int", "long"].includes(word))) return undefined;
  const size = words.includes("char") ? 1 : words.includes("short") ? 2 : words.includes("long") ? 8 : 4;
  return { size, isSigned: !words.includes("unsigned") };
}

/** A field as it was declared, before it has a use. */
export interface Member {
  readonly name: string;
  readonly type: CType;
  readonly offset: number;
  /** For an array. */
  readonly length?: number | undefined;
  /** For a bit field: its bits, in the order in which the compiler hands them out, from `offset`. */
  readonly bits?: Span | undefined;
  readonly isBig: boolean;
  readonly line: number;
}

export interface CStruct {
  readonly path: KeyPath;
  readonly size: number;
  readonly members: ReadonlyMap<string, Member>;
}

export interface Dialect {
  readonly isBig: boolean;
  readonly isPacked: boolean;
  readonly typedefs: Readonly<Record<string, string>>;
  constant(formula: string, path: KeyPath): number;
}

const DECLARATOR = /^(?<name>[a-z_]\w*)? ?(?:\[(?<length>[^\]]+)\])? ?(?:: ?(?<bits>[^@]+))?(?:@(?<at>.+))?$/i;

/** Each declaration with its line. A struct's own braces and name may have been pasted along. */
function declarationsIn(text: string): { text: string; line: number }[] {
  const blank = (gone: string): string => gone.replace(/[^\n]/g, " ");
  const plain = text
    .replace(/\/\*[^]*?(?:\*\/|$)|\/\/.*/g, blank)
    .replace(/__attribute__ ?\(\( ?_*packed_* ?\)\)/g, blank)
    .replace(/^[^{};]*\{|\}[^{}]*$/g, blank);
  return plain.split("\n").flatMap((row, line) =>
    row
      .split(";")
      .map((each) => ({
        text: each
          .replace(/\b(const|volatile)\b/g, "")
          .replace(/\s+/g, " ")
          .trim(),
        line,
      }))
      .filter((each) => each.text !== ""),
  );
}

class Layout {
  readonly members = new Map<string, Member>();
  private readonly taken: (Span & { name: string })[] = [];
  private nextBit = 0;
  private alignment = 1;

  constructor(private readonly dialect: Dialect) {}

  get size(): number {
    return roundUp(Math.ceil(Math.max(0, ...this.taken.map(endOf)) / 8), this.alignment);
  }

  declare({ text, line }: { text: string; line: number }, path: KeyPath): void {
    const wrong = (fault: string): Mistake => new Mistake(path, fault, line);
    if (text.startsWith("#")) throw wrong(`"${text}" is no field; put what it defines under constants`);
    if (text.length > 400) throw wrong("the declaration is longer than 400 characters, which is the limit");
    const [, typeName, rest] =
      /^((?:\w+ )*\w+) ([a-z_]\w* ?(?:[[:@,].*)?)$/i.exec(text) ?? /^((?:\w+ )*\w+) ?(:.*)$/.exec(text) ?? [];
    if (!typeName || !rest)
      throw wrong(`"${text}" is no declaration; write a type and a name, such as "uint32_t size;"`);
    const isTime = typeName === "struct timespec";
    const type = this.resolve(isTime ? "time_t" : typeName, wrong);
    for (const declarator of rest.split(",")) {
      const parts = DECLARATOR.exec(declarator.trim())?.groups;
      if (!parts || (parts["name"] ?? parts["bits"]) === undefined)
        throw wrong(
          `"${declarator.trim()}" is no field; write a name, an array as direct[12], or a bit field as valid : 1`,
        );
      const [length, bits, at] = ["length", "bits", "at"].map((key) => {
        try {
          return parts[key] === undefined ? undefined : this.dialect.constant(parts[key], path);
        } catch (error) {
          throw error instanceof Mistake && error.path === path ? wrong(error.message) : error;
        }
      });
      const fault =
        this.place({ name: parts["name"], type, length, line }, bits, at) ??
        (isTime ? this.place({ name: `${parts["name"]}_nsec`, type, length, line }) : undefined);
      if (fault) throw wrong(fault);
    }
  }

  private resolve(name: string, wrong: (fault: string) => Mistake): CType {
    const { typedefs } = this.dialect;
    let meant = name;
    for (let steps = 0; steps < 8 && Object.hasOwn(typedefs, meant); steps++) meant = typedefs[meant]!;
    const type = typeNamed(meant);
    if (type) return type;
    const known = [
      ...Object.keys(typedefs),
      "uint8_t",
      "uint16_t",
      "uint32_t",
      "uint64_t",
      "int32_t",
      "char",
      "short",
      "int",
      "unsigned",
    ];
    throw wrong(
      `there is no type ${meant}; add it under typedefs, or ${advice(meant, known).replace("did you mean", "write").replace("?", "")}`,
    );
  }

  /** Gives what is wrong, if anything. */
  private place(
    field: Pick<Member, "type" | "length" | "line"> & { name: string | undefined },
    bits?: number,
    at?: number,
  ): string | undefined {
    const { name, type, length } = field;
    const { isPacked, isBig } = this.dialect;
    const unit = 8 * type.size;
    if (bits !== undefined && (bits < Number(name !== undefined) || bits > Math.min(unit, 32) || length !== undefined))
      return `a bit field of this type has 1 to ${Math.min(unit, 32)} bits, and is no array`;
    if ((length ?? 1) < 1 || (at ?? 0) < 0) return `${name} needs a length from 1 up, and an offset from 0 up`;
    const count = bits ?? unit * (length ?? 1);
    const fitsOn = bits !== undefined && bits > 0 && (isPacked || (this.nextBit % unit) + bits <= unit);
    const start =
      at !== undefined
        ? 8 * at
        : fitsOn
          ? this.nextBit
          : roundUp(this.nextBit, isPacked && bits === undefined ? 8 : unit);
    this.nextBit = start + count;
    if (this.nextBit > 8 * MOST_STRUCT_BYTES) return `${name} ends past byte ${MOST_STRUCT_BYTES}, which is the limit`;
    const other = this.taken.find((span) => span.start < start + count && start < endOf(span));
    if (other)
      return `${name} at byte ${start >> 3} overlaps ${other.name}, which has bytes ${other.start >> 3} to ${(endOf(other) - 1) >> 3}; move it to ${Math.ceil(endOf(other) / 8)} or later`;
    this.taken.push({ name: name ?? "padding", start, count });
    if (this.taken.length > MOST_FIELDS) return `there are more than ${MOST_FIELDS} fields, which is the limit`;
    if (name === undefined) return undefined;
    if (this.members.has(name) || name === "__proto__")
      return `there is a field ${name} already; give this one another name`;
    if (!isPacked) this.alignment = Math.max(this.alignment, type.size);
    const own = bits === undefined ? undefined : { start: start & 7, count };
    this.members.set(name, { ...field, name, offset: start >> 3, bits: own, isBig: type.isBig ?? isBig });
    return undefined;
  }
}

export function layOut(fields: string | readonly string[], path: KeyPath, dialect: Dialect): CStruct {
  const layout = new Layout({
    ...dialect,
    isPacked: dialect.isPacked || /__attribute__ ?\(\( ?_*packed/.test(String(fields)),
  });
  if (typeof fields === "string") for (const each of declarationsIn(fields)) layout.declare(each, path);
  else fields.forEach((text, index) => declarationsIn(text).forEach((each) => layout.declare(each, [...path, index])));
  if (layout.members.size === 0) throw new Mistake(path, 'there are no fields; write some, such as "uint32_t size;"');
  return { path, size: layout.size, members: layout.members };
}

/** The largest value that a field, or an element of it, can hold. */
export function mostIn({ type, bits }: Member): number {
  return Math.min(Number.MAX_SAFE_INTEGER, 2 ** (bits?.count ?? 8 * type.size - Number(type.isSigned)) - 1);
}

/** A field, or the first element of an array. */
export function integerOf({ type, offset, bits, isBig }: Member, display?: Display): IntegerField {
  if (!bits) return integer(type.size, isBig)(offset, display);
  const size = Math.ceil(endOf(bits) / 8);
  const shift = isBig ? 8 * size - endOf(bits) : bits.start;
  return new BitField(integer(size, isBig)(offset, display), { start: shift, count: bits.count });
}

/** `uses` gives the fields that are not plain numbers, and `roles` what the engine calls them. */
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

/** As `memberFor`, for a role that takes one number. */
export function numberFor(...request: Parameters<typeof memberFor>): Member | undefined {
  const member = memberFor(...request);
  if (member?.length === undefined) return member;
  if (typeof request[2] !== "string") return undefined;
  throw new Mistake(request[1], `${member.name} is an array; name a field that holds one number`);
}

/** Refuses a table of types with a value that its field could not hold. */
export function requireCodes(path: KeyPath, types: object | null | undefined, member: Member | undefined): void {
  const code = member && Object.keys(types ?? {}).find((each) => Number(each) > mostIn(member));
  if (code)
    throw new Mistake(
      path,
      `${member.name} holds up to ${mostIn(member)}, and so not ${code}; widen it, or change the value`,
    );
}
