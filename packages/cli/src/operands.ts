import { isImage, splitOperand } from "@inodekit/core/internal";
import { UsageError } from "./usage-error";

/** For a place where no host path could be meant: a bare image is its root. */
export function parseImageOrRoot(operand: string): { image: string; path: string } {
  return splitOperand(operand) ?? { image: operand, path: "/" };
}

/** For a command that works on all of an image, and so has no use for a path in it. */
export function parseWholeImage(operand: string): string {
  const { image, path } = parseImageOrRoot(operand);
  if (!/^[/.]*$/.test(path)) throw new UsageError(`${operand}: this works on a whole image; write ${image} alone`);
  return image;
}

/** Gives "-" for the other names of standard output, because a file that is renamed over one would replace the stream. */
export function outputName(name: string): string {
  return ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].includes(name) ? "-" : name;
}

/** What an image is built from, or held against. */
export function parseSource(operand: string): string | { image: string; path: string } {
  return operand.startsWith("oci:") && !isImage("oci") ? operand : (splitOperand(operand) ?? operand);
}
