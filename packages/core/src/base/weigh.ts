/**
 * A file system records most facts several times over. Where the records disagree, none is believed on its own: each
 * possible reading lists the witnesses that support it, and `weigh` chooses. Its callers are the folder
 * `repair/evidence`, for all formats, and ext's `superblock-copies` and `group-places`.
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
