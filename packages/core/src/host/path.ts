import { basename, dirname } from "node:path";
import { bufferOf, type Bytes, encode, isAscii, joinPath } from "../base/text";

export const IS_WINDOWS = process.platform === "win32";

/** A path on the host, as bytes. */
export type HostPath = Bytes & { readonly side: "host" };

export function hostPath(text: string): HostPath {
  return encode(text) as HostPath;
}

/** Converts a path to the form that `node:fs` passes to the host without changing a byte. */
export function forNode(path: Bytes): string | Buffer {
  return isAscii(path) ? path : bufferOf(path);
}

export function hostDirectoryOf(path: HostPath): HostPath {
  return dirname(path) as HostPath;
}

export function hostNameOf(path: HostPath): Bytes {
  return basename(path) as Bytes;
}

export function withSuffix(path: HostPath, suffix: string): HostPath {
  return (path + suffix) as HostPath;
}

/** Returns an unused path in `directory`, for a file that will later be renamed to its final name. */
export function temporaryPathIn(directory: HostPath): HostPath {
  const tmp = require("tmp") as typeof import("tmp");
  // The tmp package accepts only text and resolves symlinks, so we use only the name that it generates, and keep our
  // directory.
  const tmpdir = isAscii(directory) ? directory : "/";
  return joinPath(directory, basename(tmp.tmpNameSync({ tmpdir, prefix: ".inodekit", postfix: "partial" })));
}

/** The path that means standard input or standard output. */
export const STANDARD_STREAM = "-" as HostPath;
