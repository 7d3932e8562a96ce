import {
  type HostPath,
  hostPath,
  type ImagePath,
  imagePath,
  isImageFile,
  ROOT_PATH,
  statIfPresent,
  tolerating,
} from "@inodekit/core";

export interface ImageOperand {
  readonly image: HostPath;
  readonly path: ImagePath;
}

function exists(path: string): boolean {
  return tolerating(["EACCES", "ENAMETOOLONG", "ELOOP", "EINVAL"], () => statIfPresent(hostPath(path))) !== undefined;
}

function splitAt(operand: string, colon: number): ImageOperand {
  return { image: hostPath(operand.slice(0, colon)), path: imagePath(operand.slice(colon + 1) || "/") };
}

/**
 * Splits `IMAGE:/path`, or gives undefined for a host path. Either side may hold colons, so what exists decides: first
 * a colon that follows an image, then any ":/" that follows neither a drive letter nor the name of a host folder.
 */
export function parseImageOperand(operand: string): ImageOperand | undefined {
  const colons = [...operand.matchAll(/(?<!^):/g)].map((match) => match.index);
  const startsPath = (colon: number): boolean => operand[colon + 1] === "/";
  const isDrive = (colon: number): boolean => colon === 1 && /^[a-z]:[\\/]/i.test(operand);
  const colon =
    colons.find((at) => isImageFile(hostPath(operand.slice(0, at))) && (startsPath(at) || !exists(operand))) ??
    colons.find((at) => {
      if (exists(operand.slice(0, at + 1))) return false;
      const follows = exists(operand.slice(0, at));
      return startsPath(at) ? follows || !isDrive(at) : follows && at === operand.length - 1;
    });
  return colon === undefined ? undefined : splitAt(operand, colon);
}

/** For a place where no host path could be meant: a bare image is its root. */
export function parseImageOrRoot(operand: string): ImageOperand {
  return parseImageOperand(operand) ?? { image: hostPath(operand), path: ROOT_PATH };
}
