import { basename, dirname } from "node:path";
import { bufferOf, type Bytes, encode, isAscii, joinPath } from "../base/text";

export const IS_WINDOWS = process.platform === "win32";

/** A path on the host, as bytes. */
export type HostPath = Bytes & { readonly side: "host" };

export function hostPath(text: string): HostPath {
  return encode(text) as HostPath;
}

/** The form that `node:fs` takes without changing a byte. */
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

/** An unused name in `directory`, for something that will be renamed into place. */
export function temporaryPathIn(directory: HostPath): HostPath {
  const tmp = require("tmp") as typeof import("tmp");
  // tmp takes text and resolves links, so only the name is kept; the directory stays as it was written.
  const tmpdir = isAscii(directory) ? directory : "/";
  return joinPath(directory, basename(tmp.tmpNameSync({ tmpdir, prefix: ".inodekit", postfix: "partial" })));
}

/** Standard input or output, where a path is expected. */
export const STANDARD_STREAM = "-" as HostPath;
