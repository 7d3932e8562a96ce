import type { Node } from "./expression";
import {
  applyBinary,
  applyUnary,
  cast,
  type Faults,
  inCommonType,
  isTrue,
  numberOperand,
  type Operand,
  truth,
} from "./operators";

/**
 * Returns the value of a name. In a branch that is not taken, only the type matters, so the value need not be worked
 * out.
 */
export type LookUp = (name: string, isTaken: boolean) => Operand;

const NOT_TAKEN: Faults = { overflow() {}, impossible() {} };

/** Evaluates an expression as C does, except that division is exact within `ceil` and `floor`. */
export function evaluate(node: Node, lookUp: LookUp, faults: Faults, isExact = false): Operand {
  const valueOf = (child: Node): Operand => evaluate(child, lookUp, faults, isExact);
  switch (node.kind) {
    case "literal":
      return node.operand;
    case "name":
      return lookUp(node.name, faults !== NOT_TAKEN);
    case "unary":
      return applyUnary(node.operator, valueOf(node.argument), faults);
    case "cast":
      return cast(valueOf(node.argument), node.type, faults);
    case "conditional": {
      const [taken, other] = isTrue(valueOf(node.test)) ? [node.yes, node.no] : [node.no, node.yes];
      return inCommonType(valueOf(taken), evaluate(other, lookUp, NOT_TAKEN, isExact));
    }
    case "call": {
      const values = node.values.map((each) => evaluate(each, lookUp, faults, node.values.length === 1));
      return numberOperand(node.call(...values.map(({ value }) => Number(value))));
    }
    case "binary": {
      const [{ operator }, left] = [node, valueOf(node.left)];
      if (operator === "&&") return truth(isTrue(left) && isTrue(valueOf(node.right)));
      if (operator === "||") return truth(isTrue(left) || isTrue(valueOf(node.right)));
      const dividend = isExact && operator === "/" ? { type: undefined, value: Number(left.value) } : left;
      return applyBinary(operator, dividend, valueOf(node.right), faults);
    }
  }
}
