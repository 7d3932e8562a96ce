// earlier/: how earlier releases interpreted a description, where that differs from C. Images may have been made with
// the earlier meaning. So if the two meanings differ, the description is refused until its author chooses one.
import type { Node } from "../c/expression";
import { compare, FLOATING } from "../c/operators";

/** The end of every message about a change of meaning. */
export function chooseMeaning(toKeep: string): string {
  return `add strict_c: true for the meaning in C, or ${toKeep} for an image that was made with the other`;
}

/** A number with a leading zero, which earlier releases read as decimal everywhere but in a formula. */
export function octalFault(text: string): string | undefined {
  if (!/^[+-]?0[0-7]+$/.test(text) || parseInt(text, 8) === Number(text)) return undefined;
  const meanings = `${text} is octal in C, which is ${parseInt(text, 8)}, but earlier releases read it as ${Number(text)}`;
  return `${meanings}; ${chooseMeaning(`write ${Number(text)}`)}`;
}

const PLAIN_NUMBER = /^(?:0x[\da-f]+|[\d.]+(?:e[+-]?\d+)?)$/i;

/** Any digits after a leading zero were taken for octal, even those of a fraction, so 0.05 was 0.5. */
function literalValue(text: string): number {
  return PLAIN_NUMBER.test(text) ? Number(text.replace(/\b0[0-7]+\b/g, (octal) => String(parseInt(octal, 8)))) : NaN;
}

function applyBinary(operator: string, a: number, b: number, isExact: boolean): number {
  if (Number.isNaN(a) || Number.isNaN(b) || operator === "^") return NaN;
  if (operator === "&") return (a & b) >>> 0;
  if (operator === "|") return (a | b) >>> 0;
  if (operator === "/" && !isExact) return Math.trunc(a / b);
  return FLOATING[operator]?.(a, b) ?? Number(compare(operator, a, b));
}

/**
 * The value that earlier releases gave a formula, or NaN if they refused it. They had no types: arithmetic was exact,
 * division always truncated, and `&` and `|` gave 32 unsigned bits.
 */
export function earlierValue(node: Node, lookUp: (name: string) => number, isExact = false): number {
  const valueOf = (child: Node): number => earlierValue(child, lookUp, isExact);
  const choose = (test: Node, yes: () => number, no: () => number): number => {
    const value = valueOf(test);
    return Number.isNaN(value) ? NaN : value === 0 ? no() : yes();
  };
  const truthOf = (child: Node): number => Math.abs(Math.sign(valueOf(child)));
  switch (node.kind) {
    case "literal":
      return literalValue(node.text);
    case "name":
      return lookUp(node.name);
    case "cast":
      return NaN;
    case "unary":
      return node.operator === "-"
        ? 0 - valueOf(node.argument)
        : node.operator === "!"
          ? 1 - truthOf(node.argument)
          : NaN;
    case "conditional":
      return choose(
        node.test,
        () => valueOf(node.yes),
        () => valueOf(node.no),
      );
    case "call":
      return node.call(...node.values.map((each) => earlierValue(each, lookUp, node.values.length === 1)));
    case "binary": {
      const { operator, left, right } = node;
      if (operator === "&&")
        return choose(
          left,
          () => truthOf(right),
          () => 0,
        );
      if (operator === "||")
        return choose(
          left,
          () => 1,
          () => truthOf(right),
        );
      return applyBinary(operator, valueOf(left), valueOf(right), isExact);
    }
  }
}
