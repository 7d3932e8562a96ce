// What Linux does to permissions beyond what it is asked: set-ID bits, capabilities and ACLs.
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
import { type InodeHome, saveModified, setMetadata } from "./metadata";

const SET_USER_ID = 0o4000;
const SET_GROUP_ID = 0o2000;
const GROUP_EXECUTES = 0o010;

/** As the flags of setxattr(2), by value. */
export const ATTRIBUTE_MODES = ["either", "create", "replace"] as const;
export type AttributeMode = (typeof ATTRIBUTE_MODES)[number];

const SETTABLE = /^(user|trusted|security)\../s;
const MOST_NAME_BYTES = 255;

export function aclIn(attributes: readonly Attribute[], name: Bytes): Acl | undefined {
  const found = attributes.find((attribute) => attribute.name === name);
  return found && decodeAcl(found.value);
}

function replaced(attributes: readonly Attribute[], name: Bytes, value?: Buffer): Attribute[] {
  return [...attributes.filter((attribute) => attribute.name !== name), ...(value ? [{ name, value }] : [])];
}

/** Attributes whose ACL agrees with a mode: the same list, if it does already. */
export function attributesWithMode(attributes: readonly Attribute[], mode: number | undefined): readonly Attribute[] {
  const acl = aclIn(attributes, ACCESS_ACL);
  if (!acl || mode === undefined || modeWithAcl(mode, acl) === mode) return attributes;
  return replaced(attributes, ACCESS_ACL, encodeAcl(aclWithMode(acl, mode)));
}

/** Without the group's execute bit, set-group-ID asks for locking and grants nothing. */
function dropPrivileges(home: InodeHome, inode: Inode, keepsSetId: boolean): void {
  const attributes = home.attributesOf(inode);
  if (attributes.some(({ name }) => name === CAPABILITY)) home.setAttributes(inode, replaced(attributes, CAPABILITY));
  if (!keepsSetId) inode.mode &= ~(SET_USER_ID | (inode.mode & GROUP_EXECUTES ? SET_GROUP_ID : 0));
}

/** New content costs a file its capabilities, and its set-ID bits too unless root writes it. */
export function noteNewContent(home: InodeHome, inode: Inode): void {
  dropPrivileges(home, inode, process.geteuid?.() === 0);
}

export function saveNewContent(home: InodeHome, inode: Inode): void {
  noteNewContent(home, inode);
  saveModified(home, inode);
}

/** As chown, chmod and utimes do, in that order. To name an owner at all is to chown, even if it is undefined. */
export function changeMetadata(home: InodeHome, inode: Inode, changes: Partial<Metadata>): void {
  if (("uid" in changes || "gid" in changes) && inode.type !== "directory") dropPrivileges(home, inode, false);
  const attributes = changes.mode === undefined ? [] : home.attributesOf(inode);
  const agreeing = attributesWithMode(attributes, changes.mode);
  if (agreeing !== attributes) home.setAttributes(inode, agreeing);
  setMetadata(home, inode, changes);
}

export interface Inheritance {
  readonly metadata: Metadata;
  readonly attributes: readonly Attribute[] | undefined;
}

/** What something new gets in a directory: its group if that is handed down, and its default ACL in place of the umask. */
export function inherit(home: InodeHome, parent: Inode, type: FileType, wanted: Metadata, umask: number): Inheritance {
  const handsDown = (parent.mode & SET_GROUP_ID) !== 0;
  const gid = handsDown ? parent.gid : wanted.gid;
  if (type === "symlink") return { metadata: { ...wanted, gid }, attributes: undefined };
  const asked = wanted.mode | (handsDown && type === "directory" ? SET_GROUP_ID : 0);
  const acl = aclIn(home.attributesOf(parent), DEFAULT_ACL);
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

/** An access ACL sets the mode, and is kept only if it says more. */
function changeAcl(home: InodeHome, inode: Inode, name: Bytes, value: Buffer | undefined): void {
  const acl = value?.length ? decodeAcl(value) : undefined;
  if (value?.length && !acl) throw refusal("EINVAL", "that is no valid ACL");
  if (inode.type === "symlink") throw refusal("ENOTSUP", "a symlink has no ACL");
  if (acl && name === DEFAULT_ACL && inode.type !== "directory")
    throw refusal("EACCES", "only a directory has a default ACL");
  const isKept = acl && (name === DEFAULT_ACL || isExtendedAcl(acl));
  home.setAttributes(inode, replaced(home.attributesOf(inode), name, isKept ? encodeAcl(acl) : undefined));
  setMetadata(home, inode, acl && name === ACCESS_ACL ? { mode: modeWithAcl(inode.mode, acl) } : {});
}

/** Sets one attribute, or with no value removes it, and saves the inode. */
export function changeAttribute(
  home: InodeHome,
  inode: Inode,
  name: Bytes,
  value: Buffer | undefined,
  mode: AttributeMode,
): void {
  if (home.limits.maxAttributeBytes === 0) throw refusal("ENOTSUP", "this format has no extended attributes");
  if (isAclName(name)) return changeAcl(home, inode, name, value);
  if (value && !SETTABLE.test(name))
    throw refusal("ENOTSUP", "only ACLs and user, trusted and security attributes can be set");
  if (name.length > MOST_NAME_BYTES || name.includes("\0"))
    throw refusal("ERANGE", `an attribute's name has at most ${MOST_NAME_BYTES} bytes, and no NUL`);
  const attributes = home.attributesOf(inode);
  if (mode === "replace") attributeNamed(attributes, name);
  if (mode === "create" && attributes.some((attribute) => attribute.name === name))
    throw refusal("EEXIST", "already exists");
  home.setAttributes(inode, replaced(attributes, name, value));
  setMetadata(home, inode, {});
}
