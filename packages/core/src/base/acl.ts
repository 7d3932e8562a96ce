import type { Bytes } from "./text";

/** The extended attributes that affect permissions. */
export const ACCESS_ACL = "system.posix_acl_access" as Bytes;
export const DEFAULT_ACL = "system.posix_acl_default" as Bytes;
export const CAPABILITY = "security.capability" as Bytes;

/** The tags are listed in the order that the entries of an ACL must have. */
export const ACL_TAGS = { owner: 0x01, user: 0x02, ownGroup: 0x04, group: 0x08, mask: 0x10, other: 0x20 } as const;

export interface AclEntry {
  readonly tag: number;
  /** Read, write and execute, as in a mode. */
  readonly bits: number;
  /** The id of a named user or group. */
  readonly id?: number | undefined;
}

/**
 * A POSIX access control list. Three of its entries mirror the mode's permission bits: the owner, the mask (or the
 * owning group, if there is no mask), and others.
 */
export type Acl = readonly AclEntry[];

const VERSION = 2;
const HEADER_BYTES = 4;
const ENTRY_BYTES = 8;
const NO_ID = 0xffffffff;

export function isAclName(name: string): boolean {
  return name === ACCESS_ACL || name === DEFAULT_ACL;
}

export function isNamed({ tag }: AclEntry): boolean {
  return tag === ACL_TAGS.user || tag === ACL_TAGS.group;
}

/** Whether Linux would accept the ACL. Each entry becomes one letter, so that a pattern can check their order. */
export function isValidAcl(acl: Acl): boolean {
  const letters = acl.map(({ tag, bits }) => (bits > 7 ? "?" : ("ouwgmx"[Math.log2(tag)] ?? "?")));
  return /^o(w|u*wg*m)x$/.test(letters.join(""));
}

/** Decodes the form that Linux's system calls use. Returns undefined if the bytes are not a valid ACL. */
export function decodeAcl(value: Buffer): Acl | undefined {
  if (value.length % ENTRY_BYTES !== HEADER_BYTES || value.readUInt32LE() !== VERSION) return undefined;
  const acl: AclEntry[] = [];
  for (let at = HEADER_BYTES; at < value.length; at += ENTRY_BYTES) {
    const entry = { tag: value.readUInt16LE(at), bits: value.readUInt16LE(at + 2) };
    acl.push(isNamed(entry) ? { ...entry, id: value.readUInt32LE(at + 4) } : entry);
  }
  return isValidAcl(acl) ? acl : undefined;
}

export function encodeAcl(acl: Acl): Buffer {
  const value = Buffer.alloc(HEADER_BYTES + ENTRY_BYTES * acl.length);
  value.writeUInt32LE(VERSION);
  acl.forEach(({ tag, bits, id = NO_ID }, index) => {
    const at = HEADER_BYTES + ENTRY_BYTES * index;
    value.writeUInt16LE(tag, at);
    value.writeUInt16LE(bits, at + 2);
    value.writeUInt32LE(id, at + 4);
  });
  return value;
}

/** Whether the ACL has entries that a mode cannot express. */
export function isExtendedAcl(acl: Acl): boolean {
  return acl.length > 3;
}

/** The position of an entry's bits within a mode, or undefined if the entry is not part of the mode. */
function shiftOf(acl: Acl, { tag }: AclEntry): number | undefined {
  if (tag === ACL_TAGS.owner) return 6;
  if (tag === (isExtendedAcl(acl) ? ACL_TAGS.mask : ACL_TAGS.ownGroup)) return 3;
  return tag === ACL_TAGS.other ? 0 : undefined;
}

/** A mode with its nine permission bits taken from an ACL. */
export function modeWithAcl(mode: number, acl: Acl): number {
  return acl.reduce((bits, entry) => {
    const shift = shiftOf(acl, entry);
    return shift === undefined ? bits : bits | (entry.bits << shift);
  }, mode & ~0o777);
}

/** Returns the ACL as chmod to `mode` would leave it. */
export function aclWithMode(acl: Acl, mode: number): Acl {
  return acl.map((entry) => {
    const shift = shiftOf(acl, entry);
    return shift === undefined ? entry : { ...entry, bits: (mode >> shift) & 7 };
  });
}
