import { refusal } from "../base/errors";
import { byName, type Bytes } from "../base/text";
import { type Time, timeFromNanoseconds } from "../base/time";
import type { Attribute } from "../seam/file-system";
import { requireId } from "../volume/metadata";
import { XATTR_PREFIX } from "./header";

/** Keys and values are bytes, and a key may come more than once. */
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

/** Each record begins with its own length, the digits of which count too. */
export function formatPax(records: readonly PaxRecord[]): Buffer {
  const lines = records.map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
  });
  return Buffer.from(lines.join(""), "latin1");
}

export function parsePaxTime(text: string): Time {
  const [, sign, whole, fraction = ""] = /^(-?)(\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole === undefined) throw refusal("EINVAL", `it has the malformed time "${text}"`);
  return timeFromNanoseconds(BigInt(`${sign}${whole}${fraction.padEnd(9, "0").slice(0, 9)}`));
}

export function formatPaxTime({ seconds, nanoseconds }: Time): string {
  if (nanoseconds === 0) return String(seconds);
  const [whole, fraction] = seconds < 0 ? [`-${-seconds - 1}`, 1e9 - nanoseconds] : [String(seconds), nanoseconds];
  return `${whole}.${String(fraction).padStart(9, "0")}`;
}

const ACL_TAGS: Record<string, readonly [own: number, named: number]> = {
  u: [0x01, 0x02],
  g: [0x04, 0x08],
  m: [0x10, 0x10],
  o: [0x20, 0x20],
};

/** An ACL written as text, in the bytes that Linux uses. Undefined if it says no more than a mode does. */
function aclValue(text: string, isDefault: boolean): Buffer | undefined {
  const entries = text
    .split(/[,\n]/)
    .filter(Boolean)
    .map((entry) => {
      const [kind = "", who = "", permissions = "", id = who] = entry.split(":");
      const tag = ACL_TAGS[kind.charAt(0)]?.[who === "" ? 0 : 1];
      if (!tag || !/^\d*$/.test(id))
        throw refusal(
          "EINVAL",
          `its ACL entry "${entry}" has no number; make the archive with --xattrs --xattrs-include='*'`,
        );
      const bits =
        4 * Number(permissions.includes("r")) +
        2 * Number(permissions.includes("w")) +
        Number(permissions.includes("x"));
      return { tag, bits, id: who === "" ? 0xffffffff : requireId(Number(id)) };
    });
  if (entries.length <= (isDefault ? 0 : 3)) return undefined;
  const value = Buffer.alloc(4 + 8 * entries.length);
  value.writeUInt32LE(2);
  entries
    .toSorted((a, b) => a.tag - b.tag || a.id - b.id)
    .forEach(({ tag, bits, id }, index) => {
      value.writeUInt32LE(tag + bits * 0x10000, 4 + 8 * index);
      value.writeUInt32LE(id, 8 + 8 * index);
    });
  return value;
}

function unescapeName(name: string): string {
  return name.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** Extended attributes, in the spellings of GNU tar, star and libarchive. */
export function attributesIn(pax: ReadonlyMap<string, string>): Attribute[] | undefined {
  const found = new Map<string, Buffer | undefined>();
  for (const [key, value] of pax) {
    if (key.startsWith(XATTR_PREFIX))
      found.set(unescapeName(key.slice(XATTR_PREFIX.length)), Buffer.from(value, "latin1"));
    else if (key.startsWith("LIBARCHIVE.xattr."))
      found.set(unescapeName(key.slice("LIBARCHIVE.xattr.".length)), Buffer.from(value, "base64"));
    else if (key === "RHT.security.selinux") found.set("security.selinux", Buffer.from(`${value}\0`, "latin1"));
  }
  for (const kind of ["access", "default"]) {
    const [name, acl] = [`system.posix_acl_${kind}`, pax.get(`SCHILY.acl.${kind}`)];
    if (acl && !found.has(name)) found.set(name, aclValue(acl, kind === "default"));
  }
  const attributes = [...found].flatMap(([name, value]) => (value ? [{ name: name as Bytes, value }] : []));
  return attributes.length > 0 ? attributes.toSorted(byName) : undefined;
}
