// A recursive-descent parser for declarations. It lays out each struct at its closing brace, as a compiler does.
import { type Expression, readFormula } from "../arithmetic";
import { isAttribute, readAttributes, requireAlignment } from "./attributes";
import { arrayOf, type Attributes, type CType, type Declared, recordOf, scalarType } from "./layout";
import { fits, INT, promoted, type Scalar, TYPE_WORDS, UNSIGNED } from "./scalars";
import { mistakeAt, type Token, tokenize, TokenReader } from "./tokens";
import { type Dialect, TypeNames } from "./type-names";

const QUALIFIERS = ["const", "volatile", "__const", "__volatile", "__volatile__", "__extension__"];
const TAG_KEYWORDS = ["struct", "union", "enum"];
const FLOATING_WORDS = ["float", "double"];
const MAX_BIT_FIELD_WIDTH = 32;

/** The part of a declaration before its names. */
export interface Specifiers {
  readonly type: CType;
  readonly attributes: Attributes;
  readonly token: Token;
  /** Set if the type is defined here, between braces. */
  readonly body?: { readonly keyword: string; readonly tag: string | undefined };
}

export function typeNamesFor(dialect: Dialect): TypeNames {
  const names: TypeNames = new TypeNames(dialect, (name, text) => {
    const reader = new TokenReader(tokenize(text, ["typedefs", name]));
    const type = new Declarations(reader, names).typeName();
    reader.accept(";");
    if (reader.peek().kind !== "end") throw reader.unexpected("the end of the type");
    return type;
  });
  return names;
}

export class Declarations {
  constructor(
    private readonly reader: TokenReader,
    private readonly names: TypeNames,
  ) {}

  /** Reads the name of a type if one is next. A field or constant hides a type of the same name. */
  readonly typeIfAny = (): CType | undefined => {
    const { kind, text } = this.reader.peek();
    if (kind !== "name" || this.names.constants.includes(text)) return undefined;
    const isType = [...QUALIFIERS, ...TAG_KEYWORDS, ...FLOATING_WORDS].includes(text) || this.names.has(text);
    return isType ? this.typeName() : undefined;
  };

  /** A type without a name to declare, as in a cast. */
  typeName(): CType {
    const { type, attributes, token } = this.specifiers();
    if (attributes.isPacked || attributes.aligned)
      throw mistakeAt(token, "put the attribute directly after the closing brace");
    this.refusePointer();
    return this.withDimensions(type, token);
  }

  formula(): Expression {
    return readFormula(this.reader, this.typeIfAny).requireNames(this.names.constants);
  }

  specifiers(): Specifiers {
    const { reader } = this;
    const attributes = this.qualifiers({});
    const token = reader.peek();
    if (token.kind !== "name") throw reader.unexpected('a type and a name, such as "uint32_t size;"');
    if (TAG_KEYWORDS.includes(token.text)) {
      const tagged = reader.nested(() => this.tagged());
      return { ...tagged, attributes: this.qualifiers(attributes), token };
    }
    const isKeyword = (text: string): boolean => TYPE_WORDS.includes(text) || FLOATING_WORDS.includes(text);
    const words = [reader.next().text];
    for (
      this.qualifiers(attributes);
      isKeyword(words[0]!) && isKeyword(reader.peek().text);
      this.qualifiers(attributes)
    )
      words.push(reader.next().text);
    return { type: this.names.resolve(words.join(" "), token), attributes, token };
  }

  /**
   * Reads the names that follow the specifiers, and the end of the declaration. A typedef's pointer types are left
   * undefined.
   */
  members(specifiers: Specifiers, isTypedef = false): Declared[] {
    const { type, attributes, token, body } = specifiers;
    if (body && this.isAtEnd) {
      this.endDeclaration();
      const isAnonymous = body.keyword !== "enum" && body.tag === undefined;
      // GCC ignores attributes that come before an anonymous member, except for _Alignas.
      if (isAnonymous && (attributes.isPacked || attributes.aligned))
        throw mistakeAt(token, `put the attribute of an anonymous ${body.keyword} directly after its closing brace`);
      return isAnonymous ? [{ name: undefined, type, attributes, token }] : [];
    }
    const members: Declared[] = [];
    do {
      const isPointerType = isTypedef && this.reader.accept("*");
      const member = this.declarator(specifiers);
      if (!isPointerType) members.push(member);
    } while (this.reader.accept(","));
    this.endDeclaration();
    return members;
  }

