import { evaluate } from "./c/evaluate";
import { type Node, parseExpression, type TypeReader } from "./c/expression";
import type { Faults, Operand, Overflow } from "./c/operators";
import { mistakeAt, textOf, type Token, tokenize, TokenReader } from "./c/tokens";
import { chooseMeaning, earlierValue } from "./earlier/formulas";
import { advice, type KeyPath, Mistake } from "./mistake";
import type { Formula } from "./schema";

/** What a name or a formula comes to, before it is put to a use. */
export interface Value {
  readonly operand: Operand;
  /** The worst overflow on the way to it. */
  readonly overflow?: Overflow | undefined;
  /** What earlier releases made of it, or NaN. */
  readonly earlier: number;
}

export interface Scope {
  /** The value in C stands even if earlier releases gave another. */
  readonly isStrict: boolean;
  lookUp(name: string, isTaken: boolean): Value;
}

/**
 * What a formula is for. A "limit" or a "condition" is not stored, so where C's result would
 * overflow, it has the exact one. `bits` is the width of the field that receives the value.
 */
export type Use = "number" | "limit" | "condition" | { readonly bits: number };

const NEARLY_64_BITS = 2n ** 64n - 2n ** 53n;

/** A formula, parsed. It can only look up names and do arithmetic. */
export class Expression {
  /** The one name that it consists of, if so. */
  readonly bareName: string | undefined;
  /** Of "NAME == FORMULA". */
  readonly equates: { readonly name: string; readonly to: Expression } | undefined;

  constructor(
    private readonly node: Node,
    readonly text: string,
    private readonly place: Pick<Token, "path" | "line">,
    readonly names: readonly string[],
    private readonly use: Use,
  ) {
    if (node.kind === "name") this.bareName = node.name;
    if (node.kind === "binary" && node.operator === "==" && node.left.kind === "name")
      this.equates = { name: node.left.name, to: new Expression(node.right, text, place, names.slice(1), "limit") };
  }

  get path(): KeyPath {
    return this.place.path;
  }

  /** Refuses a formula that has a name beyond those known. */
  requireNames(known: readonly string[]): this {
    const unknown = this.names.find((name) => !known.includes(name));
    if (unknown === undefined) return this;
    // YAML takes the quotes of a character constant for its own.
    const asCharacter = this.text.length === 1 ? `for the character, write "'${unknown}'"; otherwise ` : "";
    throw mistakeAt(this.place, `no field or constant is called ${unknown}; ${asCharacter}${advice(unknown, known)}`);
  }

  /** The value with its type, as another formula uses it. */
  evaluate(scope: Scope): Value {
    return { ...this.valueInC(scope), earlier: this.earlierValue(scope) };
  }

  private earlierValue(scope: Scope): number {
    return earlierValue(this.node, (name) => scope.lookUp(name, true).earlier);
  }

  private valueInC(scope: Scope): Omit<Value, "earlier"> {
    let overflow: Overflow | undefined;
    const faults: Faults = {
      overflow: (kind) => (overflow = overflow === "shift" ? overflow : kind),
      impossible: (fault) => {
        throw this.wrong(fault);
      },
    };
    const lookUp = (name: string, isTaken: boolean): Operand => {
      const found = scope.lookUp(name, isTaken);
      if (isTaken && found.overflow) faults.overflow(found.overflow);
      return found.operand;
    };
    const operand = evaluate(this.node, lookUp, faults);
    return { operand, overflow };
  }

  /** The whole number that it stands for. It is refused if C does not define it, or if earlier releases gave another. */
  exactValue(scope: Scope): bigint {
    const { operand, overflow } = this.valueInC(scope);
    if (operand.type && !overflow && scope.isStrict) return operand.value;
    const earlier = this.earlierValue(scope);
    const [{ use }, hadValue] = [this, Number.isInteger(earlier)];
    if (overflow && hadValue && (use === "limit" || use === "condition")) return BigInt(earlier);
    if (overflow === "shift")
      throw this.wrong("shifts by a negative count or past the width of its type; use a wider type, as in 1UL << 32");
    // C drops a fraction silently. That is accepted only where earlier releases accepted the formula.
    if (!operand.type && !Number.isInteger(hadValue ? Math.trunc(operand.value) : operand.value))
      throw this.wrong(`comes to ${operand.value}; it must be a whole number, and divide by no zero`);
    const value = operand.type ? operand.value : BigInt(Math.trunc(operand.value));
    if (Number(value) === earlier) return value;
    const storesSameBits = hadValue && typeof use === "object" && BigInt.asUintN(use.bits, value) === BigInt(earlier);
    if (storesSameBits) return BigInt(earlier);
    if (overflow) throw this.wrong("overflows a signed type in C; give a number in it the suffix UL");
    if (hadValue && !scope.isStrict && use !== "condition")
      throw this.wrong(
        `is ${value} in C, but earlier releases read it as ${earlier}; ${chooseMeaning(`write ${earlier}`)}`,
      );
    return value;
  }

  value(scope: Scope): number {
    const exact = this.exactValue(scope);
    // A number is exact to 53 bits, so one with nearly all 64 bits set is stored as the negative number with those bits.
    const isNearlyFull = typeof this.use === "object" && this.use.bits === 64 && exact > NEARLY_64_BITS;
    const value = Number(isNearlyFull ? BigInt.asIntN(64, exact) : exact);
    if (value >= Number.MIN_SAFE_INTEGER) return value;
    throw this.wrong(`comes to ${exact}, but numbers here are limited to 53 bits; give a smaller one`);
  }

  private wrong(fault: string): Mistake {
    return mistakeAt(this.place, `"${this.text}" ${fault}`);
  }
}

/** Reads a formula that is part of a longer text. */
export function readFormula(reader: TokenReader, readType: TypeReader, use: Use = "number"): Expression {
  const [first, start] = [reader.peek(), reader.position];
  const { node, names } = parseExpression(reader, readType);
  return new Expression(node, textOf(reader.since(start)), first, names, use);
}

/** Reads a formula that is a whole value in the description. */
export function parseFormula(
  formula: Formula,
  path: KeyPath,
  typesIn: (reader: TokenReader) => TypeReader,
  use: Use = "number",
): Expression {
  const reader = new TokenReader(tokenize(String(formula), path));
  const expression = readFormula(reader, typesIn(reader), use);
  if (reader.peek().kind !== "end") throw reader.unexpected(`an operator after "${expression.text}"`);
  return expression;
}
