import { tolerating } from "../base/errors";
import { byName, type Bytes, decode, joinPath } from "../base/text";
import { children } from "./namespace";
import { find, type Found, type ImagePath } from "./paths";
import type { Volume } from "./volume";

const WILDCARD = /[*?[]/;

function tryFind(volume: Volume, path: ImagePath, follow: boolean): Found | undefined {
  return tolerating(["ENOENT", "ENOTDIR"], () => find(volume, path, follow));
}

/** Matches one name as a shell does: no braces or groups, and a leading dot only where the pattern has one. */
function matcherFor(pattern: Bytes): (name: Bytes) => boolean {
  const picomatch = require("picomatch/posix") as typeof import("picomatch");
  const literalGroups = decode(pattern).replace(/\\.|[()|"+]/g, (text) => (text.length === 1 ? `\\${text}` : text));
  const options = { nobrace: true, noextglob: true, nonegate: true, noglobstar: true, posix: true, fastpaths: false };
  const expression = picomatch.makeRe(literalGroups, { ...options, literalBrackets: false, flags: "s" });
  return (name) => expression.test(decode(name));
}

/** The paths that a pattern matches, in byte order. One that exists as written, or matches nothing, stands for itself. */
export function expandWildcards(volume: Volume, pattern: ImagePath): ImagePath[] {
  if (!WILDCARD.test(pattern) || tryFind(volume, pattern, false)) return [pattern];
  let paths = ["/" as ImagePath];
  for (const part of pattern.split("/").filter((name) => name !== "") as Bytes[]) {
    const matches = WILDCARD.test(part) ? matcherFor(part) : undefined;
    paths = paths.flatMap((path) => {
      if (!matches) return [joinPath(path, part)];
      const directory = tryFind(volume, path, true)?.inode;
      if (directory?.type !== "directory") return [];
      return children(volume, directory.number)
        .filter(({ name }) => !name.includes("/") && (name === part || matches(name)))
        .toSorted(byName)
        .map(({ name }) => joinPath(path, name));
    });
  }
  const ending = pattern.endsWith("/") ? "/" : "";
  const found = paths.map((path) => (path + ending) as ImagePath).filter((path) => tryFind(volume, path, false));
  return found.length > 0 ? found : [pattern];
}
