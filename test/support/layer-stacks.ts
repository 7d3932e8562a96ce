// Changes a tree at random, and packs each round of changes as a layer in one of the many ways that builders do.
import { posix } from "node:path";
import type { Member } from "./containers";
import { randomFrom } from "./power";

type Random = ReturnType<typeof randomFrom>;
/** The names of one file share one object. A file that changes becomes a new object. */
export type File = Required<Omit<Member, "path">>;
export type Tree = Map<string, File>;

/** Few names, so that changes often collide. */
const NAMES = ["a", "b", "c", "d"];
const TYPES = [
  "file",
  "file",
  "file",
  "directory",
  "directory",
  "directory",
  "symlink",
  "symlink",
  "fifo",
  "device",
] as const;

const isBelow = (path: string, directory: string) => directory === "." || path.startsWith(`${directory}/`);
const directoriesOf = (tree: Tree) => [".", ...[...tree.keys()].filter((path) => tree.get(path)!.type === "directory")];
const marker = (path: string): Member => ({ path, type: "file" });
const whiteoutOf = (path: string) => marker(posix.join(posix.dirname(path), `.wh.${posix.basename(path)}`));

function newFile(random: Random, type: File["type"], target: string): File {
  const isPlain = type === "file" || type === "directory";
  const contents = type === "file" ? `${random(1e6)} `.repeat(random(3) * random(400)) : "";
  return {
    type,
    data: type === "symlink" ? target : contents,
    mode: type === "symlink" ? 0o777 : random(0o10000),
    uid: random(3) * 40_000,
    gid: random(3),
    mtime: 1 + random(1e9),
    attributes: isPlain && random(3) === 0 ? { [`user.${NAMES[random(2)]}`]: `v${random(100)}` } : {},
  };
}

function changed(random: Random, before: Tree): Tree {
  const tree = new Map(before);
  const pick = <Item>(items: readonly Item[]) => items[random(items.length)];
  for (let left = before.size === 0 ? 40 : 2 + random(14); left > 0; left--) {
    const directories = directoriesOf(tree);
    const path = posix.join(pick(directories), pick(NAMES));
    const target = random(2)
      ? `/${pick(directories)}`
      : posix.relative(`/${posix.dirname(path)}`, `/${pick(directories)}`);
    const other = pick([...tree.values()].filter(({ type }) => type !== "directory"));
    const action = random(8);
    const file = action === 0 ? undefined : action < 3 && other ? other : newFile(random, pick(TYPES), target || ".");
    if (file?.type !== "directory" || random(2))
      for (const each of tree.keys()) if (isBelow(each, path)) tree.delete(each);
    if (file) tree.set(path, file);
    else tree.delete(path);
  }
  return tree;
}

/** Returns the whiteouts of a layer, and the paths of the lower tree that remain visible and unchanged. */
function whiteoutsFor(random: Random, before: Tree, after: Tree) {
  const members: Member[] = [];
  const opaque = directoriesOf(after).filter((path) => random(path === "." ? 20 : 6) === 0);
  const recreated = [...after.keys()].filter(() => random(12) === 0);
  members.push(...opaque.map((path) => marker(posix.join(path, ".wh..wh..opq"))), ...recreated.map(whiteoutOf));
  const isHidden = (path: string) =>
    recreated.includes(path) || [...opaque, ...recreated].some((top) => isBelow(path, top));
  for (const path of before.keys()) {
    const isNeeded = directoriesOf(after).includes(posix.dirname(path)) && !isHidden(path);
    // umoci and kaniko also write whiteouts for the contents of a directory that is deleted or replaced.
    if (!after.has(path) && (isNeeded || random(2))) members.push(whiteoutOf(path));
  }
  const kept = [...after.keys()].filter((path) => before.get(path) === after.get(path) && !isHidden(path));
  return { members, kept };
}

function pack(random: Random, before: Tree, after: Tree, isShuffled: boolean): Member[] {
  const { members, kept } = whiteoutsFor(random, before, after);
  for (const [path, file] of after) {
    // A directory that has not changed may be listed or left out.
    if (!kept.includes(path) || (file.type === "directory" && random(2))) members.push({ path, ...file });
  }
  // In the usual order a directory precedes its contents, and a whiteout precedes its siblings.
  const keys = new Map(members.map((member) => [member, isShuffled ? String(random(1e9)) : member.path]));
  members.sort((one, other) => (keys.get(one)! < keys.get(other)! ? -1 : 1));

  const firstNames = new Map(kept.map((path) => [after.get(path), path]));
  return members.flatMap((member): Member[] => {
    const file = after.get(member.path);
    if (!file || file.type === "directory") return [member];
    const first = firstNames.get(file);
    if (first === undefined) firstNames.set(file, member.path);
    const repeated: Member[] = random(10) === 0 ? [{ path: member.path, type: "file", data: "replaced" }] : [];
    return [...repeated, first === undefined ? member : { ...member, type: "link", data: first, attributes: {} }];
  });
}

/** The members of each layer, and the tree that they were packed from. */
export function randomStack(seed: number, isShuffled: boolean) {
  const random = randomFrom(seed);
  const layers: Member[][] = [];
  let tree: Tree = new Map();
  for (let left = 2 + random(4); left > 0; left--) {
    const next = changed(random, tree);
    layers.push(pack(random, tree, next, isShuffled));
    tree = next;
  }
  return { layers, tree };
}