  /**
   * Reads and verifies a static assertion if one is next. An assertion that uses `offsetof` is skipped, as it changes
   * no layout.
   */
  assertion(): boolean {
    const { reader } = this;
    const token = reader.peek();
    if (!["_Static_assert", "static_assert"].includes(token.text)) return false;
    reader.next();
    const start = reader.position;
    reader.skipParentheses();
    const tokens = reader.since(start);
    this.endDeclaration();
    if (tokens.some(({ text }) => text.endsWith("offsetof"))) return true;
    const inner = new TokenReader([...tokens.slice(1), { ...token, kind: "end", text: "" }]);
    const formula = new Declarations(inner, this.names).formula();
    if (formula.value(this.names) === 0)
      throw mistakeAt(token, `the assertion ${formula.text} fails; compare the fields with the header`);
    return true;
  }

  /** Lays out a struct or union. `tokens` holds the declarations of its members, and the token that closes the list. */
  record(members: readonly Declared[], tokens: readonly Token[], attributes: Attributes, isUnion = false): CType {
    const closer = tokens.at(-1)!;
    const changed = tokens.findLast(({ pack }) => pack !== closer.pack);
    if (changed)
      throw mistakeAt(
        changed,
        "#pragma pack changes among the fields; put it outside struct { ... };, or use packed: true",
      );
    const isPacked = this.names.dialect.isPacked || attributes.isPacked === true;
    const type = recordOf(members, { ...attributes, isPacked, isUnion, pack: closer.pack });
    if (type.leaves.length === 0) throw mistakeAt(closer, 'there are no fields; write some, such as "uint32_t size;"');
    return type;
  }

  private get isAtEnd(): boolean {
    const { text, kind } = this.reader.peek();
    return kind === "end" || text === ";" || text === "}";
  }

  /** The semicolon may be left out at the end of a line. */
  private endDeclaration(): void {
    if (!this.reader.accept(";") && !this.isAtEnd && !this.reader.peek().startsLine)
      throw this.reader.unexpected('";"');
  }

  private readonly number = (): number => this.formula().value(this.names);

  private qualifiers(attributes: Attributes): Attributes {
    const { reader } = this;
    for (;;) {
      const token = reader.peek();
      if (QUALIFIERS.includes(token.text)) reader.next();
      else if (isAttribute(token)) readAttributes(reader, this.number, attributes);
      else if (["_Alignas", "alignas"].includes(token.text) && reader.peek(1).text === "(") {
        reader.position += 2;
        const bytes = reader.nested(this.typeIfAny)?.alignment ?? requireAlignment(token, this.number());
        attributes.aligned = Math.max(attributes.aligned ?? 1, bytes);
        reader.expect(")");
      } else return attributes;
    }
  }

  private refusePointer(): void {
    const { reader } = this;
    if (reader.peek().text === "*" || (reader.peek().text === "(" && reader.peek(1).text === "*"))
      throw mistakeAt(
        reader.peek(),
        "a pointer's size depends on the machine that wrote the image; declare it as uint64_t or uint32_t",
      );
  }

  private withDimensions(element: CType, token: Token): CType {
    const lengths: number[] = [];
    while (this.reader.accept("[")) {
      const length = this.reader.peek().text === "]" ? 0 : this.number();
      if (length === 0)
        throw mistakeAt(
          token,
          `${token.text} is a flexible array member, which has no bytes of its own; give it a length from 1 up`,
        );
      if (length < 0) throw mistakeAt(token, `${token.text} needs a length from 1 up`);
      lengths.push(length);
      this.reader.expect("]");
    }
    return lengths.reduceRight((type, length) => arrayOf(type, length, token), element);
  }

