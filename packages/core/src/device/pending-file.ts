import fs = require("node:fs");
import { namingSubject } from "../base/errors";
import type { Steps } from "../base/steps";
import { removeIfPresent, statIfPresent, syncDirectory, fileWrittenThrough } from "../host/files";
import { expectLeftovers } from "../host/leftovers";
import { createLike } from "../host/create-like";
import { forNode, hostDirectoryOf, type HostPath, temporaryPathIn } from "../host/path";
import { FileDevice } from "./device";
import type { HostOutput } from "./output-gate";

/** A sparse file that is built under a temporary name next to its target, and renamed only when it is complete. */
export class PendingFile {
  readonly device: FileDevice;
  readonly target: HostPath;
  private readonly temporary: HostPath;

  /** The file gets its owner and mode from `image` if that is given, and otherwise from the file that it replaces. */
  constructor(
    private readonly output: HostOutput,
    size: number,
    image?: HostPath,
  ) {
    const { path, label } = output;
    this.target = namingSubject(label, () => fileWrittenThrough(path));
    this.temporary = namingSubject(label, () => temporaryPathIn(hostDirectoryOf(this.target)));
    expectLeftovers();
    const fd = namingSubject(label, () => {
      if (image) return createLike(this.temporary, image, 0o666);
      return statIfPresent(path) ? createLike(this.temporary, path) : fs.openSync(forNode(this.temporary), "wx+");
    });
    this.device = new FileDevice(fd, size, label);
    try {
      namingSubject(label, () => fs.ftruncateSync(fd, size));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Renames the file to its target. The caller must have synced it. `beforeRename` runs after the last check. */
  publish(beforeRename?: (isReplacing: boolean) => void): void {
    const old = this.output.examine();
    beforeRename?.(old !== undefined);
    namingSubject(this.output.label, () => {
      fs.renameSync(forNode(this.temporary), forNode(this.target));
      syncDirectory(hostDirectoryOf(this.target));
    });
  }

  /** Closes the file, and removes it unless it was published. */
  close(): void {
    this.device.close();
    removeIfPresent(this.temporary);
  }
}

/** Writes the output of `produce` to a host file, which gets its final name only when it is complete. */
export function* writeHostFile(output: HostOutput, produce: (write: (bytes: Buffer) => void) => Steps): Steps {
  const file = new PendingFile(output, 0);
  try {
    yield* produce((bytes) => file.device.write(bytes, file.device.size));
    file.publish();
  } finally {
    file.close();
  }
}
