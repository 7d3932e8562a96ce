import { type Expression, parseFormula, type Use, type Value } from "./arithmetic";
import { Declarations, typeNamesFor } from "./c/declarations";
import { numberOperand } from "./c/operators";
import type { Dialect } from "./c/type-names";
import { octalFault } from "./earlier/formulas";
import type { Variant } from "./editions";
import { type KeyPath, Mistake } from "./mistake";
import type { Formula } from "./schema";

const MAX_DEPTH = 17;

export function plainValue(number: number): Value {
  return { operand: numberOperand(number), earlier: number };
}

/** The constants and types of one edition, at one block size. A constant keeps the type that C gives its formula. */
export class Constants implements Dialect {
  readonly isStrict: boolean;
  readonly isPacked: boolean;
  readonly typedefs: Readonly<Record<string, string>>;
  readonly names: readonly string[];
  private readonly formulas: Readonly<Record<string, Formula>>;
  private readonly known = new Map<string, Value>();
  private depth = 0;

  constructor(
    values: Variant["values"],
    private readonly blockSize: number,
  ) {
    this.isStrict = values.strict_c === true;
    this.isPacked = values.packed === true;
    this.typedefs = values.typedefs ?? {};
    this.formulas = values.constants ?? {};
    this.names = [...Object.keys(this.formulas), "BLOCK_SIZE"];
  }

  readonly lookUp = (name: string): Value => {
    if (name === "BLOCK_SIZE") return plainValue(this.blockSize);
    if (this.known.has(name)) return this.known.get(name)!;
    const path = ["constants", name];
    if (this.depth >= MAX_DEPTH)
      throw new Mistake(path, { problem: `${name} is defined by itself`, advice: "give it a number" });
    this.depth++;
    try {
      this.known.set(name, this.parse(this.formulas[name]!, path).evaluate(this));
    } finally {
      this.depth--;
    }
    return this.known.get(name)!;
  };

  /** The value of a formula that uses only constants. */
  readonly numberOf = (formula: Formula, path: KeyPath, use?: Use): number =>
    this.parse(formula, path, use).value(this);

  /**
   * Like `numberOf`, for a magic number, a type's code or an index. Earlier releases accepted only a plain number
   * there, and misread octal numbers.
   */
  exactValueOf(formula: Formula, path: KeyPath, use?: Use): bigint {
    const spelling = String(Object.hasOwn(this.formulas, formula) ? this.formulas[formula] : formula);
    const fault = this.isStrict ? undefined : octalFault(spelling);
    if (fault) throw new Mistake(path, fault);
    return this.parse(formula, path, use).exactValue(this);
  }

  private parse(formula: Formula, path: KeyPath, use?: Use): Expression {
    return formulaIn(this, formula, path, use, this.names);
  }
}

/** Parses a formula that may use the dialect's types and the `known` names. */
export function formulaIn(
  dialect: Dialect,
  formula: Formula,
  path: KeyPath,
  use: Use | undefined,
  known: readonly string[],
): Expression {
  const expression = parseFormula(
    formula,
    path,
    (reader) => {
      const { typeIfAny } = new Declarations(reader, typeNamesFor(dialect));
      return () => (known.includes(reader.peek().text) ? undefined : typeIfAny());
    },
    use,
  );
  return expression.requireNames(known);
}
