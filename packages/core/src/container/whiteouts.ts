// A whiteout is a member by which a layer deletes something from the layers below it.
import { refusal } from "../base/errors";
import { type Bytes, isDots } from "../base/text";
import type { Entry } from "../tar/entries";
import type { TreeNode } from "../transfer/tree";
import type { TreeEditor } from "../transfer/tree-editor";

const PREFIX = ".wh.";
/** AUFS keeps its own files under names that start with this. */
const AUFS_PREFIX = PREFIX + PREFIX;
const OPAQUE = `${AUFS_PREFIX}.opq`;

/**
 * The purpose of a member. A "content" member becomes a file of the image. A "whiteout" `.wh.NAME` deletes NAME, and an
 * "opaque" whiteout deletes everything in its directory. An "internal" member belongs to AUFS and is not part of the
 * image.
 */
export type Role = "content" | "whiteout" | "opaque" | "internal";

export interface Change extends Entry {
  readonly role: Role;
}

export function roleOf(names: readonly Bytes[]): Role {
  const at = names.findIndex((name) => name.startsWith(PREFIX));
  if (at < 0) return "content";
  const [name, isLast] = [names[at]!, at === names.length - 1];
  if (name.startsWith(AUFS_PREFIX)) return isLast && name === OPAQUE ? "opaque" : "internal";
  if (!isLast)
    throw refusal(
      "EINVAL",
      `it is inside a directory whose name starts with ${PREFIX}, which is reserved for whiteouts; rebuild the container image without it`,
    );
  if (name === PREFIX || isDots(name.slice(PREFIX.length)))
    throw refusal("EINVAL", "it is a whiteout that names no file; rebuild the container image without it");
  return "whiteout";
}

/** Returns the name of the file that a member deletes or replaces in its own directory. */
function affectedName({ names, role }: Change): Bytes {
  return names.at(-1)!.slice(role === "whiteout" ? PREFIX.length : 0) as Bytes;
}

/** The paths of the whiteouts that would delete a path, directly or together with a directory above it. */
export function whiteoutsThatHide(names: readonly Bytes[]): string[] {
  return names.flatMap((name, depth) =>
    [PREFIX + name, OPAQUE].map((whiteout) => [...names.slice(0, depth), whiteout].join("/")),
  );
}

/**
 * Deletes from the tree of the lower layers all that a layer hides. This happens before any of the layer's own members
 * is added, so a whiteout can neither delete one nor follow one, and its position in the archive does not matter.
 *
 * A whiteout's path may still lead through a symlink of a lower layer. With `lib -> usr/lib` below, `lib/.wh.a` deletes
 * `usr/lib/a`, just as `lib/b` creates `usr/lib/b`. But if the layer also replaces or deletes `lib`, the whiteout
 * refers to the old contents of `lib`, which are gone anyway, and `usr/lib/a` must stay. The first pass therefore finds
 * the nodes that do not survive the layer, parents first, and the second pass follows no path through one of them.
 */
export function deleteHidden(lower: TreeEditor, changes: readonly Change[]): void {
  if (lower.entriesAt([])!.size === 0) return;
  const parentsFirst = changes
    .filter(({ names, role }) => names.length > 0 && role !== "internal")
    .toSorted((one, other) => one.names.length - other.names.length);
  const outdated = new Set<TreeNode>();
  const entriesBeside = ({ names }: Change): Map<Bytes, TreeNode> | undefined =>
    lower.entriesAt(names.slice(0, -1), outdated);

  const deletions: Change[] = [];
  for (const change of parentsFirst) {
    const entries = entriesBeside(change);
    const old = entries?.get(affectedName(change));
    const isDirectory = change.role === "content" && change.node?.type === "directory";
    if (change.role === "opaque") entries?.forEach((node) => outdated.add(node));
    else if (!old || (isDirectory && old.type === "directory")) continue;
    else outdated.add(old);
    // What a new directory replaces is deleted early too, because the directory's contents may precede it.
    if (change.role !== "content" || isDirectory) deletions.push(change);
  }

  for (const change of deletions) {
    if (change.role === "opaque") entriesBeside(change)?.clear();
    else entriesBeside(change)?.delete(affectedName(change));
  }
}
