// Some formats, such as SimpleFS, identify a file by its number and store no names. This file chooses the numbers.
import { namingSubject } from "../../base/errors";
import type { Bytes } from "../../base/text";
import { children } from "../../volume/namespace";
import type { Volume } from "../../volume/volume";
import { ImageOrigin } from "../sources/image-source";
import { CONTENTS } from "../sources/sources";
import type { TreeNode } from "../tree";

export type OnNumbered = (node: TreeNode, name: Bytes) => void;

function hasNumber(node: TreeNode): boolean {
  return node.origin instanceof ImageOrigin && node.origin.volume.conventions.numbering !== undefined;
}

/**
 * Renames each file, in the order given, to the lowest number that is not in `taken` and not yet used. With
 * `keepNumbers`, a file that comes from an image with numbered files keeps its number.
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

/** Returns the nodes under the names that they will have in a directory of `volume`. Most formats keep the names. */
export function namedForCopy(nodes: readonly TreeNode[], volume: Volume, onNumbered: OnNumbered): readonly TreeNode[] {
  const { numbering } = volume.conventions;
  if (!numbering) return nodes;
  return numberFiles(nodes, {
    taken: children(volume, volume.fs.root).map((entry) => entry.name),
    keepNumbers: false,
    onNumbered(node, name) {
      namingSubject(volume.label, () => numbering.requireInode(name));
      onNumbered(node, name);
    },
  });
}

/**
 * Returns each form in which `volume` may hold a tree. For most formats that is the tree itself. Where files have
 * numbers, they may have the numbers that `mkfs -d` would assign, or the tree's names may already be those numbers.
 */
export function possibleNamings(top: TreeNode, { conventions }: Volume): TreeNode[] {
  if (!conventions.numbering) return [top];
  const numbered = { ...top, children: numberFiles([{ ...top, name: CONTENTS }], { taken: [], keepNumbers: true }) };
  return top.children?.every(({ name }) => /^\d+$/.test(name)) ? [top, numbered] : [numbered];
}
