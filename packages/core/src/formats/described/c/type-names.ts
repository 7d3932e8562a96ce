import type { Scope, Value } from "../arithmetic";
import { advice, type Mistake } from "../mistake";
import { type CType, scalarType, TIMESPEC } from "./layout";
import { scalarNamed } from "./scalars";
import { mistakeAt, type Token } from "./tokens";

/** The settings, constants and types from a description that affect the C text in it. */
export interface Dialect extends Scope {
  readonly isPacked: boolean;
  readonly typedefs: Readonly<Record<string, string>>;
  /** The names that `lookUp` knows. */
  readonly names: readonly string[];
}

const MAX_TYPEDEF_DEPTH = 8;
const USUAL_TYPES = ["uint8_t", "uint16_t", "uint32_t", "uint64_t", "int32_t", "char", "short", "int", "unsigned"];

/** The types and enumeration constants that a text can use: its own, the description's, and the standard ones. */
export class TypeNames implements Scope {
  /** The types that the text has referred to by name. */
  readonly used = new Set<CType>();
  private readonly types = new Map<string, CType>();
  private readonly enumerators = new Map<string, Value>();
  private readonly resolving = new Set<string>();

  /** `parseTypedef` reads the text of one of the description's typedefs. */
  constructor(
    readonly dialect: Dialect,
    private readonly parseTypedef: (name: string, text: string) => CType,
  ) {}

  get isStrict(): boolean {
    return this.dialect.isStrict;
  }

  get constants(): string[] {
    return [...this.dialect.names, ...this.enumerators.keys()];
  }

  lookUp(name: string, isTaken: boolean): Value {
    return this.enumerators.get(name) ?? this.dialect.lookUp(name, isTaken);
  }

  defineEnumerator(token: Token, value: Value): void {
    if (this.enumerators.has(token.text)) throw mistakeAt(token, `${token.text} is defined twice; rename one`);
    this.requireAgreement(token, value);
    this.enumerators.set(token.text, value);
  }

  /** A name must not mean one number in a struct and another in the formulas. */
  requireAgreement(token: Token, { operand }: Value): void {
    if (!this.dialect.names.includes(token.text)) return;
    const other = this.dialect.lookUp(token.text, true).operand.value;
    if (Number(other) !== Number(operand.value))
      throw mistakeAt(
        token,
        `${token.text} is ${operand.value} here, but ${other} elsewhere in the description; keep one`,
      );
  }

  /** The name of a struct, union or enum includes its keyword. */
  define(name: string, type: CType, token: Token): void {
    const known = this.types.get(name);
    if (known && JSON.stringify(known) !== JSON.stringify(type))
      throw mistakeAt(token, `${name} is defined twice; keep one`);
    this.types.set(name, type);
  }

  has(name: string): boolean {
    return this.types.has(name) || Object.hasOwn(this.dialect.typedefs, name) || scalarNamed(name) !== undefined;
  }

  resolve(name: string, token: Token): CType {
    const scalar = scalarNamed(name);
    const type =
      this.types.get(name) ??
      this.fromTypedefs(name, token) ??
      (scalar ? scalarType(scalar) : name === "struct timespec" ? TIMESPEC : undefined);
    if (!type) throw this.unknown(name, token);
    this.used.add(type);
    return type;
  }

  /** Within its own definition a name has its standard meaning, so that `uint: uint` is harmless. */
  private fromTypedefs(name: string, token: Token): CType | undefined {
    const { typedefs } = this.dialect;
    if (!Object.hasOwn(typedefs, name) || this.resolving.has(name)) return undefined;
    if (this.resolving.size >= MAX_TYPEDEF_DEPTH)
      throw mistakeAt(token, `typedefs are nested more than ${MAX_TYPEDEF_DEPTH} deep, which is the limit`);
    this.resolving.add(name);
    try {
      this.types.set(name, this.parseTypedef(name, typedefs[name]!));
    } finally {
      this.resolving.delete(name);
    }
    return this.types.get(name);
  }

  private unknown(name: string, token: Token): Mistake {
    if (["extern", "static", "typedef"].includes(name))
      return mistakeAt(token, `${name} is not allowed among a struct's fields; remove that line`);
    if (/\b(float|double)\b/.test(name))
      return mistakeAt(token, `${name} is not supported, as fields hold integers; declare an integer of the same size`);
    if (/^(struct|union|enum) /.test(name))
      return mistakeAt(token, `${name} is not defined; put its definition before its use, or under typedefs`);
    const known = [...Object.keys(this.dialect.typedefs), ...USUAL_TYPES];
    return mistakeAt(token, `there is no type ${name}, and it is not under typedefs; ${advice(name, known)}`);
  }
}
