import fs = require("node:fs");
import { namingSubject } from "../base/errors";
import type { Steps } from "../base/steps";
import { removeIfPresent, statIfPresent, syncDirectory, targetOf } from "../host/files";
import { expectLeftovers } from "../host/leftovers";
import { createLike } from "../host/likeness";
import { forNode, hostDirectoryOf, type HostPath, temporaryPathIn } from "../host/path";
import { FileDevice } from "./device";
import type { HostOutput } from "./output-gate";

/** A sparse file that is built beside its target, and takes the target's name only when it is whole. */
export class PendingFile {
  readonly device: FileDevice;
  readonly target: HostPath;
  private readonly temporary: HostPath;

  /** It has the owner and mode of the image whose bytes it holds, if one is given, or else of the file that it replaces. */
  constructor(
    private readonly output: HostOutput,
    size: number,
    image?: HostPath,
  ) {
    const { path, label } = output;
    this.target = namingSubject(label, () => targetOf(path));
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

  /** The caller has synced the device. `beforeRename` runs once nothing stands in the way. */
  publish(beforeRename?: (isReplacing: boolean) => void): void {
    const old = this.output.examine();
    beforeRename?.(old !== undefined);
    namingSubject(this.output.label, () => {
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
export function* writeHostFile(output: HostOutput, produce: (write: (bytes: Buffer) => void) => Steps): Steps {
  const file = new PendingFile(output, 0);
  try {
    yield* produce((bytes) => file.device.write(bytes, file.device.size));
    file.publish();
  } finally {
    file.close();
  }
}
