import { listed } from "../../base/quantities";
import { nearestWord } from "../../base/spelling";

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

const MOST_OFFERED = 24;

/** What would do in place of a word: the nearest choice if one is near, or else the choices. */
export function advice(word: string, choices: readonly string[]): string {
  if (choices.length === 0) return "leave it out";
  const nearest = nearestWord(word, choices);
  if (nearest !== undefined) return `did you mean ${nearest}?`;
  return `use ${listed(choices.slice(0, MOST_OFFERED), "or")}`;
}
