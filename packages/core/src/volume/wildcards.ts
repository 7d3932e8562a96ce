import { despiteDamage, refusal, tolerating } from "../base/errors";
import { globMatcher } from "../base/glob";
import { byName, type Bytes, decode, joinPath } from "../base/text";
import { children } from "./namespace";
import { find, type Found, type ImagePath } from "./paths";
import type { Volume } from "./volume";

const WILDCARD = /[*?[]/;
/** Symlinks and ".." can lead to one directory by exponentially many paths. */
const MOST_SEEN_AGAIN = 65_536;

function tryFind(volume: Volume, path: ImagePath, follow: boolean): Found | undefined {
  return tolerating(["ENOENT", "ENOTDIR"], () => find(volume, path, follow));
}

/** An entry that leads to damage still matches, and is the caller's to meet. */
function isNamed(volume: Volume, path: ImagePath): boolean {
  return despiteDamage(() => tryFind(volume, path, false) !== undefined) ?? true;
}

/** The paths that a pattern matches, in byte order. One that exists as written stands for itself. */
export function matchWildcards(volume: Volume, pattern: ImagePath): ImagePath[] {
  if (tryFind(volume, pattern, false)) return [pattern];
  let paths = ["/" as ImagePath];
  let seenAgain = 0;
  for (const part of pattern.split("/").filter((name) => name !== "") as Bytes[]) {
    const matches = WILDCARD.test(part) ? globMatcher(decode(part)) : undefined;
    const listed = new Set<number>();
    paths = paths.flatMap((path) => {
      if (!matches) return [joinPath(path, part)];
      const directory = tryFind(volume, path, true)?.inode;
      if (directory?.type !== "directory") return [];
      const entries = children(volume, directory.number);
      if (listed.has(directory.number) && (seenAgain += entries.length) > MOST_SEEN_AGAIN) {
        const cause = `the wildcard meets over ${MOST_SEEN_AGAIN} names again by other paths, which is the limit`;
        throw refusal("E2BIG", `${cause}; make it narrower`);
      }
      listed.add(directory.number);
      return entries
        .filter(({ name }) => !name.includes("/") && (name === part || matches(decode(name))))
        .toSorted(byName)
        .map(({ name }) => joinPath(path, name));
    });
  }
  const ending = pattern.endsWith("/") ? "/" : "";
  return paths.map((path) => (path + ending) as ImagePath).filter((path) => isNamed(volume, path));
}

/** As in a shell, a pattern that matches nothing stands for itself too. */
export function expandWildcards(volume: Volume, pattern: ImagePath): ImagePath[] {
  const found = WILDCARD.test(pattern) ? matchWildcards(volume, pattern) : [];
  return found.length > 0 ? found : [pattern];
}
