import { listed } from "../../base/quantities";
import { nearestWord } from "../../base/spelling";

/** The keys that lead to a value in a description. */
export type KeyPath = readonly (string | number)[];

/** A mistake in a description. The code that read the file turns `path` into a line number. */
export class Mistake extends Error {
  /** The message without the advice, where the two were given separately. A finding quotes this text. */
  readonly problem: string;

  constructor(
    readonly path: KeyPath,
    text: MistakeText,
    /** The line within a value that has several lines, counted from 0. */
    readonly lineWithin = 0,
  ) {
    super(typeof text === "string" ? text : `${text.problem}; ${text.advice}`);
    this.problem = typeof text === "string" ? text : text.problem;
  }
}

export type MistakeText = string | { readonly problem: string; readonly advice: string };

const MAX_OFFERED = 24;

/** The advice for an unknown word: the nearest choice if one is similar, or else the list of choices. */
export function advice(word: string, choices: readonly string[]): string {
  if (choices.length === 0) return "leave it out";
  const nearest = nearestWord(word, choices);
  if (nearest !== undefined) return `did you mean ${nearest}?`;
  return `use ${listed(choices.slice(0, MAX_OFFERED), "or")}`;
}
