import fs = require("node:fs");
import { namingSubject, refusal } from "../base/errors";
import { decode } from "../base/text";
import { forNode, type HostPath, STANDARD_STREAM } from "../host/path";
import { FileDevice } from "./device";

export function requireRegularFile(stats: fs.BigIntStats): void {
  if (stats.isFile()) return;
  if (stats.isDirectory()) throw refusal("EISDIR", "is a directory, not an image file");
  if (stats.isBlockDevice() || stats.isCharacterDevice()) {
    throw refusal(
      "ENODEV",
      "is a device, and inodekit opens regular files only; use the system's own /sbin/mkfs or /sbin/fsck",
    );
  }
  throw refusal("EINVAL", "is a pipe or socket, but a regular file is needed here; name a file instead");
}

/** Refuses "-" where a stream cannot be used, so that it is never mistaken for the name of a file. */
export function requireNotStandardStream(path: HostPath): void {
  if (path !== STANDARD_STREAM) return;
  throw refusal(
    "EINVAL",
    "means standard input or output, but a regular file is needed here, not a pipe; name a file, or write ./- for a file called -",
  );
}

/** Checks the file's type without opening it, because opening a device or a pipe can block or have side effects. */
export function requireRegularPath(path: HostPath): void {
  requireNotStandardStream(path);
  requireRegularFile(fs.statSync(forNode(path), { bigint: true }));
}

export function openRegularFile(path: HostPath, flags: "r" | "r+", label = decode(path)): FileDevice {
  return namingSubject(label, () => {
    requireRegularPath(path);
    const fd = fs.openSync(forNode(path), flags);
    return new FileDevice(fd, fs.fstatSync(fd).size, label);
  });
}

export function readingFile<Result>(path: HostPath, use: (file: FileDevice) => Result): Result {
  const file = openRegularFile(path, "r");
  try {
    return use(file);
  } finally {
    file.close();
  }
}
