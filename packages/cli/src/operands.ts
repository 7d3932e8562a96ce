import { isImage, splitOperand } from "@inodekit/core/internal";

/** For a place where no host path could be meant: a bare image is its root. */
export function parseImageOrRoot(operand: string): { image: string; path: string } {
  return splitOperand(operand) ?? { image: operand, path: "/" };
}

/** What an image is built from, or held against. */
export function parseSource(operand: string): string | { image: string; path: string } {
  return operand.startsWith("oci:") && !isImage("oci") ? operand : (splitOperand(operand) ?? operand);
}
