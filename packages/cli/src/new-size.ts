import { parseSize } from "./sizes";
import { UsageError } from "./usage-error";

const ADJUSTMENTS: Record<string, (size: number, amount: number) => number> = {
  "": (_, amount) => amount,
  "+": (size, amount) => size + amount,
  "-": (size, amount) => Math.max(0, size - amount),
  "<": Math.min,
  ">": Math.max,
  "/": (size, amount) => size - (size % amount),
  "%": (size, amount) => Math.ceil(size / amount) * amount,
};

/** Parses `[+-<>/%]SIZE` into a function that computes the new size from the old size. SIZE is in units of `unit` bytes. */
export function parseNewSize(text: string): (size: number, unit?: number) => number {
  const [, operator = "", rest = ""] = /^\s*([-+<>/%]?)(.*)$/s.exec(text) ?? [];
  const amount = parseSize(rest, "size");
  if (amount === 0 && (operator === "/" || operator === "%"))
    throw new UsageError("a size cannot be rounded to a multiple of 0");
  return (size, unit = 1) => ADJUSTMENTS[operator]!(size, amount * unit);
}
