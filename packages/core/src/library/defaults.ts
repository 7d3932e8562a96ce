import { FINDING_KINDS } from "../check/findings";
import { DEFAULT_LOCK_TIMEOUT_SECONDS } from "../device/lock";
import { DEFAULT_FORMAT, formatNames, FORMATS } from "../formats";

/** For the tools' help. */
export const DEFAULTS = {
  format: DEFAULT_FORMAT.name,
  formats: formatNames("or"),
  knows: (format: string): boolean => FORMATS.some(({ name }) => name === format.toLowerCase()),
  findingCodes: Object.keys(FINDING_KINDS),
  lockTimeout: DEFAULT_LOCK_TIMEOUT_SECONDS,
};
