// The targets that replace nothing: memory, and the temporary file of a dry run.
import type { Steps } from "../../base/steps";
import { MemoryDevice } from "../../device/device";
import { scratchDevice } from "../../device/store";
import { temporaryDirectory } from "../../host/files";
import type { Summary } from "../../inspect/summary";
import type { Target } from "../build";
import type { ImagePlan } from "../plan";
import { writeImage, type WriteOptions } from "../write";

export class ScratchTarget implements Target {
  readonly scratchDirectory = temporaryDirectory();
  /** The image, once it has been written to memory. */
  buffer: Buffer | undefined;

  /** A temporary file is sparse, so it can hold a very large empty image. It is deleted after the build. */
  constructor(private readonly medium: "memory" | "temporary-file") {}

  *write(plan: ImagePlan, options: WriteOptions): Steps<Summary> {
    const device =
      this.medium === "memory" ? new MemoryDevice((this.buffer = Buffer.alloc(plan.size))) : scratchDevice();
    try {
      if ("resize" in device) device.resize(plan.size);
      return (yield* writeImage(plan, device, options)).summary;
    } finally {
      device.close();
    }
  }

  close(): void {}
}
