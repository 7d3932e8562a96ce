// The text under `fields`. It is either the members of a struct, or a piece of a header that defines the struct.
import type { KeyPath } from "../mistake";
import { Declarations, type Specifiers, typeNamesFor } from "./declarations";
import type { CType, Declared } from "./layout";
import { Preprocessor } from "./preprocessor";
import { mistakeAt, type Token, tokenize, TokenReader } from "./tokens";
import type { Dialect, TypeNames } from "./type-names";

function tokensOf(fields: string | readonly string[], path: KeyPath): Token[] {
  if (typeof fields === "string") return tokenize(fields, path);
  const lines = fields.flatMap((text, index) => tokenize(text, [...path, index]).slice(0, -1));
  return [...lines, ...tokenize("", path)];
}

/** Users may paste a struct without its keyword, or with only one of its braces. This adds the missing tokens. */
function withWholeBraces(tokens: readonly Token[]): readonly Token[] {
  const made = (beside: Token, text: string): Token => ({
    ...beside,
    kind: text === "struct" ? "name" : "symbol",
    text,
  });
  const [first, end] = [tokens[0]!, tokens.at(-1)!];
  const [opened, closed] = ["{", "}"].map((brace) => tokens.filter(({ text }) => text === brace).length);
  if (opened === 0 && closed === 1) return [made(first, "struct"), made(first, "{"), ...tokens];
  const lacksKeyword = first.text === "{" || (tokens[1]?.text === "{" && !/^(struct|union|enum)$/.test(first.text));
  const headed = lacksKeyword ? [made(first, "struct"), ...tokens] : tokens;
  return opened === 1 && closed === 0 ? [...headed.slice(0, -1), made(end, "}"), end] : headed;
}

/**
 * A name such as PACKED beside a struct's braces is a macro from a header that we cannot see, although it parses as a
 * tag or a variable. It is dropped if the description is packed anyway, and is otherwise refused.
 */
function withoutUnknownMacros(tokens: readonly Token[], { isPacked }: Dialect): Token[] {
  return tokens.filter((token, index) => {
    const isMacro = /^(?:[A-Z_]*_)?(?:PACKED|ALIGNED)[A-Z_]*$|^__\w*(?:packed|aligned)\w*$/.test(token.text);
    const isBesideStruct =
      /^(?:\}|struct|union)$/.test(tokens[index - 1]?.text ?? "") || tokens[index + 1]?.text === "struct";
    if (!isMacro || !isBesideStruct) return true;
    if (isPacked && /packed/i.test(token.text)) return false;
    throw mistakeAt(token, `the macro ${token.text} is not defined here; write the __attribute__ that it stands for`);
  });
}

function requireAgreeingMacros(preprocessor: Preprocessor, names: TypeNames): void {
  for (const { name, body } of preprocessor.macros.values()) {
    if (!body?.length || !names.dialect.names.includes(name.text)) continue;
    const reader = new TokenReader(preprocessor.run([name, { ...name, kind: "end", text: "" }]));
    names.requireAgreement(name, new Declarations(reader, names).formula().evaluate(names));
  }
}

interface Statement {
  readonly specifiers: Specifiers;
  /** The members that the statement declares, if the text is a list of members. A typedef declares none. */
  readonly members: readonly Declared[];
  /** The statement starts with `static`, so it declares variables, because no member can be static. */
  readonly isStatic?: boolean;
  readonly start: number;
}

function readTypedef(parser: Declarations, names: TypeNames): Specifiers {
  const specifiers = parser.specifiers();
  for (const { name, type, attributes, bits, at, token } of parser.members(specifiers, true)) {
    if (name === undefined || (bits ?? at) !== undefined)
      throw mistakeAt(token, "a typedef takes only a type and a name");
    if (attributes.aligned)
      throw mistakeAt(
        token,
        "an aligned typedef is not supported; put the attribute on the field, or directly after the closing brace",
      );
    names.define(name, type, token);
  }
  return specifiers;
}

function definesRecord({ specifiers: { body } }: Statement): boolean {
  return body !== undefined && body.keyword !== "enum";
}

/**
 * The statement that defines the struct itself, if the text is not a list of members. If the text declares no
 * members, this is its last definition. If the text defines a struct and declares only one variable of that type, this
 * is the definition of that struct. An array of the struct, or several variables, count as members unless they are
 * static.
 */
function ownDefinition(statements: readonly Statement[]): Statement | undefined {
  const [only, another] = statements.filter(({ members }) => members.length > 0);
  if (!only) return statements.findLast(definesRecord);
  const { type } = only.specifiers;
  const isVariable = only.isStatic || (only.members.length === 1 && only.members[0]!.type === type);
  if (another || !isVariable || only.members.some(({ at }) => at !== undefined)) return undefined;
  return statements.find((each) => definesRecord(each) && each.specifiers.type === type);
}

/**
 * Skips the declaration of an extern variable or a function. Headers often have these, and they cannot be members of a
 * struct.
 */
function skipsOtherDeclaration(reader: TokenReader): boolean {
  let length = 0;
  while (reader.peek(length).kind === "name" || reader.peek(length).text === "*") length++;
  const [first, name] = [reader.peek(), reader.peek(length - 1)];
  const isFunction =
    length > 1 &&
    reader.peek(length).text === "(" &&
    reader.peek(length + 1).text !== "*" &&
    !/^(?:_|alignas$)/.test(name.text);
  if (first.text !== "extern" && !isFunction) return false;
  for (; ![";", ""].includes(reader.peek(length).text); length++) if (reader.peek(length).text === "{") return false;
  reader.position += length;
  return true;
}

export function structIn(fields: string | readonly string[], path: KeyPath, dialect: Dialect): CType {
  const preprocessor = new Preprocessor();
  const tokens = preprocessor.run(tokensOf(fields, path));
  const reader = new TokenReader(withWholeBraces(withoutUnknownMacros(tokens, dialect)));
  const names = typeNamesFor(dialect);
  const parser = new Declarations(reader, names);
  const statements: Statement[] = [];
  while (reader.peek().kind !== "end") {
    const start = reader.position;
    if (reader.accept(";") || parser.assertion()) continue;
    const isInHeader =
      statements.some(definesRecord) && statements.every((each) => definesRecord(each) || each.members.length === 0);
    if (isInHeader && skipsOtherDeclaration(reader)) continue;
    const isStatic = reader.peek().text === "static" && reader.peek(1).text === "struct";
    if (isStatic) reader.next();
    if (reader.accept("typedef")) statements.push({ specifiers: readTypedef(parser, names), members: [], start });
    else {
      const specifiers = parser.specifiers();
      statements.push({ specifiers, members: parser.members(specifiers), isStatic, start });
    }
  }
  requireAgreeingMacros(preprocessor, names);
  const own = ownDefinition(statements);
  const unused = statements.find(
    (each) => each !== own && definesRecord(each) && each.members.length === 0 && !names.used.has(each.specifiers.type),
  );
  if (unused)
    throw mistakeAt(
      unused.specifiers.token,
      `more follows the closing brace of this ${unused.specifiers.token.text}, but does not use it; keep one struct, and the types that it uses`,
    );
  if (own) return own.specifiers.type;
  const start = statements.find(({ members }) => members.length > 0)?.start ?? reader.position;
  return parser.record(
    statements.flatMap(({ members }) => members),
    [...reader.since(start), reader.peek()],
    {},
  );
}
