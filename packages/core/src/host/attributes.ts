import { copyOf } from "../base/buffers";
import { tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import { type Bytes, bytesOf } from "../base/text";
import type { Attribute } from "../seam/file-system";
import { systemCall } from "./libc";
import { cString } from "./metadata";
import type { HostPath } from "./path";

const list = systemCall("llistxattr", "int64_t", ["void *", "void *", "uint64_t"]);
const get = systemCall("lgetxattr", "int64_t", ["void *", "void *", "void *", "uint64_t"]);
const set = systemCall("lsetxattr", "int", ["void *", "void *", "void *", "uint64_t", "int"]);

/** Linux allows no list or value longer than this. */
const MOST_BYTES = 64 * KIB;
let buffer: Buffer | undefined;

export function canReadHostAttributes(): boolean {
  return list() !== undefined;
}

/** A file's own extended attributes, not those of a symlink's target; undefined if it has none. */
export function readHostAttributes(path: HostPath): Attribute[] | undefined {
  const bytes = (buffer ??= Buffer.allocUnsafeSlow(MOST_BYTES));
  const file = cString(path);
  const length = tolerating(["ENOTSUP", "ENOSYS"], () => list()?.(file, bytes, MOST_BYTES));
  if (!length) return undefined;
  const names = bytesOf(bytes, 0, length - 1)
    .split("\0")
    .toSorted() as Bytes[];
  return names.map((name) => ({
    name,
    value: copyOf(bytes.subarray(0, get()!(file, cString(name), bytes, MOST_BYTES))),
  }));
}

/** As with owners, those that this user or this host cannot have are dropped. */
export function writeHostAttributes(path: HostPath, attributes: readonly Attribute[]): void {
  for (const { name, value } of attributes) {
    tolerating(["ENOTSUP", "ENOSYS", "EPERM", "EACCES", "EINVAL"], () =>
      set()?.(cString(path), cString(name), value, value.length, 0),
    );
  }
}
