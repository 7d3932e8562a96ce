// Checks a request against a format's limits. Each function named `...Fault` returns the error if a limit is exceeded,
// and otherwise undefined, so that a caller can either collect the errors or throw one with `enforce`.
import { type InodekitError, refusal } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { exactSize, sum } from "../base/quantities";
import { type Bytes, isDots } from "../base/text";
import type { DeviceNumber, FileType } from "../seam/inode";
import type { Limits } from "../seam/limits";
import type { Conventions } from "../seam/conventions";

/** The limits and conventions of one format at one block size. */
export interface Rules {
  readonly formatName: string;
  readonly blockSize: number;
  readonly limits: Limits;
  readonly conventions: Conventions;
}

export function rulesOf(
  volume: { format: { name: string }; disk: { blockSize: number } } & Pick<Rules, "limits" | "conventions">,
): Rules {
  const { format, disk, limits, conventions } = volume;
  return { formatName: format.name, blockSize: disk.blockSize, limits, conventions };
}

export function enforce(fault: InodekitError | undefined): void {
  if (fault) throw fault;
}

/** Whether a name would be misread if it were joined into a path. Such a name must never reach the host. */
export function isUnsafeName(name: string): boolean {
  return name === "" || isDots(name) || name.includes("/") || name.includes("\0");
}

export function nameFault({ formatName, limits, conventions }: Rules, name: Bytes): InodekitError | undefined {
  if (isUnsafeName(name)) return refusal("EINVAL", 'a name may not be empty, "." or "..", or contain "/" or NUL');
  if (conventions.numbering) return conventions.numbering.nameFault(formatName, name);
  if (name.length > limits.maxNameBytes) {
    // A format that restricts the characters of names uses EINVAL for every name that it cannot store.
    const code = limits.alphabet ? "EINVAL" : "ENAMETOOLONG";
    return refusal(code, `the name is too long: ${name.length} bytes, and ${formatName} allows ${limits.maxNameBytes}`);
  }
  if (limits.alphabet && !limits.alphabet.pattern.test(name)) {
    return refusal("EINVAL", `a name in ${formatName} may contain only ${limits.alphabet.description}`);
  }
  return undefined;
}

export function pathFault({ formatName, limits }: Rules, length: number): InodekitError | undefined {
  if (length <= limits.maxPathBytes) return undefined;
  return refusal(
    "ENAMETOOLONG",
    `the path is too long: ${length} bytes, and ${formatName} allows ${limits.maxPathBytes}`,
  );
}

const PLURALS: Record<FileType, string> = {
  file: "files",
  directory: "directories",
  symlink: "symlinks",
  fifo: "FIFOs",
  socket: "sockets",
  "character-device": "devices",
  "block-device": "devices",
};

export function typeFault({ formatName, limits, conventions }: Rules, type: FileType): InodekitError | undefined {
  if (limits.types.includes(type)) return undefined;
  const reason = conventions.numbering ? ", only files named by inode number" : "";
  return refusal("EPERM", `${formatName} has no ${PLURALS[type]}${reason}`);
}

export function sizeFault({ formatName, blockSize, limits }: Rules, size: number): InodekitError | undefined {
  if (size <= limits.maxFileSize) return undefined;
  const limit = `${formatName} with ${blockSize}-byte blocks allows ${exactSize(limits.maxFileSize)}`;
  return refusal("EFBIG", `the file is too large: ${size} bytes, and ${limit}`);
}

export function targetFault({ formatName, limits }: Rules, target: Bytes): InodekitError | undefined {
  if (target === "") return refusal("ENOENT", "a symlink's target may not be empty");
  if (target.includes("\0")) return refusal("EINVAL", "a symlink's target may not contain NUL");
  if (target.length <= limits.maxSymlinkBytes) return undefined;
  const limit = `${formatName} allows ${limits.maxSymlinkBytes}`;
  return refusal("ENAMETOOLONG", `the symlink's target is too long: ${target.length} bytes, and ${limit}`);
}

export function entriesFault({ formatName, blockSize, limits }: Rules, count: number): InodekitError | undefined {
  if (count <= limits.maxEntries) return undefined;
  const limit = `${formatName} with ${blockSize}-byte blocks allows ${limits.maxEntries}`;
  return refusal("ENOSPC", `the directory is full: it would have ${count} entries, and ${limit}`);
}

export function linksFault({ formatName, limits }: Rules, links: number): InodekitError | undefined {
  if (links <= limits.maxLinks) return undefined;
  if (limits.maxLinks === 1) return refusal("EPERM", `${formatName} has no hard links`);
  return refusal("EMLINK", `too many links: ${formatName} allows ${limits.maxLinks}`);
}

/**
 * A format without extended attributes drops them without an error, just as a format without owners drops the owner.
 */
export function attributesFault(
  { formatName, blockSize, limits }: Rules,
  attributes: readonly Attribute[],
): InodekitError | undefined {
  const bytes = sum(attributes, ({ value }) => value.length);
  if (limits.maxAttributeBytes === 0 || bytes <= limits.maxAttributeBytes) return undefined;
  const limit = `${formatName} with ${blockSize}-byte blocks allows under ${limits.maxAttributeBytes}`;
  return refusal("ENOSPC", `the extended attributes are too large: ${bytes} bytes, and ${limit}`);
}

export function requireDevice(major: number, minor: number): DeviceNumber {
  if (major < 2 ** 12 && minor < 2 ** 20) return { major, minor };
  throw refusal("EINVAL", `the device number ${major}, ${minor} is too large; the limits are 4095 and 1048575`);
}
