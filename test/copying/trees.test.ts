import test from "ava";
import { followLastName, MAX_SYMLINKS, PathResolver, splitPath } from "#core/base/symlinks";
import type { Bytes } from "#core/base/text";
import { TreeWalk, type WalkOrder, walkTree } from "#core/base/tree-walk";
import { bareDirectory, forEachNode, mergeNodes, type TreeNode } from "#core/transfer/tree";
import { TreeEditor } from "#core/transfer/tree-editor";

const directory = (name: string, ...children: TreeNode[]): TreeNode => bareDirectory(name as Bytes, children, name);
const file = (name: string): TreeNode => ({ ...directory(name), type: "file", children: undefined });
const symlink = (name: string, target: string): TreeNode => ({
  ...file(name),
  type: "symlink",
  target: target as Bytes,
});

function shapeOf({ name, children }: TreeNode): string {
  return children ? `${name}(${children.map(shapeOf).join(" ")})` : name;
}

const TREE = directory("a", directory("b", file("c"), file("d")), directory("e", file("f")));

test("a walk visits the nodes in the order that was chosen", (t) => {
  const visits = (order: WalkOrder): string => {
    let names = "";
    walkTree(TREE, order, (node) => {
      names += node.name;
      return node.children;
    });
    return names;
  };
  t.is(visits("depth-first"), "abcdef");
  t.is(visits("depth-first-reversed"), "aefbdc");
  t.is(visits("breadth-first"), "abecdf");
});

test("a walk leaves a directory after its children and before its next sibling", (t) => {
  const events: string[] = [];
  const walk = new TreeWalk<TreeNode, string>("depth-first", (path) => events.push(`leave ${path}`));
  walk.enter(TREE.children!, "a");
  for (let node = walk.next(); node; node = walk.next()) {
    const path = `${walk.parent}/${node.name}`;
    events.push(path);
    if (node.children) walk.enter(node.children, path);
  }
  t.deepEqual(events, ["a/b", "a/b/c", "a/b/d", "leave a/b", "a/e", "a/e/f", "leave a/e", "leave a"]);
});

test("walking and merging do not recurse", (t) => {
  const depth = 20_000;
  let deep = file("leaf");
  for (let level = 0; level < depth; level++) deep = directory("d", deep);
  let count = 0;
  for (const top of mergeNodes([deep], [deep])) forEachNode(top, () => count++);
  t.is(count, depth + 1);
});

test("mergeNodes changes neither input, and refuses to put a directory over a symlink", (t) => {
  const [lower, upper] = [directory("a", file("y")), directory("a", file("x"))];
  t.deepEqual([...mergeNodes([lower], [upper]), lower, upper].map(shapeOf), ["a(x y)", "a(y)", "a(x)"]);
  t.throws(() => mergeNodes([symlink("a", ".")], [upper]), { code: "EEXIST" });
});

test("the editor's overlay merges through a symlink, and replaces a file", (t) => {
  const editor = new TreeEditor(directory("", file("f"), symlink("lib", "/../usr"), directory("usr")), "lower");
  editor.overlay(directory("", directory("f", file("x")), directory("lib", file("y"))));
  t.is(shapeOf(editor.finish()), "(f(x) lib usr(y))");
});

test('neither ".." nor an absolute symlink leads above the root', (t) => {
  const resolve = (path: string, rootDepth: number): string => {
    const resolver = new PathResolver(splitPath(path as Bytes), ["top", "jail"], ["jail" as Bytes], rootDepth);
    for (let name = resolver.nextName(); name !== undefined; name = resolver.nextName()) {
      if (name === "link") resolver.followSymlink("/etc" as Bytes);
      else resolver.enter(name);
    }
    return resolver.directories.join("/");
  };
  t.is(resolve("a/.././../../b", 1), "top/jail/b");
  t.is(resolve("a/link/b", 1), "top/jail/etc/b");
  t.is(resolve("a/.././../../b", 0), "top/b");
  t.is(resolve("a/link/b", 0), "top/etc/b");
});

test("a path may pass through as many symlinks as the limit, but not more", (t) => {
  const links = Array.from({ length: MAX_SYMLINKS + 1 }, (_, index) => symlink(`${index + 1}`, `${index}`));
  const editor = new TreeEditor(directory("", directory("0"), ...links), "links");
  t.is(editor.follow(["40" as Bytes]).name, "0" as Bytes);
  t.throws(() => editor.follow(["41" as Bytes]), { code: "ENOTDIR" });

  const follow = (start: number) => followLastName(start, 8, (at) => (at > 0 ? { target: at - 1 } : { result: "end" }));
  t.is(follow(8), "end");
  t.is(follow(9), undefined);
});
