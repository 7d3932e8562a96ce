/**
 * One possible interpretation of records that disagree, with the evidence for it. Weighing is the last resort: callers
 * use it only for metadata that no checksum verifies, and that is invalid or contradicts the rest of the image.
 */
export interface Reading<Value> {
  readonly value: Value;
  /** True for each witness in favour. A number is a witness that counts as so many, being hard to meet by chance. */
  readonly witnesses: readonly (boolean | number | undefined)[];
  /** Acting on it would discard something that another reading keeps. */
  readonly destroys?: boolean;
}

/** The reading with the most support. On a tie, the first that destroys nothing. */
export function weigh<Value>(readings: readonly [Reading<Value>, ...Reading<Value>[]]): Value;
export function weigh<Value>(readings: readonly Reading<Value>[]): Value | undefined;
export function weigh<Value>(readings: readonly Reading<Value>[]): Value | undefined {
  const support = ({ witnesses, destroys }: Reading<Value>): number =>
    witnesses.reduce<number>((total, witness) => total + Number(witness ?? 0), destroys ? 0 : 0.5);
  return readings.toSorted((a, b) => support(b) - support(a))[0]?.value;
}
