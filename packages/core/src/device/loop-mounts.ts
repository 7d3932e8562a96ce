import { readFileSync } from "node:fs";
import { refusal, tolerating } from "../base/errors";
import { type Bytes, decode } from "../base/text";
import type { HostPath } from "../host/path";

/** Returns an empty string if the host has no such file, as on every system except Linux. */
function kernelText(path: string): string {
  return tolerating(["ENOENT", "EACCES", "ENOTDIR", "ENXIO", "ENODEV"], () => readFileSync(path, "latin1")) ?? "";
}

/**
 * Refuses an image that is mounted through a loop device. The kernel ignores our locks, and would overwrite our changes
 * with its cached blocks. `real` must contain no symlinks.
 */
export function requireNotMounted(real: HostPath): void {
  for (const [, loop, directory] of kernelText("/proc/self/mounts").matchAll(/^\/dev\/(loop\d+)(?:p\d+)? (\S+)/gm)) {
    if (kernelText(`/sys/block/${loop}/loop/backing_file`) !== `${real}\n`) continue;
    throw refusal("EBUSY", `is mounted by the kernel on ${decode(directory as Bytes)}; unmount it first`);
  }
}
