import { readFileSync } from "node:fs";
import { refusal, tolerating } from "../base/errors";
import { type Bytes, decode } from "../base/text";
import type { HostPath } from "../host/path";

/** Empty where the host has no such file, as on any system but Linux. */
function kernelText(path: string): string {
  return tolerating(["ENOENT", "EACCES", "ENOTDIR", "ENXIO", "ENODEV"], () => readFileSync(path, "latin1")) ?? "";
}

/** The kernel heeds no lock, and would write its cached blocks over ours. `real` has no symlinks in it. */
export function requireNotMounted(real: HostPath): void {
  for (const [, loop, directory] of kernelText("/proc/self/mounts").matchAll(/^\/dev\/(loop\d+)(?:p\d+)? (\S+)/gm)) {
    if (kernelText(`/sys/block/${loop}/loop/backing_file`) !== `${real}\n`) continue;
    throw refusal("EBUSY", `is mounted by the kernel on ${decode(directory as Bytes)}; unmount it first`);
  }
}
