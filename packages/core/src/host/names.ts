import { isUtf8 } from "node:buffer";
import fs = require("node:fs");
import { type InodekitError, refusal, tolerating } from "../base/errors";
import { bufferOf, type Bytes, decode, isAscii, joinPath } from "../base/text";
import { removeIfPresent, statIfPresent } from "./files";
import { forNode, hostNameOf, type HostPath, IS_WINDOWS, temporaryPathIn } from "./path";

/** Windows measures names and paths in UTF-16 units. Other systems measure them in bytes. */
const MAX_NAME_LENGTH = 255;
const MAX_PATH_LENGTH = IS_WINDOWS ? 32_000 : process.platform === "linux" ? 4095 : 1023;

// oxlint-disable-next-line no-control-regex
const NOT_IN_WINDOWS = /[<>:"\\|?*\0-\x1f]/g;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;

function lengthOf(text: Bytes): number {
  return (IS_WINDOWS ? decode(text) : text).length;
}

export function windowsFault(name: Bytes): string | undefined {
  if (!IS_WINDOWS) return undefined;
  const [character] = name.match(NOT_IN_WINDOWS) ?? [];
  if (character) return `Windows allows no ${character === '"' ? "quote" : `"${character}"`} in a name`;
  if (/[. ]$/.test(name)) return "Windows drops a dot or a space at the end of a name";
  if (WINDOWS_DEVICE.test(decode(name))) return "Windows reserves this name for a device";
  return isUtf8(bufferOf(name)) ? undefined : "Windows allows only names that are Unicode text";
}

export const OTHER_NAME_ADVICE = "copy it by itself to another name, or use fscp --tar";

/** Returns an error if the host would refuse a name, or would treat it as a different name. */
export function hostNameFault(name: Bytes): InodekitError | undefined {
  if (lengthOf(name) > MAX_NAME_LENGTH)
    return refusal(
      "ENAMETOOLONG",
      `the name is longer than the host's limit of ${MAX_NAME_LENGTH}; ${OTHER_NAME_ADVICE}`,
    );
  const fault = windowsFault(name);
  return fault === undefined ? undefined : refusal("EINVAL", `${fault}; ${OTHER_NAME_ADVICE}`);
}

export function hostPathFault(length: number): InodekitError | undefined {
  if (length <= MAX_PATH_LENGTH) return undefined;
  const cause = `the path would have ${length} bytes while it is copied, and the host allows ${MAX_PATH_LENGTH}`;
  return refusal("ENAMETOOLONG", `${cause}; copy the deep part by itself, or use fscp --tar`);
}

/** Returns a similar name that the host accepts. The result may still be too long. */
export function nearestHostName(name: Bytes): Bytes {
  if (!IS_WINDOWS) return name;
  const text = isUtf8(bufferOf(name)) ? name : name.replace(/[\x80-\xff]/g, "_");
  const plain = text.replace(NOT_IN_WINDOWS, "_").replace(/[. ]$/, "_") as Bytes;
  return WINDOWS_DEVICE.test(decode(plain)) ? (`_${plain}` as Bytes) : plain;
}

/**
 * Returns a key that is equal for names that a case-insensitive host treats as the same. macOS also ignores how accents
 * are composed.
 */
export function foldedName(name: Bytes): string {
  if (isAscii(name)) return name.toUpperCase();
  const text = process.platform === "darwin" ? decode(name).normalize() : decode(name);
  // Such hosts do not fold a letter whose capital form is two letters, such as ß.
  return text.replace(/./gsu, (letter) =>
    letter.toUpperCase().length === letter.length ? letter.toUpperCase() : letter,
  );
}

/** Returns a key that is equal for two paths that this host may treat as the same path. */
export function comparablePath(path: Bytes): string {
  return process.platform === "linux" ? path : foldedName(path);
}

/**
 * Tests whether a directory ignores case, by creating a file. This depends on the file system: FAT ignores case on any
 * host.
 */
export function ignoresCase(directory: HostPath): boolean {
  if (IS_WINDOWS) return true;
  const found = tolerating(["EACCES", "EROFS", "EPERM"], () => {
    const probe = temporaryPathIn(directory);
    fs.closeSync(fs.openSync(forNode(probe), "wx"));
    try {
      return statIfPresent(joinPath(directory, hostNameOf(probe).toUpperCase()));
    } finally {
      removeIfPresent(probe);
    }
  });
  return found !== undefined;
}
