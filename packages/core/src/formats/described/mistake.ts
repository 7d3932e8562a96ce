import { listed } from "../../base/quantities";

/** The keys that lead to a value in a description. */
export type KeyPath = readonly (string | number)[];

/** Something wrong in a description. Whoever read the file knows its line. */
export class Mistake extends Error {
  constructor(
    readonly path: KeyPath,
    message: string,
    /** Counted from the value's first line, if it has several. */
    readonly lineWithin = 0,
  ) {
    super(message);
  }
}

function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let at = 0; at < a.length; at++) {
    const above = row;
    row = [at + 1];
    for (let other = 0; other < b.length; other++)
      row.push(Math.min(row[other]! + 1, above[other + 1]! + 1, above[other]! + Number(a[at] !== b[other])));
  }
  return row[b.length]!;
}

const MOST_OFFERED = 24;

/** What would do in place of a word: the nearest choice if one is near, or else the choices. */
export function advice(word: string, choices: readonly string[]): string {
  const from = (choice: string): number => distance(word.slice(0, 100).toLowerCase(), choice.toLowerCase());
  const [nearest] = choices.toSorted((a, b) => from(a) - from(b));
  if (nearest === undefined) return "leave it out";
  if (from(nearest) <= Math.max(2, word.length / 3) && from(nearest) < word.length) return `did you mean ${nearest}?`;
  return `use ${listed(choices.slice(0, MOST_OFFERED), "or")}`;
}
