import type { Bytes } from "./text";

/** The extended attributes that bear on permissions. */
export const ACCESS_ACL = "system.posix_acl_access" as Bytes;
export const DEFAULT_ACL = "system.posix_acl_default" as Bytes;
export const CAPABILITY = "security.capability" as Bytes;

/** In the order in which entries must stand. */
export const ACL_TAGS = { owner: 0x01, user: 0x02, ownGroup: 0x04, group: 0x08, mask: 0x10, other: 0x20 } as const;

export interface AclEntry {
  readonly tag: number;
  /** Read, write and execute, as in a mode. */
  readonly bits: number;
  /** For a named user or group. */
  readonly id?: number | undefined;
}

/** A POSIX access control list. Its entries for owner, mask (or without one, group) and others are the mode. */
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

/** Whether Linux would take it. */
export function isValidAcl(acl: Acl): boolean {
  const letters = acl.map(({ tag, bits }) => (bits > 7 ? "?" : ("ouwgmx"[Math.log2(tag)] ?? "?")));
  return /^o(w|u*wg*m)x$/.test(letters.join(""));
}

/** Reads the bytes that Linux's system calls use. Undefined if they are no valid ACL. */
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

/** Whether it says more than a mode can. */
export function isExtendedAcl(acl: Acl): boolean {
  return acl.length > 3;
}

/** How far each entry's bits lie up in a mode; undefined for those that are no part of it. */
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

/** An ACL after chmod. */
export function aclWithMode(acl: Acl, mode: number): Acl {
  return acl.map((entry) => {
    const shift = shiftOf(acl, entry);
    return shift === undefined ? entry : { ...entry, bits: (mode >> shift) & 7 };
  });
}
