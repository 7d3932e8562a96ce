import { DEFAULT_LOCK_TIMEOUT_SECONDS } from "../device/lock";
import { DEFAULT_FORMAT, formatNames } from "../formats";

/** For the tools' help. */
export const DEFAULTS = {
  format: DEFAULT_FORMAT.name,
  formats: formatNames("or"),
  lockTimeout: DEFAULT_LOCK_TIMEOUT_SECONDS,
};
