import { refusal } from "../../base/errors";
import type { Bytes } from "../../base/text";
import { walkTree } from "../../base/tree-walk";
import { forEachNode, labelOfNode, type TreeNode } from "../tree";

/** This limit is needed because symlinks can lead to one directory by exponentially many paths. */
const MAX_NODES_ADDED = 1_000_000;

/**
 * Replaces each symlink in a tree with the file or tree that it points to, as cp -L does. `scan` must follow a symlink
 * at the path that it is given, but no symlink below that path.
 */
export function withoutSymlinks(
  top: TreeNode,
  scan: (path: Bytes, name: Bytes) => TreeNode,
  identityAt: (path: Bytes) => string | number,
): TreeNode {
  interface Level {
    readonly directory: TreeNode;
    readonly identity: string | number;
    readonly above: Level | undefined;
  }
  if (!top.children) return top;
  const first: Level = { directory: top, identity: identityAt(top.path), above: undefined };
  let added = 0;
  walkTree(first, "depth-first-reversed", (level) => {
    const subdirectories: Level[] = [];
    const children = level.directory.children!;
    for (const [index, child] of children.entries()) {
      const isLink = child.type === "symlink";
      const node = (children[index] = isLink ? scan(child.path, child.name) : child);
      if (isLink) forEachNode(node, () => added++);
      if (added > MAX_NODES_ADDED)
        throw refusal(
          "E2BIG",
          `${labelOfNode(top)}: its symlinks lead to over ${MAX_NODES_ADDED} files, which is the limit; leave out -L`,
        );
      if (!node.children) continue;
      const identity = identityAt(node.path);
      for (let above: Level | undefined = level; above; above = above.above) {
        if (above.identity === identity)
          throw refusal("ELOOP", `${labelOfNode(node)}: leads to a directory above itself; leave out -L`);
      }
      subdirectories.push({ directory: node, identity, above: level });
    }
    return subdirectories;
  });
  return top;
}
