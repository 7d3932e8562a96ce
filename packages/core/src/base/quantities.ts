export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

export function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}

export function clamp(value: number, min: number, max: number): number {
  return Math.max(min, Math.min(max, value));
}

export function sum<T>(items: Iterable<T>, amount: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += amount(item);
  return total;
}

export function counted(count: number, singular: string, plural = `${singular}s`): string {
  return `${count} ${count === 1 ? singular : plural}`;
}

/** "a", "a or b", "a, b or c". */
export function listed(items: readonly (string | number)[], conjunction: string): string {
  return items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} ${conjunction} ${items.at(-1)}`;
}

/** Rounded for reading: "1.5 MiB". */
export function roughSize(bytes: number): string {
  if (bytes < KIB) return counted(bytes, "byte");
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length);
  return `${Number((bytes / KIB ** power).toFixed(1))} ${UNITS[power - 1]}`;
}

/** An exact size, for stating a limit: "262144 bytes (256 KiB)". */
export function exactSize(bytes: number): string {
  return bytes < KIB ? roughSize(bytes) : `${bytes} bytes (${roughSize(bytes)})`;
}

/** The shortest exact spelling that a SIZE argument accepts: "64M". */
export function sizeArgument(bytes: number): string {
  const power = [4, 3, 2, 1].find((candidate) => bytes > 0 && bytes % KIB ** candidate === 0);
  return power ? `${bytes / KIB ** power}${"KMGT".charAt(power - 1)}` : String(bytes);
}

/** Finds the smallest number in `low..high` that passes, by binary search. `high` is assumed to pass. */
export function smallestPassing(low: number, high: number, passes: (candidate: number) => boolean): number {
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return high;
}

export function isPowerOfTwo(value: number, min: number, max: number): boolean {
  return value >= min && value <= max && (value & (value - 1)) === 0;
}
