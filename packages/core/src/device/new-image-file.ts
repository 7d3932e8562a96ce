import fs = require("node:fs");
import { isZero } from "../base/buffers";
import { concerning, refusal } from "../base/errors";
import type { Steps } from "../base/steps";
import { decode } from "../base/text";
import { allocatedSpans, realPath, removeIfPresent, statIfPresent, syncDirectory } from "../host/files";
import { setHostOwnership } from "../host/metadata";
import { forNode, hostDirectoryOf, type HostPath, temporaryPathIn } from "../host/path";
import { chunksOf, FileDevice } from "./device";
import { openRegularFile, requireRegularFile } from "./regular-file";

function holdsData(path: HostPath, size: number): boolean {
  const device = openRegularFile(path, "r");
  try {
    for (const span of allocatedSpans(device.fd, size) ?? [{ start: 0, count: size }]) {
      for (const { bytes } of chunksOf(device, span.start, span.count)) if (!isZero(bytes)) return true;
    }
    return false;
  } finally {
    device.close();
  }
}

/** Refuses a path that a new image may not take. Gives what is there now, if anything. */
export function requireReplaceable(path: HostPath, force: boolean): fs.BigIntStats | undefined {
  return concerning(decode(path), () => {
    const stats = statIfPresent(path);
    if (!stats) {
      if (path === "" || path.endsWith("/")) throw refusal("EISDIR", "is not a name for a file");
      return undefined;
    }
    requireRegularFile(stats);
    fs.accessSync(forNode(path), fs.constants.W_OK);
    if (!force && holdsData(path, Number(stats.size)))
      throw refusal("EEXIST", "already holds data; use -F to replace it");
    return stats;
  });
}

/** A sparse file that is built beside its target, and takes the target's name only when it is whole. */
export class PendingFile {
  readonly device: FileDevice;
  readonly target: HostPath;
  private readonly temporary: HostPath;

  constructor(
    private readonly path: HostPath,
    size: number,
  ) {
    this.target = statIfPresent(path) ? realPath(path) : path;
    this.temporary = concerning(decode(path), () => temporaryPathIn(hostDirectoryOf(this.target)));
    const fd = concerning(decode(path), () => fs.openSync(forNode(this.temporary), "wx+"));
    this.device = new FileDevice(fd, size, decode(path));
    try {
      concerning(decode(path), () => fs.ftruncateSync(fd, size));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The caller has synced the device. A file that is replaced hands on its owner and mode. */
  publish(): void {
    const old = statIfPresent(this.path);
    concerning(decode(this.path), () => {
      if (old)
        setHostOwnership(this.temporary, {
          uid: Number(old.uid),
          gid: Number(old.gid),
          mode: Number(old.mode) & 0o777,
        });
      fs.renameSync(forNode(this.temporary), forNode(this.target));
      syncDirectory(hostDirectoryOf(this.target));
    });
  }

  /** Removes the file too, unless it was published. */
  close(): void {
    this.device.close();
    removeIfPresent(this.temporary);
  }
}

/** Runs a writer into a host file, which takes its name only when it is whole. */
export function* writeHostFile(path: HostPath, produce: (write: (bytes: Buffer) => void) => Steps): Steps {
  concerning(decode(path), () => requireReplaceable(path, true));
  const file = new PendingFile(path, 0);
  try {
    yield* produce((bytes) => file.device.write(bytes, file.device.size));
    file.publish();
  } finally {
    file.close();
  }
}
