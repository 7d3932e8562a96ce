import { refusal } from "../base/errors";
import type { Bytes } from "../base/text";
import type { Attribute } from "../seam/file-system";

/** As the flags of setxattr(2), by value. */
export const ATTRIBUTE_MODES = ["either", "create", "replace"] as const;
export type AttributeMode = (typeof ATTRIBUTE_MODES)[number];

/** An ACL is left out, as it must be kept in step with the mode; programs then fall back on chmod. */
const SETTABLE = /^(user|trusted|security)\../s;

export function attributeNamed(attributes: readonly Attribute[], name: Bytes): Attribute {
  const found = attributes.find((attribute) => attribute.name === name);
  if (!found) throw refusal("ENODATA", "there is no such attribute");
  return found;
}

/** The list after setting one attribute, or after removing it if there is no value. */
export function withAttribute(
  attributes: readonly Attribute[],
  name: Bytes,
  value: Buffer | undefined,
  mode: AttributeMode,
): Attribute[] {
  if (value && !SETTABLE.test(name)) throw refusal("ENOTSUP", "only user, trusted and security attributes can be set");
  if (mode === "replace") attributeNamed(attributes, name);
  const others = attributes.filter((attribute) => attribute.name !== name);
  if (mode === "create" && others.length < attributes.length) throw refusal("EEXIST", "already exists");
  return value ? [...others, { name, value }] : others;
}
