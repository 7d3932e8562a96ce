import { copyOf } from "../base/buffers";
import { codeOf, tolerating } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { KIB } from "../base/quantities";
import { type Bytes, bytesOf, decode, quoted } from "../base/text";
import { cPath, cString, systemCall } from "./libc";
import type { HostPath } from "./path";

const list = systemCall("llistxattr", "int64_t", ["void *", "void *", "uint64_t"]);
const get = systemCall("lgetxattr", "int64_t", ["void *", "void *", "void *", "uint64_t"]);
const set = systemCall("lsetxattr", "int", ["void *", "void *", "void *", "uint64_t", "int"]);

const remove = systemCall("lremovexattr", "int", ["void *", "void *"]);

/** Linux allows no list or value longer than this. */
const MAX_BYTES = 64 * KIB;
let buffer: Buffer | undefined;

export function canReadHostAttributes(): boolean {
  return list() !== undefined;
}

/**
 * Reads a file's extended attributes, without following a symlink. Returns undefined if it has none that can be read.
 */
export function readHostAttributes(path: HostPath, warn?: (message: string) => void): Attribute[] | undefined {
  const bytes = (buffer ??= Buffer.allocUnsafeSlow(MAX_BYTES));
  const attempt = (name: Bytes | undefined, ignored: readonly string[]): number | undefined => {
    try {
      return name === undefined
        ? list()?.(cPath(path), bytes, MAX_BYTES)
        : get()?.(cPath(path), cString(name), bytes, MAX_BYTES);
    } catch (error) {
      const code = codeOf(error);
      if (code === undefined || code === "ENOENT") throw error;
      const what = name === undefined ? "its extended attributes" : `its extended attribute ${quoted(name)}`;
      if (!ignored.includes(code)) warn?.(`${decode(path)}: copied without ${what}, which cannot be read (${code})`);
      return undefined;
    }
  };
  const length = attempt(undefined, ["ENOTSUP", "ENOSYS"]);
  if (!length) return undefined;
  const names = bytesOf(bytes, 0, length - 1).split("\0") as Bytes[];
  const attributes = names.toSorted().flatMap((name) => {
    const size = attempt(name, []);
    return size === undefined ? [] : { name, value: copyOf(bytes.subarray(0, size)) };
  });
  return attributes.length > 0 ? attributes : undefined;
}

const NOT_ALLOWED = ["ENOTSUP", "ENOSYS", "EPERM", "EACCES", "EINVAL"];

export function removeHostAttribute(path: HostPath, name: Bytes): void {
  tolerating([...NOT_ALLOWED, "ENODATA"], () => remove()?.(cString(path), cString(name)));
}

/**
 * Sets extended attributes. An attribute that this user may not set, or that the host cannot store, is silently
 * dropped.
 */
export function writeHostAttributes(path: HostPath, attributes: readonly Attribute[]): void {
  for (const { name, value } of attributes) {
    tolerating(NOT_ALLOWED, () => set()?.(cString(path), cString(name), value, value.length, 0));
  }
}
