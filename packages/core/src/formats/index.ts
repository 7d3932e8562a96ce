import { refusal } from "../base/errors";
import { listed } from "../base/quantities";
import type { Format } from "../seam/format";
import { edfs } from "./edfs";
import { sfsh } from "./sfsh";

/** Every format, in the order of probing: longer magic numbers come first, as they are less often met by chance. */
export const FORMATS: readonly Format[] = [sfsh, edfs];

export const DEFAULT_FORMAT = sfsh;

export function formatNames(conjunction: string): string {
  return listed(
    FORMATS.map((format) => format.name),
    conjunction,
  );
}

export function formatNamed(name: string): Format {
  const format = FORMATS.find((candidate) => candidate.name === name.toLowerCase());
  if (!format) throw refusal("EINVAL", `there is no format "${name}"; choose ${formatNames("or")}`);
  return format;
}
