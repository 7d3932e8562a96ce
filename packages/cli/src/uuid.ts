/** From 15 October 1582 to 1970. */
const GREGORIAN_MILLISECONDS = 12_219_292_800_000n;

/** A UUID, or one of the words that mke2fs and tune2fs take for one. */
export function parseUuid(text: string): string {
  const word = text.toLowerCase();
  if (word === "clear" || word === "null") return "00000000-0000-0000-0000-000000000000";
  if (word !== "random" && word !== "time") return text;
  const random = (require("node:crypto") as typeof import("node:crypto")).randomUUID();
  if (word === "random") return random;
  const ticks = ((BigInt(Date.now()) + GREGORIAN_MILLISECONDS) * 10_000n).toString(16).padStart(15, "0");
  // The low bit of its first byte shows that the last part is no network address.
  return `${ticks.slice(7)}-${ticks.slice(3, 7)}-1${ticks.slice(0, 3)}${random.slice(18, 25)}1${random.slice(26)}`;
}
