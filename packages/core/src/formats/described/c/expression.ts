import { counted, roundUp } from "../../../base/quantities";
import { advice } from "../mistake";
import { characterIn, numberIn } from "./literals";
import type { Operand } from "./operators";
import { type Scalar, UNSIGNED_LONG } from "./scalars";
import { mistakeAt, type TokenReader } from "./tokens";

export type Node =
  | { readonly kind: "literal"; readonly text: string; readonly operand: Operand }
  | { readonly kind: "name"; readonly name: string }
  | { readonly kind: "unary"; readonly operator: string; readonly argument: Node }
  | { readonly kind: "cast"; readonly type: Scalar; readonly argument: Node }
  | { readonly kind: "binary"; readonly operator: string; readonly left: Node; readonly right: Node }
  | { readonly kind: "conditional"; readonly test: Node; readonly yes: Node; readonly no: Node }
  | { readonly kind: "call"; readonly call: (...values: number[]) => number; readonly values: readonly Node[] };

/** Reads the name of a type if one is next, for a cast or `sizeof`. */
export type TypeReader = () => { readonly size: number; readonly scalar?: Scalar | undefined } | undefined;

/** The binary operators, from the lowest precedence to the highest. */
const LEVELS = ["||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %"];
const PRECEDENCE = new Map(LEVELS.flatMap((level, index) => level.split(" ").map((operator) => [operator, index])));

const FUNCTIONS = new Map<string, (...values: number[]) => number>([
  ["ceil", (value) => Math.ceil(value)],
  ["floor", (value) => Math.floor(value)],
  ["min", (a, b) => Math.min(a, b)],
  ["max", (a, b) => Math.max(a, b)],
  ["round_up", (value, step) => roundUp(value, step)],
]);

/** Evaluation recurses over the tree, so its size is limited as well as its nesting. */
const MAX_TOKENS = 1000;

/**
 * Parses one expression, and leaves the reader at the first token that cannot continue it. `names` lists the names that
 * the expression uses.
 */
export function parseExpression(reader: TokenReader, readType: TypeReader): { node: Node; names: string[] } {
  const names: string[] = [];
  const start = reader.position;

  function conditional(): Node {
    const test = binary(0);
    if (!reader.accept("?")) return test;
    const yes = reader.nested(conditional);
    reader.expect(":");
    return { kind: "conditional", test, yes, no: reader.nested(conditional) };
  }

  function binary(lowest: number): Node {
    let left = unary();
    for (let level; (level = PRECEDENCE.get(reader.peek().text) ?? -1) >= lowest;)
      left = { kind: "binary", operator: reader.next().text, left, right: binary(level + 1) };
    return left;
  }

  function unary(): Node {
    const token = reader.peek();
    if (reader.position - start > MAX_TOKENS)
      throw mistakeAt(token, `a formula may have ${MAX_TOKENS} tokens; shorten it`);
    if (token.kind === "number") return { kind: "literal", text: token.text, operand: numberIn(reader.next()) };
    if (token.kind === "character") return { kind: "literal", text: token.text, operand: characterIn(reader.next()) };
    if (token.kind === "name") return token.text === "sizeof" ? sizeOf() : nameOrCall();
    if (["-", "+", "!", "~"].includes(token.text)) {
      const following = reader.peek(1);
      if ("+-".includes(token.text) && following.text === token.text && !following.followsSpace)
        throw mistakeAt(token, `a formula cannot use ${token.text}${token.text}; put a space between two signs`);
      return { kind: "unary", operator: reader.next().text, argument: reader.nested(unary) };
    }
    if (!reader.accept("(")) throw reader.unexpected("a number, a name or a parenthesis");
    const type = reader.nested(readType);
    const inner = type ? undefined : reader.nested(conditional);
    reader.expect(")");
    if (inner) return inner;
    if (!type?.scalar) throw mistakeAt(token, "a cast must be to an integer type");
    return { kind: "cast", type: type.scalar, argument: reader.nested(unary) };
  }

  function sizeOf(): Node {
    const token = reader.next();
    const type = reader.accept("(") ? reader.nested(readType) : undefined;
    if (!type)
      throw mistakeAt(token, "sizeof takes only a known type, as in sizeof(uint32_t); write the size as a number");
    reader.expect(")");
    return { kind: "literal", text: "sizeof", operand: { type: UNSIGNED_LONG, value: BigInt(type.size) } };
  }

  /** A name may be a path into a nested struct, such as `runs[0].start`. */
  function nameOrCall(): Node {
    const token = reader.next();
    let name = token.text;
    for (;;) {
      if (reader.peek().text === "." && reader.peek(1).kind === "name") name += reader.next().text + reader.next().text;
      else if (reader.peek().text === "[" && reader.peek(2).text === "]")
        name += reader.next().text + reader.next().text + reader.next().text;
      else break;
    }
    if (!reader.accept("(")) {
      names.push(name);
      return { kind: "name", name };
    }
    const call = FUNCTIONS.get(name);
    if (!call) throw mistakeAt(token, `there is no function ${name}; ${advice(name, [...FUNCTIONS.keys()])}`);
    const values = [reader.nested(conditional)];
    while (reader.accept(",")) values.push(reader.nested(conditional));
    reader.expect(")");
    if (values.length !== call.length) throw mistakeAt(token, `${name} takes ${counted(call.length, "value")}`);
    return { kind: "call", call, values };
  }

  return { node: conditional(), names };
}
