import type { Bytes } from "../../base/text";
import { ImageOrigin } from "../sources/image-source";
import { CONTENTS } from "../sources/sources";
import type { TreeNode } from "../tree";

export type OnNumbered = (node: TreeNode, name: Bytes) => void;

function hasNumber(node: TreeNode): boolean {
  return node.origin instanceof ImageOrigin && node.origin.volume.conventions.numbering !== undefined;
}

/**
 * Renames files for a format that has no names: each takes the lowest number not in `taken`, in the order given.
 * With `keepNumbers`, a file that comes from such a format keeps the number that it has.
 */
export function numberFiles(
  nodes: readonly TreeNode[],
  {
    taken,
    keepNumbers,
    onNumbered,
  }: { taken: Iterable<string>; keepNumbers: boolean; onNumbered?: OnNumbered | undefined },
): TreeNode[] {
  const used = new Set(taken);
  let next = 0;
  return nodes
    .flatMap((node) => (node.name === CONTENTS ? (node.children ?? []) : [node]))
    .map((node) => {
      if (node.type !== "file") return node;
      while (used.has(String(next))) next++;
      const name = keepNumbers && hasNumber(node) ? node.name : (String(next) as Bytes);
      used.add(name);
      onNumbered?.(node, name);
      return { ...node, name };
    });
}
