// Chooses between records that disagree, by adding up the evidence for each possible answer.
//
// Weighing is the last resort. Callers use it only for metadata that no checksum verifies, and that is invalid or
// contradicts the rest of the image.
import { sum } from "./quantities";
import type { Statement } from "./statement";

/** One piece of evidence. `wording/evidence.ts` lists them all. */
export interface Clue {
  readonly name: string;
  /** States the evidence as a fact, for the case that it holds. */
  readonly text: string;
  /** Undefined if the image offers no way to test it. */
  readonly holds: boolean | undefined;
  /** Most evidence has weight 1. Evidence that damage is unlikely to produce by chance has more. */
  readonly weight: number;
}

/** One possible answer to a question, with the evidence that would support it. */
export interface Reading<Value> {
  readonly value: Value;
  readonly evidence: readonly Clue[];
  /** Acting on this answer would discard something that another answer keeps. */
  readonly destroys?: boolean;
}

/** The record of a choice, which is kept only to explain the choice to the user. */
export interface Decision {
  readonly question: Statement;
  /** The chosen answer comes first, and the others follow in order of support. */
  readonly answers: readonly Reading<Statement>[];
}

/** This is less than the weight of an ordinary clue, so that it cannot outweigh one. */
const BONUS_FOR_KEEPING_DATA = 0.5;

/** The total weight of the clues that hold. */
export function weightOf(evidence: readonly Clue[]): number {
  return sum(evidence, ({ holds, weight }) => (holds ? weight : 0));
}

/** The total weight of the clues, or 0 if any of them was tested and does not hold. */
export function unanimousWeightOf(evidence: readonly Clue[]): number {
  return evidence.some(({ holds }) => holds === false) ? 0 : weightOf(evidence);
}

function ranked<Value>(readings: readonly Reading<Value>[]): Reading<Value>[] {
  const support = ({ evidence, destroys }: Reading<Value>): number =>
    weightOf(evidence) + (destroys ? 0 : BONUS_FOR_KEEPING_DATA);
  return readings.toSorted((a, b) => support(b) - support(a));
}

/** Returns the answer with the most support. On a tie, it returns the first answer that destroys nothing. */
export function weigh<Value>(readings: readonly [Reading<Value>, ...Reading<Value>[]]): Value;
export function weigh<Value>(readings: readonly Reading<Value>[]): Value | undefined;
export function weigh<Value>(readings: readonly Reading<Value>[]): Value | undefined {
  return ranked(readings)[0]?.value;
}

/** An answer, with the record of how it was chosen if there was a choice. */
export interface Decided<Value> {
  readonly value: Value;
  readonly decision?: Decision | undefined;
}

/** Chooses as `weigh` does, and also records the choice. There must be at least one reading. */
export function decide<Value>(
  question: Statement,
  readings: readonly Reading<Value>[],
  describe: (value: Value) => Statement,
): Decided<Value> {
  const order = ranked(readings);
  const answers = order.map((reading) => ({ ...reading, value: describe(reading.value) }));
  return { value: order[0]!.value, decision: { question, answers } };
}

/** Records a choice that a rule made, with no other answer to compare. */
export function decisionByRule(question: Statement, answer: Statement, evidence: readonly Clue[]): Decision {
  return { question, answers: [{ value: answer, evidence }] };
}
