import fs = require("node:fs");
import { concerning, refusal } from "../base/errors";
import { decode } from "../base/text";
import { forNode, type HostPath } from "../host/path";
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
  throw refusal("EINVAL", "is a pipe or socket, not an image file; save it to a file first");
}

export function openRegularFile(path: HostPath, flags: "r" | "r+", label = decode(path)): FileDevice {
  return concerning(label, () => {
    // Looked at first, as merely opening a device or a pipe can block or have effects.
    requireRegularFile(fs.statSync(forNode(path), { bigint: true }));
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
