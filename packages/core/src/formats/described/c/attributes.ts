import { isPowerOfTwo } from "../../../base/quantities";
import type { Attributes } from "./layout";
import { mistakeAt, type Token, type TokenReader } from "./tokens";

const WITHOUT_EFFECT_ON_LAYOUT = ["unused", "used", "deprecated", "may_alias", "nonstring", "designated_init"];
/** The alignment that `aligned` requests if it has no argument. */
const LARGEST_ALIGNMENT = 16;
const MAX_ALIGNMENT = 65_536;

export function isAttribute({ text }: Token): boolean {
  return text === "__attribute__" || text === "__attribute";
}

export function requireAlignment(token: Token, bytes: number): number {
  if (isPowerOfTwo(bytes, 1, MAX_ALIGNMENT)) return bytes;
  throw mistakeAt(token, `${token.text} needs a power of two up to ${MAX_ALIGNMENT}, not ${bytes}`);
}

/** Reads any `__attribute__((...))` that come next, and adds them to `attributes`. */
export function readAttributes(reader: TokenReader, readNumber: () => number, attributes: Attributes = {}): Attributes {
  while (isAttribute(reader.peek())) {
    reader.next();
    reader.expect("(");
    reader.expect("(");
    do {
      if (reader.peek().kind !== "name") continue;
      const token = reader.next();
      const name = token.text.replace(/^_+|_+$/g, "");
      if (name === "packed") attributes.isPacked = true;
      else if (name === "aligned") {
        const hasNumber = reader.accept("(");
        const bytes = hasNumber ? requireAlignment(token, readNumber()) : LARGEST_ALIGNMENT;
        if (hasNumber) reader.expect(")");
        if ((attributes.aligned ?? bytes) !== bytes) throw mistakeAt(token, "there are two alignments here; keep one");
        attributes.aligned = bytes;
      } else if (!WITHOUT_EFFECT_ON_LAYOUT.includes(name))
        throw mistakeAt(
          token,
          `the attribute ${name} is not supported; use packed, aligned, or "@ OFFSET" after a field`,
        );
      else if (reader.peek().text === "(") reader.skipParentheses();
    } while (reader.accept(","));
    reader.expect(")");
    reader.expect(")");
  }
  return attributes;
}
