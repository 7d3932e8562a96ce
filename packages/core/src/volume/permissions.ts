// The side effects that a change to a file has in Linux on the file's set-ID bits, capabilities and ACLs.
import {
  ACCESS_ACL,
  type Acl,
  aclWithMode,
  CAPABILITY,
  decodeAcl,
  DEFAULT_ACL,
  encodeAcl,
  isAclName,
  isExtendedAcl,
  modeWithAcl,
} from "../base/acl";
import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import type { Bytes } from "../base/text";
import type { FileType, Inode } from "../seam/inode";
import { type InodeStorage, saveModified, setMetadata } from "./metadata";

const SET_USER_ID = 0o4000;
const SET_GROUP_ID = 0o2000;
const GROUP_EXECUTES = 0o010;

/** The flags of setxattr(2). The index of each name is the flag's value. */
export const ATTRIBUTE_MODES = ["either", "create", "replace"] as const;
export type AttributeMode = (typeof ATTRIBUTE_MODES)[number];

const SETTABLE = /^(user|trusted|security)\../s;
const MAX_NAME_BYTES = 255;

export function aclIn(attributes: readonly Attribute[], name: Bytes): Acl | undefined {
  const found = attributes.find((attribute) => attribute.name === name);
  return found && decodeAcl(found.value);
}

function replaced(attributes: readonly Attribute[], name: Bytes, value?: Buffer): Attribute[] {
  return [...attributes.filter((attribute) => attribute.name !== name), ...(value ? [{ name, value }] : [])];
}

/** Returns the attributes with the access ACL updated to match `mode`, or the same array if nothing needs to change. */
export function attributesWithMode(attributes: readonly Attribute[], mode: number | undefined): readonly Attribute[] {
  const acl = aclIn(attributes, ACCESS_ACL);
  if (!acl || mode === undefined || modeWithAcl(mode, acl) === mode) return attributes;
  return replaced(attributes, ACCESS_ACL, encodeAcl(aclWithMode(acl, mode)));
}

/** Without the group's execute bit, set-group-ID means mandatory locking and grants no privilege, so it is kept. */
function dropPrivileges(storage: InodeStorage, inode: Inode, keepsSetId: boolean): void {
  const attributes = storage.attributesOf(inode);
  if (attributes.some(({ name }) => name === CAPABILITY))
    storage.setAttributes(inode, replaced(attributes, CAPABILITY));
  if (!keepsSetId) inode.mode &= ~(SET_USER_ID | (inode.mode & GROUP_EXECUTES ? SET_GROUP_ID : 0));
}

/** Writing to a file removes its capabilities. It also clears the set-ID bits, unless the writer is root. */
export function noteNewContent(storage: InodeStorage, inode: Inode): void {
  dropPrivileges(storage, inode, process.geteuid?.() === 0);
}

export function saveNewContent(storage: InodeStorage, inode: Inode): void {
  noteNewContent(storage, inode);
  saveModified(storage, inode);
}

/**
 * Acts like chown, chmod and utimes, in that order. A `uid` or `gid` key counts as a chown even if its value is
 * undefined.
 */
export function changeMetadata(storage: InodeStorage, inode: Inode, changes: Partial<Metadata>): void {
  if (("uid" in changes || "gid" in changes) && inode.type !== "directory") dropPrivileges(storage, inode, false);
  const attributes = changes.mode === undefined ? [] : storage.attributesOf(inode);
  const agreeing = attributesWithMode(attributes, changes.mode);
  if (agreeing !== attributes) storage.setAttributes(inode, agreeing);
  setMetadata(storage, inode, changes);
}

export interface Inheritance {
  readonly metadata: Metadata;
  readonly attributes: readonly Attribute[] | undefined;
}

/**
 * The metadata and ACLs of a new file in `parent`. A set-group-ID directory passes on its group. A directory's default
 * ACL is applied instead of the umask.
 */
export function inherit(
  storage: InodeStorage,
  parent: Inode,
  type: FileType,
  wanted: Metadata,
  umask: number,
): Inheritance {
  const inheritsGroup = (parent.mode & SET_GROUP_ID) !== 0;
  const gid = inheritsGroup ? parent.gid : wanted.gid;
  if (type === "symlink") return { metadata: { ...wanted, gid }, attributes: undefined };
  const asked = wanted.mode | (inheritsGroup && type === "directory" ? SET_GROUP_ID : 0);
  const acl = aclIn(storage.attributesOf(parent), DEFAULT_ACL);
  const mode = asked & (acl ? modeWithAcl(asked, acl) : ~umask);
  const attributes = acl && [
    ...(isExtendedAcl(acl) ? [{ name: ACCESS_ACL, value: encodeAcl(aclWithMode(acl, mode)) }] : []),
    ...(type === "directory" ? [{ name: DEFAULT_ACL, value: encodeAcl(acl) }] : []),
  ];
  return { metadata: { ...wanted, gid, mode }, attributes };
}

export function attributeNamed(attributes: readonly Attribute[], name: Bytes): Attribute {
  const found = attributes.find((attribute) => attribute.name === name);
  if (!found) throw refusal("ENODATA", "there is no such attribute");
  return found;
}

/** Sets or removes an ACL. An access ACL also sets the mode, and is stored only if the mode alone cannot express it. */
function changeAcl(storage: InodeStorage, inode: Inode, name: Bytes, value: Buffer | undefined): void {
  const acl = value?.length ? decodeAcl(value) : undefined;
  if (value?.length && !acl) throw refusal("EINVAL", "the value is not a valid ACL");
  if (inode.type === "symlink") throw refusal("ENOTSUP", "a symlink cannot have an ACL");
  if (acl && name === DEFAULT_ACL && inode.type !== "directory")
    throw refusal("EACCES", "only a directory can have a default ACL");
  const isKept = acl && (name === DEFAULT_ACL || isExtendedAcl(acl));
  storage.setAttributes(inode, replaced(storage.attributesOf(inode), name, isKept ? encodeAcl(acl) : undefined));
  setMetadata(storage, inode, acl && name === ACCESS_ACL ? { mode: modeWithAcl(inode.mode, acl) } : {});
}

/** Sets one attribute, or removes it if `value` is undefined, and saves the inode. */
export function changeAttribute(
  storage: InodeStorage,
  inode: Inode,
  name: Bytes,
  value: Buffer | undefined,
  mode: AttributeMode,
): void {
  if (storage.limits.maxAttributeBytes === 0) throw refusal("ENOTSUP", "this format has no extended attributes");
  if (isAclName(name)) return changeAcl(storage, inode, name, value);
  if (value && !SETTABLE.test(name))
    throw refusal("ENOTSUP", "only ACLs and user, trusted and security attributes can be set");
  if (name.length > MAX_NAME_BYTES || name.includes("\0"))
    throw refusal("ERANGE", `an attribute's name may have at most ${MAX_NAME_BYTES} bytes, and may not contain NUL`);
  const attributes = storage.attributesOf(inode);
  if (mode === "replace") attributeNamed(attributes, name);
  if (mode === "create" && attributes.some((attribute) => attribute.name === name))
    throw refusal("EEXIST", "already exists");
  storage.setAttributes(inode, replaced(attributes, name, value));
  setMetadata(storage, inode, {});
}
