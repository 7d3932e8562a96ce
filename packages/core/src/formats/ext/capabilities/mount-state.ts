import type { Time } from "../../../base/time";
import type { MountState } from "../../../seam/capabilities";
import type { ExtParts } from "../parts";
import { ON_ERROR_CONTINUE, STATE, SUPERBLOCK } from "../structs";

const { fields } = SUPERBLOCK;

/** Records mounts and errors in the superblock, as the kernel does. */
export class ExtMountState implements MountState {
  constructor(private readonly fs: ExtParts) {}

  noteMounted(now: Time): void {
    this.fs.context.superblock.adjust(fields.mnt_count, 1);
    this.fs.context.superblock.write({ mtime: now.seconds, wtime: now.seconds });
  }

  noteErrors(): "go on" | "read-only" {
    const { superblock, geometry } = this.fs.context;
    superblock.write({ state: geometry.stored.state | STATE.errors });
    return geometry.stored.errors > ON_ERROR_CONTINUE ? "read-only" : "go on";
  }
}
