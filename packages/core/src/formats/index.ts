// formats/: each format as a description over the stock parts, and the list of them.
import { refusal } from "../base/errors";
import { listed } from "../base/quantities";
import type { Format } from "../seam/format";
import { cse312 } from "./cse312";
import { edfs } from "./edfs";
import { ext2, ext3, ext4 } from "./ext";
import { fso } from "./fso";
import { sfsh } from "./sfsh";
import { simplefs } from "./simplefs";

/** Every format, in the order of probing. Those that start at byte 0 come first, as formatting need not clear what lies further in. */
export const FORMATS: readonly Format[] = [sfsh, cse312, simplefs, fso, edfs, ext2, ext3, ext4];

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
