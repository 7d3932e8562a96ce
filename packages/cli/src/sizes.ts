import { UsageError } from "./usage-error";

const PREFIXES = "kmgtpe";

/** Parses a size as coreutils does, ignoring case: K and KiB mean 1024, and KB means 1000. Part of a byte rounds up. */
export function parseSize(text: string, noun: string): number {
  const match = /^(?:(\d+)(?:\.(\d*))?|\.(\d+))?(?:([kmgtpe])(ib|b)?|b)?$/i.exec(text.trim());
  const [, whole, fractionAfterWhole, bareFraction, prefix, suffix] = match ?? [];
  const fraction = fractionAfterWhole ?? bareFraction ?? "";
  if (!match || (whole === undefined && fraction === "" && !prefix) || (!prefix && /[1-9]/.test(fraction))) {
    throw new UsageError(`"${text}" is not a valid ${noun}; write bytes, or a size such as 4K, 64M, 64MB or 1.5G`);
  }
  const unit =
    (suffix?.toLowerCase() === "b" ? 1000n : 1024n) ** BigInt(prefix ? PREFIXES.indexOf(prefix.toLowerCase()) + 1 : 0);
  const scale = 10n ** BigInt(fraction.length);
  const bytes = (BigInt((whole ?? "") + fraction || "1") * unit + scale - 1n) / scale;
  if (bytes > Number.MAX_SAFE_INTEGER) throw new UsageError(`the ${noun} ${text} is too large; the limit is 8 PiB`);
  return Number(bytes);
}

/** Parses a whole number, in decimal or, after 0x, in hexadecimal. */
export function parseCount(text: string, noun: string, minimum = 0): number {
  const count = /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : NaN;
  if (!Number.isSafeInteger(count) || count < minimum) {
    throw new UsageError(`"${text}" is not a valid ${noun}; write a whole number from ${minimum} up`);
  }
  return count;
}

export function parsePercent(text: string): number {
  if (!/^(\d{1,6}(\.\d*)?|\.\d+)%?$/.test(text))
    throw new UsageError(`"${text}" is not a valid percentage; write one such as 5 or 0.5`);
  return parseFloat(text);
}

export function ifGiven<Result>(text: string | undefined, parse: (text: string) => Result): Result | undefined {
  return text === undefined ? undefined : parse(text);
}

/** Formats a size as `ls -h` does, for example "4.0K" or "12M". */
export function shortSize(bytes: number): string {
  if (bytes < 1024) return String(bytes);
  let power = 1;
  while (Math.ceil(bytes / 1024 ** power) >= 1024) power++;
  const tenths = Math.ceil((bytes / 1024 ** power) * 10) / 10;
  return (tenths < 10 ? tenths.toFixed(1) : String(Math.ceil(tenths))) + PREFIXES.charAt(power - 1).toUpperCase();
}
