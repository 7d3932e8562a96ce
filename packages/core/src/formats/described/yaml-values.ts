// The places where YAML would change a number or a piece of C before the description is read.
import type { Document, Node, Pair, Scalar } from "yaml";
import { notANumber } from "./c/literals";
import { octalFault } from "./earlier/formulas";

// The library is loaded only for a user's description, so that the other formats start quickly.
export const yaml = (): typeof import("yaml") => require("yaml") as typeof import("yaml");

/** Makes the error for a fault at an offset in the text. */
type Refuse = (offset: number, message: string) => Error;

function keysAbove(ancestors: readonly unknown[]): string[] {
  const { isPair, isScalar } = yaml();
  return ancestors.flatMap((each) => (isPair(each) && isScalar(each.key) ? String(each.key.value) : []));
}

/** The value of a scalar that YAML takes for a number. It stays text where a JavaScript number would lose something. */
function numberIn(node: Scalar, keys: readonly string[], isStrict: boolean, refuse: Refuse): number | string {
  const source = node.source ?? "";
  const isOctal = /^[+-]?0\d+$/.test(source);
  if (isOctal) {
    const fault = /[89]/.test(source) ? notANumber(source) : isStrict ? undefined : octalFault(source);
    if (fault) throw refuse(node.range![0], fault);
  }
  const value = isOctal ? parseInt(source, 8) : Number(node.value);
  const isLarge = (isOctal || typeof node.value === "bigint") && !Number.isSafeInteger(value);
  // A constant's spelling gives its type: 0xffffffff is an unsigned int, but 4294967295 is a long.
  const isTypedBySpelling =
    keys.at(-2) === "constants" &&
    (typeof node.value === "bigint" ? source.startsWith("0") && value >= 2 ** 31 : !node.anchor);
  return isLarge || isTypedBySpelling ? source : value;
}

/**
 * YAML joins the lines of any scalar but a literal block, after which a // comment would hide the fields that follow
 * it.
 */
function requireUnjoinedComments(node: Scalar, text: string, refuse: Refuse): void {
  const [start, end] = node.range!;
  const lines = text
    .slice(start, end)
    .split("\n")
    .map((line) => line.trim());
  const joined = String(node.value)
    .split("\n")
    .map((line) => /\/\/.*/.exec(line.replace(/\/\*.*?\*\//g, ""))?.[0] ?? "");
  const hidden = lines.slice(1).find((line, index) => {
    const code = line.replace(/\/\/.*|["']$/, "").trim();
    return lines[index]!.includes("//") && code !== "" && joined.some((comment) => comment.includes(` ${code}`));
  });
  if (hidden !== undefined && node.type !== "BLOCK_LITERAL")
    throw refuse(start, `YAML joins these lines, so a // comment hides "${hidden}"; start them with fields: |`);
}

/** Outside a block or quotes, a directive is a comment to YAML. */
function requireNoLostDirective({ key, value }: Pair, text: string, refuse: Refuse): void {
  const [from, node] = [(key as Node).range?.[1], value as Node | null];
  if (from === undefined || !node?.range) return;
  const written = text.slice(from, node.range[2]);
  const kept = JSON.stringify(node);
  const lost = [/#pragma pack/, /#if(?=[^]*#endif)/]
    .map((directive) => directive.exec(written))
    .find((match) => match && !kept.includes(match[0]) && (match[0] === "#if" || !/\bpacked:\s*true/.test(text)));
  if (lost)
    throw refuse(from + lost.index, `YAML takes ${lost[0]} for a comment here; start the fields with fields: |`);
}

/** Gives each number in a document its meaning in C, and refuses what YAML and C would read differently. */
export function readValuesAsC(document: Document, text: string, refuse: Refuse): void {
  const isStrict = document.get("strict_c") === true;
  yaml().visit(document, {
    Pair(_, pair) {
      if (keysAbove([pair])[0] === "fields") requireNoLostDirective(pair, text, refuse);
    },
    Scalar(role, node, ancestors) {
      const keys = role === "key" ? [] : keysAbove(ancestors);
      if (node.tag === "!") throw refuse(node.range![0], 'YAML drops a leading "!"; put the formula in double quotes');
      if (typeof node.value === "bigint" || typeof node.value === "number")
        node.value = numberIn(node, keys, isStrict, refuse);
      else if (keys.at(-1) === "fields") requireUnjoinedComments(node, text, refuse);
    },
  });
}
