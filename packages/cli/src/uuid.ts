/** A time-based UUID counts from 15 October 1582. This is the time from that day to the start of 1970. */
const GREGORIAN_MILLISECONDS = 12_219_292_800_000n;

/** Parses a UUID, or one of the words that mke2fs and tune2fs accept instead: clear, null, random or time. */
export function parseUuid(text: string): string {
  const word = text.toLowerCase();
  if (word === "clear" || word === "null") return "00000000-0000-0000-0000-000000000000";
  if (word !== "random" && word !== "time") return text;
  const random = (require("node:crypto") as typeof import("node:crypto")).randomUUID();
  if (word === "random") return random;
  const ticks = ((BigInt(Date.now()) + GREGORIAN_MILLISECONDS) * 10_000n).toString(16).padStart(15, "0");
  // The last group is random. Setting the low bit of its first byte shows that it is not a network address.
  return `${ticks.slice(7)}-${ticks.slice(3, 7)}-1${ticks.slice(0, 3)}${random.slice(18, 25)}1${random.slice(26)}`;
}
