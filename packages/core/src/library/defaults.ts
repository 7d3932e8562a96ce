import { FINDING_KINDS } from "../check/findings";
import { DEFAULT_LOCK_TIMEOUT_SECONDS } from "../device/lock";
import { DEFAULT_FORMAT, formatsNamed } from "../formats";

/** For the tools' help. */
export const DEFAULTS = {
  format: DEFAULT_FORMAT.name,
  /** Throws unless it is the name of a format, or a sound description. */
  requireFormat: (format: string): void => void formatsNamed(format),
  findingCodes: Object.keys(FINDING_KINDS),
  lockTimeout: DEFAULT_LOCK_TIMEOUT_SECONDS,
};
