import { refusal } from "../../base/errors";
import { ANY_DEPTH, componentsOf, globMatcher, requireSupportedPattern } from "../../base/glob";
import { type Bytes, decode, DOT } from "../../base/text";
import { TreeWalk } from "../../base/tree-walk";
import type { TreeNode } from "../tree";

/** Whether a file or directory is excluded. `names` is its path from the top of the copied tree. */
export type Exclusion = (names: readonly Bytes[], isDirectory: boolean) => boolean;

/**
 * Interprets a pattern as rsync does. A pattern matches the end of a path, or the whole path if the pattern starts with
 * a slash. A pattern that ends with a slash matches only directories.
 */
function exclusionFor(pattern: string): Exclusion {
  requireSupportedPattern(pattern);
  const parts = componentsOf(
    pattern
      .split("/")
      .filter((part) => part !== DOT)
      .join("/"),
  );
  if (parts.length === 0) throw refusal("EINVAL", `the pattern "${pattern}" names nothing to exclude`);
  const steps = /^\.?\//.test(pattern) ? parts : [ANY_DEPTH, ...parts];
  const tests = steps.map((step) => (step === ANY_DEPTH ? undefined : globMatcher(step, true))).toReversed();
  return (names, isDirectory) => {
    // Matching runs from the last name to the first. `left` lists, in ascending order, how many names may still be
    // unmatched.
    let left = isDirectory || !pattern.endsWith("/") ? [names.length] : [];
    for (const test of tests) {
      if (left.length === 0) return false;
      left = test
        ? left.filter((count) => count > 0 && test(decode(names[count - 1]!))).map((count) => count - 1)
        : [...Array(left.at(-1)! + 1).keys()];
    }
    return left[0] === 0;
  };
}

export function excluding(patterns: readonly string[] = []): Exclusion | undefined {
  const all = patterns.map(exclusionFor);
  return all.length === 0 ? undefined : (names, isDirectory) => all.some((excludes) => excludes(names, isDirectory));
}

/** Returns the nodes that are not excluded, and removes the excluded nodes from their subtrees in place. */
export function withoutExcluded(nodes: readonly TreeNode[], excludes: Exclusion | undefined): TreeNode[] {
  if (!excludes) return [...nodes];
  const pathOf = (node: TreeNode, parent: Bytes[]): Bytes[] => (node.name === "" ? parent : [...parent, node.name]);
  const keptOf = (all: readonly TreeNode[], parent: Bytes[]): TreeNode[] =>
    all.filter((node) => {
      const names = pathOf(node, parent);
      return names.length === 0 || !excludes(names, node.type === "directory");
    });
  const kept = keptOf(nodes, []);
  const walk = new TreeWalk<TreeNode, Bytes[]>().enter(kept, []);
  for (let node = walk.next(); node; node = walk.next()) {
    if (!node.children) continue;
    const names = pathOf(node, walk.parent);
    node.children = keptOf(node.children, names);
    walk.enter(node.children, names);
  }
  return kept;
}
