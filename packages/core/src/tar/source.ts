// tar/: archives, as a source of nodes and as a destination.
import type { Bytes } from "../base/text";
import type { Device } from "../device/device";
import { type Exclusion, withoutExcluded } from "../transfer/sources/exclusion";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, type TreeNode } from "../transfer/tree";
import { type DestinationLinks, TreeEditor } from "../transfer/tree-editor";
import { type Entry, EntryReader, linkTo } from "./entries";

export interface ExtractionOptions {
  readonly warn?: ((message: string) => void) | undefined;
  readonly excludes?: Exclusion | undefined;
  readonly destinationLinks?: DestinationLinks | undefined;
}

/** Whether a member's path, or a directory on that path, is excluded. */
export function isExcluded(names: readonly Bytes[], { type }: TreeNode, excludes: Exclusion | undefined): boolean {
  return (
    excludes !== undefined &&
    names.some((_, index) => excludes(names.slice(0, index + 1), type === "directory" || index + 1 < names.length))
  );
}

/** Reads an archive into the tree that extracting it into an empty directory would make. */
export function extract(
  archive: Device,
  label: string,
  { warn, excludes, destinationLinks }: ExtractionOptions = {},
): TreeNode {
  const editor = new TreeEditor(bareDirectory(CONTENTS, [], label), label, destinationLinks);
  // Excluded members are remembered by path, because a later member may be a hard link to one of them.
  const excluded = new Map<string, TreeNode>();
  const targetOf = ({ link }: Entry): TreeNode | undefined => {
    const names = TreeEditor.namesOf(link);
    return editor.find(names) ?? excluded.get(names.join("/"));
  };
  const reader = new EntryReader(archive, label, warn);
  reader.read((entry) => {
    const node = entry.node ?? linkTo(targetOf(entry), entry);
    if (isExcluded(entry.names, node, excludes)) excluded.set(entry.names.join("/"), node);
    else editor.put(entry.names, node);
  });
  reader.applyAcls(editor);
  const top = editor.finish();
  // A member's path may have led through a symlink to an excluded path.
  editor.root.children = withoutExcluded(editor.root.children ?? [], excludes);
  return top;
}
