// What the three programs read alike.
import { parseCount, parseSize, UsageError } from "@inodekit/cli";

const SECTOR_BYTES = 512;

/** A number with a unit is bytes; a bare one counts `bareUnit`s. */
export function parseFsSize(text: string): (bareUnit: number) => number {
  const [, digits, unit] = /^(\d+|0x[\da-f]+)([skmgt]?)$/i.exec(text) ?? [];
  if (digits === undefined)
    throw new UsageError(`"${text}" is not a valid size; write a whole number, perhaps with K, M, G, T or s`);
  const bytes = /s/i.test(unit!) ? SECTOR_BYTES : unit && parseSize(unit, "size");
  return (bareUnit) => Number(digits) * (bytes || bareUnit);
}

/** Seconds since 1970, from the first of these variables that is set. */
export function fakeTime(...variables: string[]): number | undefined {
  const variable = variables.find((name) => process.env[name]);
  return variable === undefined ? undefined : parseCount(process.env[variable]!, `time in ${variable}`);
}
