import { tolerating } from "../base/errors";
import { statIfPresent } from "../host/files";
import { hostPath } from "../host/path";
import { isImageFile } from "../volume/identify";

export function isImage(path: string): boolean {
  return isImageFile(hostPath(path));
}

/** Unlike `statSync`, this finds a file whose name is not valid UTF-8. */
export function hostStatus(path: string): ReturnType<typeof statIfPresent> {
  return tolerating(["EACCES", "ENAMETOOLONG", "ELOOP", "EINVAL"], () => statIfPresent(hostPath(path)));
}

export function exists(path: string): boolean {
  return hostStatus(path) !== undefined;
}

/**
 * Splits `IMAGE:/path`, or returns undefined for a host path. Both parts may contain colons, so the files that exist
 * decide. The operand is split at the first colon that follows an existing image. Failing that, it is split at ":/",
 * unless the part before is a drive letter or a host directory.
 */
export function splitOperand(operand: string): { image: string; path: string } | undefined {
  const colons = [...operand.matchAll(/(?<!^):/g)].map((match) => match.index);
  const startsPath = (colon: number): boolean => operand[colon + 1] === "/";
  const isDrive = (colon: number): boolean => colon === 1 && /^[a-z]:[\\/]/i.test(operand);
  const colon =
    colons.find((at) => isImage(operand.slice(0, at)) && (startsPath(at) || !exists(operand))) ??
    colons.find((at) => {
      if (exists(operand.slice(0, at + 1))) return false;
      const follows = exists(operand.slice(0, at));
      return startsPath(at) ? follows || !isDrive(at) : follows && at === operand.length - 1;
    });
  return colon === undefined ? undefined : { image: operand.slice(0, colon), path: operand.slice(colon + 1) || "/" };
}
