import { ACCESS_ACL, type Acl, ACL_TAGS, type AclEntry, DEFAULT_ACL, isNamed, isValidAcl } from "../base/acl";
import { refusal } from "../base/errors";
import type { Bytes } from "../base/text";
import type { Database } from "../transfer/accounts";
import { requireId } from "../volume/metadata";

/** Pairs each PAX record that holds an ACL as text with the extended attribute that stores that ACL. */
export const ACL_RECORDS = [
  ["SCHILY.acl.access", ACCESS_ACL],
  ["SCHILY.acl.default", DEFAULT_ACL],
] as const;

/** For each kind of entry: its tag without a user or group name, and its tag with one. */
const KINDS = {
  user: [ACL_TAGS.owner, ACL_TAGS.user],
  group: [ACL_TAGS.ownGroup, ACL_TAGS.group],
  mask: [ACL_TAGS.mask],
  other: [ACL_TAGS.other],
} as const satisfies Record<string, readonly number[]>;

export type IdFinder = (database: Database, name: Bytes) => number | undefined;

export function formatAcl(acl: Acl): string {
  const textOf = ({ tag, bits, id }: AclEntry): string => {
    const [kind] = Object.entries<readonly number[]>(KINDS).find(([, tags]) => tags.includes(tag))!;
    return `${kind}:${id ?? ""}:${bits & 4 ? "r" : "-"}${bits & 2 ? "w" : "-"}${bits & 1 ? "x" : "-"}`;
  };
  return acl.map(textOf).join(",");
}

/**
 * star and libarchive add the numeric ID after the permissions. GNU tar writes only a name, with special bytes in
 * octal.
 */
function parseEntry(text: string, idOf: IdFinder): AclEntry {
  const fields = text.replace(/^d(efault)?:/, "").split(":");
  const [kind = "", who = "", permissions = "", number = who] =
    fields.length === 2 ? [fields[0], "", fields[1]] : fields;
  const tags = Object.entries<readonly number[]>(KINDS).find(([name]) => name === kind || name[0] === kind)?.[1];
  const tag = tags?.[who === "" ? 0 : 1];
  if (!tag) throw refusal("EINVAL", `it has the malformed ACL entry "${text}"`);
  const bits =
    4 * Number(permissions.includes("r")) + 2 * Number(permissions.includes("w")) + Number(permissions.includes("x"));
  if (who === "") return { tag, bits };
  const name = who.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))) as Bytes;
  const id = /^\d+$/.test(number) ? Number(number) : idOf(tag === ACL_TAGS.user ? "passwd" : "group", name);
  if (id !== undefined) return { tag, bits, id: requireId(id) };
  throw refusal(
    "EINVAL",
    `its ACL entry "${text}" has no numeric ID, and its name is not a known user or group; make the archive with --xattrs --xattrs-include='*'`,
  );
}

/**
 * Returns undefined if the text has no entries. As with setfacl, an ACL that names a user or a group but has no mask
 * gets the mask that restricts none of its entries.
 */
export function parseAcl(text: string, idOf: IdFinder): Acl | undefined {
  const lines = text
    .replace(/#.*/g, "")
    .split(/[,\n]/)
    .map((line) => line.trim());
  const entries = lines.filter(Boolean).map((line) => parseEntry(line, idOf));
  if (entries.length === 0) return undefined;
  if (entries.some(isNamed) && !entries.some(({ tag }) => tag === ACL_TAGS.mask)) {
    const masked = entries.filter((entry) => isNamed(entry) || entry.tag === ACL_TAGS.ownGroup);
    entries.push({ tag: ACL_TAGS.mask, bits: masked.reduce((all, { bits }) => all | bits, 0) });
  }
  const acl = entries.toSorted((a, b) => a.tag - b.tag || (a.id ?? 0) - (b.id ?? 0));
  if (!isValidAcl(acl)) throw refusal("EINVAL", "it has an ACL that lacks an entry, or repeats one");
  return acl;
}