  private declarator(specifiers: Specifiers): Declared {
    const { reader } = this;
    this.refusePointer();
    const token = reader.peek();
    if (token.kind !== "name" && token.text !== ":")
      throw reader.unexpected("a name, an array as direct[12], or a bit field as valid : 1");
    const name = token.kind === "name" ? reader.next().text : undefined;
    const type = this.withDimensions(specifiers.type, token);
    const bits = reader.accept(":") ? this.number() : undefined;
    const attributes = readAttributes(reader, this.number, { ...specifiers.attributes });
    const at = reader.accept("@") ? this.number() : undefined;
    if ((at ?? 0) < 0) throw mistakeAt(token, `${name} needs an offset from 0 up`);
    if (bits !== undefined) {
      const most = type.scalar?.isBoolean ? 1 : Math.min(8 * type.size, MAX_BIT_FIELD_WIDTH);
      if (!type.scalar) throw mistakeAt(token, "a bit field must be an integer, and not an array or a struct");
      if (bits < Number(name !== undefined) || bits > most)
        throw mistakeAt(token, `a bit field of this type has 1 to ${most} bits`);
      if (attributes.aligned) throw mistakeAt(token, 'an aligned bit field is not supported; place it with "@ OFFSET"');
    }
    return { name, type, attributes, bits, at, token };
  }

  /** A struct, union or enum, defined here or named by its tag. */
  private tagged(): Pick<Specifiers, "type" | "body"> {
    const { reader } = this;
    const token = reader.next();
    const keyword = token.text;
    const attributes = readAttributes(reader, this.number);
    const tag = reader.peek().kind === "name" ? reader.next().text : undefined;
    if (tag !== undefined && reader.peek().text !== "{") {
      this.refusePointer();
      return { type: this.names.resolve(`${keyword} ${tag}`, token) };
    }
    reader.expect("{");
    const type =
      keyword === "enum" ? this.enumBody(token, attributes) : this.recordBody(attributes, keyword === "union");
    if (tag !== undefined) this.names.define(`${keyword} ${tag}`, type, token);
    return { type, body: { keyword, tag } };
  }

  private recordBody(attributes: Attributes, isUnion: boolean): CType {
    const { reader } = this;
    const [members, start] = [[] as Declared[], reader.position];
    while (!reader.accept("}")) {
      if (reader.peek().kind === "end") throw reader.unexpected('"}"');
      if (reader.accept(";") || this.assertion()) continue;
      const specifiers = this.specifiers();
      const declared = this.members(specifiers);
      if (declared.length === 0 && specifiers.body?.keyword !== "enum")
        throw mistakeAt(
          specifiers.token,
          `${specifiers.token.text} ${specifiers.body?.tag} declares no field; give it a name, or remove its tag`,
        );
      members.push(...declared);
    }
    const tokens = reader.since(start);
    return this.record(members, tokens, readAttributes(reader, this.number, attributes), isUnion);
  }

  /** An enum has the smallest type that holds its values. That type is at least `int`, unless the enum is packed. */
  private enumBody(token: Token, attributes: Attributes): CType {
    const { reader, names } = this;
    const values: bigint[] = [];
    do {
      if (reader.peek().kind !== "name") break;
      const name = reader.next();
      const value = reader.accept("=") ? this.formula().exactValue(names) : (values.at(-1) ?? -1n) + 1n;
      const type = fits(value, INT) ? INT : promoted({ size: fits(value, UNSIGNED) ? 4 : 8, isSigned: value < 0n });
      names.defineEnumerator(name, { operand: { type, value }, earlier: NaN });
      values.push(value);
    } while (reader.accept(","));
    reader.expect("}");
    if (readAttributes(reader, this.number, attributes).aligned)
      throw mistakeAt(token, "an aligned enum is not supported; align the field");
    const isSigned = values.some((value) => value < 0n);
    const types = (attributes.isPacked ? [1, 2, 4, 8] : [4, 8]).map((size): Scalar => ({ size, isSigned }));
    const type = types.find((each) => values.every((value) => fits(value, each)));
    if (!type || values.length === 0)
      throw mistakeAt(token, "an enum needs at least one value, and all must fit in 64 bits");
    return scalarType(type);
  }
}
