import { counted, roundUp } from "../../base/quantities";
import { advice, type KeyPath, Mistake } from "./mistake";
import type { Formula } from "./schema";
import type jsep from "jsep";

/** A formula, parsed. It can only look up names and do arithmetic. */
export interface Expression {
  readonly text: string;
  readonly path: KeyPath;
  readonly names: readonly string[];
  /** The one name that it consists of, if so. */
  readonly bareName?: string | undefined;
  /** Of "NAME == FORMULA". */
  readonly equates?: { readonly name: string; readonly to: Expression } | undefined;
  value(lookUp: (name: string) => number): number;
}

/** Division is C's, except within `ceil` and `floor`. */
type Evaluate = (lookUp: (name: string) => number) => number;
type Operator = (a: number, b: number) => number | boolean;

const OPERATORS = new Map<string, Operator>([
  ["+", (a, b) => a + b],
  ["-", (a, b) => a - b],
  ["*", (a, b) => a * b],
  ["/", (a, b) => Math.trunc(a / b)],
  ["%", (a, b) => a % b],
  ["<<", (a, b) => a * 2 ** b],
  [">>", (a, b) => Math.floor(a / 2 ** b)],
  ["&", (a, b) => (a & b) >>> 0],
  ["|", (a, b) => (a | b) >>> 0],
  ["==", (a, b) => a === b],
  ["!=", (a, b) => a !== b],
  ["<", (a, b) => a < b],
  ["<=", (a, b) => a <= b],
  [">", (a, b) => a > b],
  [">=", (a, b) => a >= b],
]);

const FUNCTIONS = new Map<string, (...values: number[]) => number>([
  ["ceil", (value) => Math.ceil(value)],
  ["floor", (value) => Math.floor(value)],
  ["min", (a, b) => Math.min(a, b)],
  ["max", (a, b) => Math.max(a, b)],
  ["round_up", (value, step) => roundUp(value, step)],
]);

function nameOf(node: jsep.Expression): string | undefined {
  if (node.type === "Identifier") return (node as jsep.Identifier).name;
  const { object, property, computed } = node as jsep.MemberExpression;
  const isPlain = node.type === "MemberExpression" && !computed && object.type === "Identifier";
  return isPlain ? `${nameOf(object)}.${nameOf(property)}` : undefined;
}

function build(top: jsep.Expression, text: string, path: KeyPath): Expression {
  const names: string[] = [];
  const wrong = (fault: string): Mistake => new Mistake(path, `"${text}" ${fault}`);
  const compile = (node: jsep.CoreExpression, isExact = false): Evaluate => {
    const part = (child: jsep.Expression, exactly = isExact): Evaluate =>
      compile(child as jsep.CoreExpression, exactly);
    const name = nameOf(node);
    if (name !== undefined) {
      names.push(name);
      return (lookUp) => lookUp(name);
    }
    if (node.type === "Literal" && typeof node.value === "number") return () => node.value as number;
    if (node.type === "UnaryExpression" && ["-", "!"].includes(node.operator)) {
      const argument = part(node.argument);
      return (lookUp) => (node.operator === "-" ? 0 - argument(lookUp) : Number(!argument(lookUp)));
    }
    if (node.type === "ConditionalExpression") {
      const [test, yes, no] = [part(node.test), part(node.consequent), part(node.alternate)];
      return (lookUp) => (test(lookUp) ? yes(lookUp) : no(lookUp));
    }
    if (node.type === "CallExpression") {
      const callee = nameOf(node.callee) ?? "";
      const call = FUNCTIONS.get(callee);
      if (!call) throw wrong(`calls ${callee}, which is no function; ${advice(callee, [...FUNCTIONS.keys()])}`);
      if (node.arguments.length !== call.length) throw wrong(`must give ${callee} ${counted(call.length, "value")}`);
      const values = node.arguments.map((each) => part(each, call.length === 1));
      return (lookUp) => call(...values.map((each) => each(lookUp)));
    }
    if (node.type !== "BinaryExpression")
      throw wrong("is no formula; use whole numbers, names, + - * / % and comparisons");
    const [{ operator }, left, right] = [node, part(node.left), part(node.right)];
    if (operator === "&&") return (lookUp) => Number(Boolean(left(lookUp) && right(lookUp)));
    if (operator === "||") return (lookUp) => Number(Boolean(left(lookUp) || right(lookUp)));
    const apply = operator === "/" && isExact ? (a: number, b: number) => a / b : OPERATORS.get(operator);
    if (!apply)
      throw wrong(`has the unknown operator ${operator}; use one of ${[...OPERATORS.keys()].join(" ")} && ||`);
    return (lookUp) => {
      const [a, b] = [left(lookUp), right(lookUp)];
      if (b === 0 && "/%".includes(operator)) throw wrong("divides by zero; give what it divides by a value");
      return Number(apply(a, b));
    };
  };
  const evaluate = compile(top as jsep.CoreExpression);
  const { operator, left, right } = top as jsep.BinaryExpression;
  const equated = operator === "==" ? nameOf(left) : undefined;
  return {
    text,
    path,
    names,
    bareName: nameOf(top),
    equates: equated === undefined ? undefined : { name: equated, to: build(right, text, path) },
    value(lookUp) {
      const value = evaluate(lookUp);
      if (!Number.isInteger(value)) throw wrong(`comes to ${value}; it must be a whole number, and divide by no zero`);
      return value;
    },
  };
}

export function parseFormula(formula: Formula, path: KeyPath): Expression {
  const text = String(formula)
    .trim()
    .replace(/\b0[0-7]+\b/g, (octal) => String(parseInt(octal, 8)));
  if (/^\d+$/.test(text)) return { text, path, names: [], value: () => Number(text) };
  if (/^[a-z_]\w*$/i.test(text)) return { text, path, names: [text], bareName: text, value: (lookUp) => lookUp(text) };
  const parse = require("jsep") as typeof jsep;
  const decimal = text.replace(/\b0x[\da-f]+\b/gi, (digits) => String(Number(digits)));
  let top: jsep.Expression;
  try {
    top = parse(decimal);
  } catch (error) {
    throw new Mistake(path, `"${text}" is no formula: ${(error as Error).message.toLowerCase()}`);
  }
  return build(top, text, path);
}

/** Refuses a formula that has a name beyond those known. */
export function requireNames(expression: Expression, known: readonly string[]): Expression {
  const unknown = expression.names.find((name) => !known.includes(name));
  if (unknown === undefined) return expression;
  throw new Mistake(expression.path, `no field or constant is called ${unknown}; ${advice(unknown, known)}`);
}
