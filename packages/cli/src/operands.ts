import { isImage, splitOperand } from "@inodekit/core/internal";
import { UsageError } from "./usage-error";

/** Parses an operand that cannot be a host path. An image without a path means the image's root directory. */
export function parseImageOrRoot(operand: string): { image: string; path: string } {
  return splitOperand(operand) ?? { image: operand, path: "/" };
}

/** Parses the operand of a command that works on a whole image, and refuses a path within the image. */
export function parseWholeImage(operand: string): string {
  const { image, path } = parseImageOrRoot(operand);
  if (!/^[/.]*$/.test(path))
    throw new UsageError(`${operand}: this command works on a whole image; write ${image} without a path`);
  return image;
}

/** Returns "-" for the other names of standard output. Renaming a finished file onto such a name would replace the stream. */
export function outputName(name: string): string {
  return ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].includes(name) ? "-" : name;
}

/** Parses a source of files, from which an image is built or with which it is compared. */
export function parseSource(operand: string): string | { image: string; path: string } {
  return operand.startsWith("oci:") && !isImage("oci") ? operand : (splitOperand(operand) ?? operand);
}
