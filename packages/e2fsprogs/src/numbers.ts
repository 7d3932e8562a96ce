// Parses numbers, sizes and times in the way that mke2fs, e2fsck and resize2fs do.
import { parseCount, parsePercent, parseSize, UsageError } from "@inodekit/cli";

const SECTOR_BYTES = 512;

/** Parses a whole number as C does: hexadecimal after 0x, and octal after any other leading 0. */
export function parseCNumber(text: string, what: string, minimum = 0): number {
  if (!/^0\d+$/.test(text)) return parseCount(text, what, minimum);
  if (/[89]/.test(text))
    throw new UsageError(`"${text}" is not a valid ${what}, because a leading 0 means octal; leave out the 0`);
  return parseCount(`0x${BigInt(`0o${text}`).toString(16)}`, what, minimum);
}

/**
 * Parses a percentage as C parses a floating-point number: hexadecimal after 0x, and otherwise decimal, even after a
 * leading 0.
 */
export function parseCPercent(text: string): number {
  const [, whole, fraction = ""] = /^0x([\da-f]+)(?:\.([\da-f]*))?$/i.exec(text) ?? [];
  return whole === undefined ? parsePercent(text) : parseInt(whole + fraction, 16) / 16 ** fraction.length;
}

/**
 * Parses a size, and returns a function that converts it to bytes. A number without a unit is multiplied by `bareUnit`.
 */
export function parseFsSize(text: string): (bareUnit: number) => number {
  const [, digits, unit] = /^(\d+|0x[\da-f]+)([skmgt]?)$/i.exec(text) ?? [];
  if (digits === undefined)
    throw new UsageError(`"${text}" is not a valid size; write a whole number, optionally followed by K, M, G, T or s`);
  const bytes = /s/i.test(unit!) ? SECTOR_BYTES : unit && parseSize(unit, "size");
  const count = parseCNumber(digits, "size");
  return (bareUnit) => count * (bytes || bareUnit);
}

/** Returns the time, in seconds since 1970, from the first of these environment variables that is set. */
export function fakeTime(...variables: string[]): number | undefined {
  const variable = variables.find((name) => process.env[name]);
  // The specification of SOURCE_DATE_EPOCH makes it decimal.
  const parse = variable === "SOURCE_DATE_EPOCH" ? parseCount : parseCNumber;
  return variable === undefined ? undefined : parse(process.env[variable]!, `time in ${variable}`);
}
