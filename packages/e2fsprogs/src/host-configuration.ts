// The host's own mke2fs.conf is never followed, so that a command line gives the same image on every machine.
import { UsageError } from "@inodekit/cli";
import { type BuildOptions, InodekitError } from "@inodekit/core";
import { hostStatus } from "@inodekit/core/internal";
import { enabledBy } from "./features";

const HOST_CONFIGURATION = "/etc/mke2fs.conf";

/** Returns every choice that a configuration can affect, as a string that can be compared. */
function effectOf({ blockSize, inodeSize, bytesPerInode, reserve, offset, features, asMke2fs }: BuildOptions): string {
  const enabled = [...enabledBy(features ?? [])].toSorted();
  const tuning = { ...asMke2fs?.tuning, hashSeed: undefined };
  return JSON.stringify([blockSize, inodeSize, bytesPerInode, reserve, offset, enabled, { ...asMke2fs, tuning }]);
}

/** Returns a warning if the real mke2fs, which reads the host's configuration, would choose differently from `used`. */
export function hostWarning(used: BuildOptions, optionsWith: (path: string) => BuildOptions): string | undefined {
  if (!hostStatus(HOST_CONFIGURATION)) return undefined;
  try {
    if (effectOf(optionsWith(HOST_CONFIGURATION)) === effectOf(used)) return undefined;
  } catch (error) {
    if (!(error instanceof UsageError || error instanceof InodekitError)) throw error;
  }
  return `${HOST_CONFIGURATION} has other defaults, which were not used; to use them, set MKE2FS_CONFIG=${HOST_CONFIGURATION}`;
}
