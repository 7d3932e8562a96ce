import { evaluate } from "./c/evaluate";
import { type Node, parseExpression, type TypeReader } from "./c/expression";
import type { Faults, Operand, Overflow } from "./c/operators";
import { mistakeAt, textOf, type Token, tokenize, TokenReader } from "./c/tokens";
import { chooseMeaning, earlierValue } from "./earlier/formulas";
import { advice, type KeyPath, Mistake } from "./mistake";
import type { Formula } from "./schema";

/** The value of a name or a formula, before it is converted for a `Use`. */
export interface Value {
  readonly operand: Operand;
  /** The most serious overflow that occurred while it was calculated. */
  readonly overflow?: Overflow | undefined;
  /** The value that earlier releases calculated, or NaN if they refused the formula. */
  readonly earlier: number;
}

export interface Scope {
  /** Whether the value in C is used even if earlier releases calculated a different one. */
  readonly isStrict: boolean;
  lookUp(name: string, isTaken: boolean): Value;
}

/**
 * What a formula is for. A "limit" or a "condition" is not stored, so where C's result would
 * overflow, the exact result is used. `bits` is the width of the field that receives the value.
 */
export type Use = "number" | "limit" | "condition" | { readonly bits: number };

const NEARLY_64_BITS = 2n ** 64n - 2n ** 53n;

/** A formula, parsed. It can only look up names and do arithmetic. */
export class Expression {
  /** If the formula is a single name, that name. */
  readonly bareName: string | undefined;
  /** If the formula has the form "NAME == FORMULA", its two sides. */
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

  /** Refuses a formula that uses an unknown name. */
  requireNames(known: readonly string[]): this {
    const unknown = this.names.find((name) => !known.includes(name));
    if (unknown === undefined) return this;
    // YAML removes the quotes of a character constant, which then looks like a name.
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
      impossible: (problem, remedy) => {
        throw this.wrong(problem, remedy);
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

  /**
   * The formula's integer value. It is refused if C does not define it, or if earlier releases calculated a different
   * one.
   */
  exactValue(scope: Scope): bigint {
    const { operand, overflow } = this.valueInC(scope);
    if (operand.type && !overflow && scope.isStrict) return operand.value;
    const earlier = this.earlierValue(scope);
    const [{ use }, hadValue] = [this, Number.isInteger(earlier)];
    if (overflow && hadValue && (use === "limit" || use === "condition")) return BigInt(earlier);
    if (overflow === "shift")
      throw this.wrong("shifts by a negative count or past the width of its type", "use a wider type, as in 1UL << 32");
    // C drops a fraction silently. That is accepted only where earlier releases accepted the formula.
    if (!operand.type && !Number.isInteger(hadValue ? Math.trunc(operand.value) : operand.value))
      throw this.wrong(`comes to ${operand.value}`, "it must be a whole number, and must not divide by zero");
    const value = operand.type ? operand.value : BigInt(Math.trunc(operand.value));
    if (Number(value) === earlier) return value;
    const storesSameBits = hadValue && typeof use === "object" && BigInt.asUintN(use.bits, value) === BigInt(earlier);
    if (storesSameBits) return BigInt(earlier);
    if (overflow) throw this.wrong("overflows a signed type in C", "give a number in it the suffix UL");
    if (hadValue && !scope.isStrict && use !== "condition")
      throw this.wrong(
        `is ${value} in C, but earlier releases read it as ${earlier}`,
        chooseMeaning(`write ${earlier}`),
      );
    return value;
  }

  value(scope: Scope): number {
    const exact = this.exactValue(scope);
    // A JavaScript number is exact only to 53 bits. A value near 2^64 is therefore stored as the small negative number
    // that has the same 64 bits.
    const isNearlyFull = typeof this.use === "object" && this.use.bits === 64 && exact > NEARLY_64_BITS;
    const value = Number(isNearlyFull ? BigInt.asIntN(64, exact) : exact);
    if (value >= Number.MIN_SAFE_INTEGER) return value;
    throw this.wrong(`comes to ${exact}, but numbers here are limited to 53 bits`, "give a smaller one");
  }

  private wrong(fault: string, remedy?: string): Mistake {
    const problem = `"${this.text}" ${fault}`;
    return mistakeAt(this.place, remedy === undefined ? problem : { problem, advice: remedy });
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
