import type { Operand } from "./operators";
import { fits, INT, LONG, UNSIGNED, UNSIGNED_LONG } from "./scalars";
import { mistakeAt, type Token } from "./tokens";

const INTEGER = /^(0[xX][\da-fA-F]+|0[bB][01]+|0o[0-7]+|0[0-7]*|[1-9]\d*)([uU]?(?:ll|LL|[lL])?|(?:ll|LL|[lL])[uU])$/;
const FLOATING = /^(?:(?:\d+\.\d*|\.\d+)(?:e[+-]?\d+)?|\d+e[+-]?\d+)$/i;

export function notANumber(text: string): string {
  if (/^0\d*[89]\d*$/.test(text)) return `${text} is not a number in C, where a leading 0 means octal; remove the 0`;
  if (/[_']/.test(text)) return `${text} has separators between its digits, which are not supported; remove them`;
  return `${text} is not a number; write it as in C, such as 511, 0x1ff or 511u`;
}

/** A number's base and suffix allow a list of types. The number gets the first type in that list that can hold it. */
export function numberIn(token: Token): Operand {
  const { text } = token;
  if (FLOATING.test(text)) return { type: undefined, value: Number(text) };
  const [, digits, suffix = ""] = INTEGER.exec(text) ?? [];
  if (digits === undefined) throw mistakeAt(token, notANumber(text));
  const value = BigInt(digits.replace(/^0(?=\d)/, "0o"));
  const [isUnsigned, isLong, isDecimal] = [/u/i.test(suffix), /l/i.test(suffix), !digits.startsWith("0")];
  const candidates = [
    !isLong && !isUnsigned && INT,
    !isLong && (isUnsigned || !isDecimal) && UNSIGNED,
    !isUnsigned && LONG,
    UNSIGNED_LONG,
  ];
  const type = candidates.find((each) => each && fits(value, each));
  if (!type) throw mistakeAt(token, `${text} does not fit in 64 bits; give a smaller number`);
  return { type, value };
}

const ESCAPES: Record<string, number> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 };

function byteOf(piece: string): number {
  if (!piece.startsWith("\\")) return piece.charCodeAt(0) < 128 ? piece.charCodeAt(0) : NaN;
  const escape = piece.slice(1);
  if (escape.startsWith("x")) return parseInt(escape.slice(1), 16);
  if (/^[0-7]/.test(escape)) return parseInt(escape, 8);
  return "\\'\"?".includes(escape) ? escape.charCodeAt(0) : (ESCAPES[escape] ?? NaN);
}

/**
 * A single character is a signed char. Several characters make an int, with the first character in the highest
 * position.
 */
export function characterIn(token: Token): Operand {
  const bytes = (token.text.slice(1, -1).match(/\\x[\da-fA-F]*|\\[0-7]{1,3}|\\?[^]/g) ?? []).map(byteOf);
  if (bytes.length === 0 || bytes.length > 4 || !bytes.every((byte) => byte < 256))
    throw mistakeAt(
      token,
      `the character constant ${token.text} is not 1 to 4 ASCII characters or escapes; write a number`,
    );
  const joined = bytes.reduce((high, byte) => (high << 8n) | BigInt(byte), 0n);
  return { type: INT, value: BigInt.asIntN(bytes.length === 1 ? 8 : 32, joined) };
}
