import { fits, INT, LONG, promoted, type Scalar, UNSIGNED, UNSIGNED_LONG, wrapped } from "./scalars";

interface Integer {
  /** One of the four types that `promoted` returns. */
  readonly type: Scalar;
  readonly value: bigint;
  /**
   * Set for a field of the image. Arithmetic on it is done in `long`, whatever its type, so that a formula for the
   * image's geometry cannot wrap around at 32 bits. Comparisons and bit operations use its own type.
   */
  readonly isField?: boolean | undefined;
}

/** A `double`. */
interface Floating {
  readonly type: undefined;
  readonly value: number;
}

export type Operand = Integer | Floating;

/**
 * A result that C does not define. GCC keeps the low bits of a "signed" overflow, but has no rule for a "shift" past
 * the width.
 */
export type Overflow = "signed" | "shift";

/** What an operator reports instead of, or beside, its result. */
export interface Faults {
  /** The result overflowed. The operator continues with the bits that fit. */
  overflow(kind: Overflow): void;
  /**
   * There is no result. If this call returns, as it does in a branch that is not taken, the operator continues with 0.
   */
  impossible(problem: string, advice?: string): void;
}

export function truth(holds: boolean): Operand {
  return { type: INT, value: BigInt(holds) };
}

export function isTrue({ value }: Operand): boolean {
  return Number(value) !== 0;
}

/** A `long` if the number is whole and exact, and otherwise a `double`. */
export function numberOperand(value: number): Operand {
  return Number.isSafeInteger(value) ? { type: LONG, value: BigInt(value) } : { type: undefined, value };
}

/** C's usual arithmetic conversions: the wider type is used, or the unsigned type if the widths are equal. */
function commonType(a: Scalar, b: Scalar): Scalar {
  if (a.size !== b.size) return a.size > b.size ? a : b;
  return a.isSigned && b.isSigned ? a : a.size === 4 ? UNSIGNED : UNSIGNED_LONG;
}

/** One branch of a conditional expression, in the type that it shares with the other branch. */
export function inCommonType(taken: Operand, other: Operand): Operand {
  if (!taken.type || !other.type) return { type: undefined, value: Number(taken.value) };
  const isField = taken.isField || other.isField;
  const type = isField ? LONG : commonType(taken.type, other.type);
  return { type, value: wrapped(taken.value, type) };
}

export function cast(operand: Operand, to: Scalar, faults: Faults): Operand {
  const type = promoted(to);
  if (to.isBoolean) return truth(isTrue(operand));
  if (operand.type) return { type, value: wrapped(operand.value, to) };
  const value = Number.isFinite(operand.value) ? BigInt(Math.trunc(operand.value)) : undefined;
  if (value === undefined || !fits(value, to))
    faults.impossible(`casts ${operand.value} to a type that cannot hold it`);
  return { type, value: wrapped(value ?? 0n, to) };
}

function result(exact: bigint, type: Scalar, faults: Faults): Integer {
  if (type.isSigned && !fits(exact, type)) faults.overflow("signed");
  return { type, value: wrapped(exact, type) };
}

function widened(operand: Integer): Integer {
  return operand.isField ? { type: LONG, value: operand.value } : operand;
}

export function applyUnary(operator: string, operand: Operand, faults: Faults): Operand {
  if (operator === "!") return truth(!isTrue(operand));
  if (operator === "+") return operand;
  if (!operand.type) {
    if (operator === "~") faults.impossible("applies ~ to a number that is not an integer");
    return { type: undefined, value: 0 - operand.value };
  }
  if (operator === "~") return { ...operand, value: wrapped(~operand.value, operand.type) };
  return result(-operand.value, widened(operand).type, faults);
}

const COMPARISONS: Record<string, (a: bigint | number, b: bigint | number) => boolean> = {
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

const BITWISE: Record<string, (a: bigint, b: bigint) => bigint> = {
  "&": (a, b) => a & b,
  "|": (a, b) => a | b,
  "^": (a, b) => a ^ b,
};

const ARITHMETIC: Record<string, (a: bigint, b: bigint) => bigint> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
};

/**
 * C defines only the first four operators for a `double`. The others are needed for the exact quotients within `ceil`
 * and `floor`.
 */
export const FLOATING: Record<string, (a: number, b: number) => number> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
  "<<": (a, b) => a * 2 ** b,
  ">>": (a, b) => Math.floor(a / 2 ** b),
};

export function compare(operator: string, a: bigint | number, b: bigint | number): boolean | undefined {
  return COMPARISONS[operator]?.(a, b);
}

function shift(operator: string, left: Integer, right: Integer, faults: Faults): Integer {
  const type = operator === "<<" && (left.isField || right.isField) ? LONG : widened(left).type;
  if (right.value >= 0n && right.value < 8 * type.size)
    return result(operator === "<<" ? left.value << right.value : left.value >> right.value, type, faults);
  faults.overflow("shift");
  return { type, value: 0n };
}

function applyToIntegers(operator: string, left: Integer, right: Integer, faults: Faults): Operand {
  if (operator === "<<" || operator === ">>") return shift(operator, left, right, faults);
  const arithmetic = ARITHMETIC[operator];
  const type = arithmetic ? commonType(widened(left).type, widened(right).type) : commonType(left.type, right.type);
  const [a, b] = [wrapped(left.value, type), wrapped(right.value, type)];
  const bitwise = BITWISE[operator];
  if (bitwise) return { type, value: bitwise(a, b), isField: left.isField || right.isField };
  if (!arithmetic) return truth(compare(operator, a, b)!);
  return result(b === 0n && "/%".includes(operator) ? 0n : arithmetic(a, b), type, faults);
}

/** Any binary operator but `&&` and `||`. */
export function applyBinary(operator: string, left: Operand, right: Operand, faults: Faults): Operand {
  if ("/%".includes(operator) && !isTrue(right)) faults.impossible("divides by zero", "give the divisor another value");
  if (left.type && right.type) return applyToIntegers(operator, left, right, faults);
  const [a, b] = [Number(left.value), Number(right.value)];
  const floating = FLOATING[operator];
  if (floating) return { type: undefined, value: floating(a, b) };
  if (!BITWISE[operator]) return truth(compare(operator, a, b)!);
  const whole = (operand: Operand): Integer => (operand.type ? operand : (cast(operand, LONG, faults) as Integer));
  return applyToIntegers(operator, whole(left), whole(right), faults);
}
