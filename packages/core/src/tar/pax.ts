import { refusal } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { byName, type Bytes } from "../base/text";
import { type Time, timeFromMilliseconds, timeFromNanoseconds } from "../base/time";
import { XATTR_PREFIX } from "./header";

/** Keys and values are byte strings, and a key may appear more than once. */
export type PaxRecord = readonly [key: string, value: string];

export function parsePax(bytes: Buffer): PaxRecord[] {
  const records: PaxRecord[] = [];
  for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
    const space = bytes.indexOf(" ", at);
    const end = at + Number(bytes.toString("latin1", at, space));
    const equals = bytes.indexOf("=", space);
    if (!(space > at && equals > space && equals < end && end <= bytes.length))
      throw refusal("EINVAL", "it has a malformed PAX header");
    records.push([bytes.toString("latin1", space + 1, equals), bytes.toString("latin1", equals + 1, end - 1)]);
    at = end;
  }
  return records;
}

/** Each record begins with its own length, which includes the digits of that length. */
export function formatPax(records: readonly PaxRecord[]): Buffer {
  const lines = records.map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
  });
  return Buffer.from(lines.join(""), "latin1");
}

export function parsePaxTime(text: string): Time {
  const [, sign, whole, fraction = ""] = /^(?:(-)|\+?)(\d{1,19})(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole !== undefined)
    return timeFromNanoseconds(BigInt(`${sign ?? ""}${whole}${fraction.slice(0, 9).padEnd(9, "0")}`));
  // Python writes a very small or very large time with an exponent.
  const seconds = text.length < 64 ? parseFloat(text) : NaN;
  if (!Number.isFinite(seconds)) throw refusal("EINVAL", `it has the malformed time "${text.slice(0, 64)}"`);
  return timeFromMilliseconds(seconds * 1000);
}

export function formatPaxTime({ seconds, nanoseconds }: Time): string {
  if (nanoseconds === 0) return String(seconds);
  const [whole, fraction] = seconds < 0 ? [`-${-seconds - 1}`, 1e9 - nanoseconds] : [String(seconds), nanoseconds];
  return `${whole}.${String(fraction).padStart(9, "0")}`;
}

const LIBARCHIVE_PREFIX = "LIBARCHIVE.xattr.";

function unescaped(name: string, escapes: RegExp): string {
  return name.replace(escapes, (escape) => String.fromCharCode(parseInt(escape.slice(1), 16)));
}

/** GNU tar escapes only "%" and "=" in the name of an attribute. */
export function escapedName(name: string): string {
  return name.replaceAll("%", "%25").replaceAll("=", "%3D");
}

/** Returns a member's extended attributes, sorted by name. It reads the records of GNU tar, star and libarchive. */
export function attributesIn(pax: ReadonlyMap<string, string>): Attribute[] {
  const found = new Map<string, Buffer>();
  for (const [key, value] of pax) {
    const name = key.startsWith(XATTR_PREFIX) ? key.slice(XATTR_PREFIX.length) : undefined;
    // libarchive writes both kinds of record, and escapes more characters in names, so only its own record is used.
    if (name !== undefined && !pax.has(LIBARCHIVE_PREFIX + name))
      found.set(unescaped(name, /%25|%3D/g), Buffer.from(value, "latin1"));
    else if (key.startsWith(LIBARCHIVE_PREFIX))
      found.set(unescaped(key.slice(LIBARCHIVE_PREFIX.length), /%[\da-f]{2}/gi), Buffer.from(value, "base64"));
    else if (key === "RHT.security.selinux") found.set("security.selinux", Buffer.from(`${value}\0`, "latin1"));
  }
  return [...found].map(([name, value]) => ({ name: name as Bytes, value })).toSorted(byName);
}

/** Whether a record of a global header affects how the members are read. */
export function affectsMembers(key: string): boolean {
  return /^([ug](id|name)|[am]time|mode|size|(link)?path|(SCHILY|LIBARCHIVE|RHT)\..*)$/s.test(key);
}
