import test from "ava";
import { testIf } from "../support/conditions";
import { built, Layout, listing, type Member, tagged, tarOf } from "../support/containers";
import { DESCRIBE_TREE, hasKernel, inKernel } from "../support/ext";
import { randomStack, type Tree } from "../support/layer-stacks";
import { quickFirst } from "../support/long";
import { Workspace } from "../support/tools";

function sourceOf(w: Workspace, layers: (Member | string)[][], directory = "c") {
  const layout = new Layout(w, directory);
  return layout.publish(tagged(layout.image(layers.map((members) => tarOf(...members))), "v1"));
}

/** Layers are separated by "|", and members by ",". */
const parseStack = (text: string) => text.split(" | ").map((layer) => layer.split(", "));

const STACKS: Record<string, [layers: string, result: string | RegExp]> = {
  "a whiteout does not follow a symlink of its own layer": [
    "t/f, d/f | d -> t, d/.wh.f, d/.wh..wh..opq",
    "d -> t, t/, t/f",
  ],
  "a whiteout may precede the symlink that replaces its directory": ["t/f, d/f | d/.wh.f, d -> t", "d -> t, t/, t/f"],
  "a whiteout follows a lower symlink": ["t/f, t/g, l -> t | l/.wh.f, l/h", "l -> t, t/, t/g, t/h"],
  "a whiteout does not follow a symlink that becomes a directory": [
    "t/f, l -> t | l/.wh..wh..opq, l/new, l/",
    "l/, l/new, t/, t/f",
  ],
  "a whiteout does not follow a symlink that gets another target": [
    "t/f, u/f, l -> t | l/.wh.f, l -> u",
    "l -> u, t/, t/f, u/, u/f",
  ],
  "a whiteout does not follow a deleted symlink": ["t/f, d/l -> /t | d/l/.wh.f, .wh.d", "t/, t/f"],
  "a whiteout deletes a symlink and not its target": [
    "t/f, l -> t, loop -> loop | .wh.l, loop/.wh.x, .wh.loop",
    "t/, t/f",
  ],
  "a member does not follow a symlink that a later whiteout deletes": ["t/, l -> t | l/f, .wh.l", "l/, l/f, t/"],
  "an opaque whiteout may come last": ["a/b/old | a/, a/b/, a/b/new, a/.wh..wh..opq", "a/, a/b/, a/b/new"],
  "an opaque whiteout may be at the root, or in the first layer": ["a/.wh..wh..opq, a/f | b, .wh..wh..opq", "b"],
  "a deleted directory comes back empty": ["a/old, b | .wh.a | a/new", "a/, a/new, b"],
  "a parent that is not listed replaces a lower file": ["a: old | a/b/c", "a/, a/b/, a/b/c"],
  "a file of the same layer is not a parent": ["a: data, a/b", /"a" is not a directory/],
  "a symlink to a file is not a parent": ["a: data, l -> a | l/b", /"a" is not a directory/],
  "the last of repeated members is used": ["a: 1, b = a, a: 2, l -> a, l/", "a: 2, b: 1, l/"],
  "files at the same offset of two layers stay apart": ["a: 1 | b: 2, b2 = b, a2 = a", "a: 1, a2 = a, b: 2, b2 = b"],
  "replacing one name of a file leaves the others": ["a: 1, b = a, c = a | a: 2", "a: 2, b: 1, c = b"],
  "deleting the first name of a file leaves the others": ["a: 1, b = a | .wh.a", "b: 1"],
  "a hard link may precede the whiteout of its target": ["a: 1 | b = a, .wh.a", "b: 1"],
  "a hard link does not bring back a deleted file": [
    "d/a: 1 | .wh.d, b = d/a",
    /layer 2: b: it is a hard link to "d\/a"/,
  ],
  "a hard link may name itself or a symlink, and lack its parent": [
    "a: 1, a = a, l -> a, d/m = l",
    "a: 1, d/, d/m -> a, l = d/m",
  ],
  "hard links may name the files of AUFS": [
    "old | .wh..wh.aufs, .wh.old = .wh..wh.aufs, .wh..wh.plnk/, .wh..wh.plnk/1.2: data, a = .wh..wh.plnk/1.2, b = .wh..wh.plnk/1.2",
    "a: data, b = a",
  ],
  "an empty file may be a hard link to a whiteout": ["old | .wh.old, empty = .wh.old", "empty"],
  "a whiteout needs a name": ["etc/f | etc/.wh.", /whiteout that names no file/],
  "a whiteout cannot name its parent": ["etc/d/f | etc/d/.wh...", /whiteout that names no file/],
  "a whiteout cannot hold files": [".wh.d/f", /reserved for whiteouts/],
};

for (const [title, [layers, result]] of Object.entries(STACKS)) {
  test(title, (t) => {
    const source = sourceOf(new Workspace(t), parseStack(layers));
    if (typeof result === "string") t.is(listing(source).join(", "), result);
    else t.throws(() => listing(source), { message: result });
  });
}

test("a directory that is deleted and then implied keeps nothing of the old one", (t) => {
  const old: Member = { path: "a/", type: "directory", mode: 0o700, uid: 7, attributes: { "user.x": "1" } };
  const { image } = built(sourceOf(new Workspace(t), [[old], ["a/f", ".wh.a"]]));
  t.like(image.statSync("a"), { mode: 0o40755, uid: 0 });
  t.deepEqual(image.listAttributesSync("a"), []);
});

test("a whiteout that has contents gets a warning", (t) => {
  const warnings: string[] = [];
  const source = sourceOf(new Workspace(t), [["a", "b"], [".wh.a: text"]]);
  t.deepEqual(listing(source, { onWarning: (message) => warnings.push(message) }), ["b"]);
  t.regex(warnings.join(), /\.wh\.a: has the name of a whiteout/);
});

test("excluded members still replace files, and can be linked to", (t) => {
  const layers = parseStack("cache: old, x.o: 1, t/, l -> t | cache/, cache/f, kept = x.o, l/secret");
  const exclude = ["cache/", "*.o", "/l/secret"];
  t.deepEqual(listing(sourceOf(new Workspace(t), layers), { exclude }), ["kept: 1", "l -> t", "t/"]);
});

test("hard links of two images from one layout stay apart", (t) => {
  const layout = new Layout(new Workspace(t));
  const images = ["a", "b"].map((name) =>
    tagged(layout.image([tarOf(`${name}: ${name}`, `${name}2 = ${name}`)]), name),
  );
  const source = layout.publish(...images);
  t.deepEqual(listing([`${source}:a`, `${source}:b`]), ["a: a", "a2 = a", "b: b", "b2 = b"]);
});

const TYPE_BITS = { file: 0o100000, directory: 0o40000, symlink: 0o120000, fifo: 0o10000, device: 0o20000 };

function describeTree(tree: Tree) {
  const paths = [...tree.keys()].toSorted();
  return paths.map((path) => {
    const { type, mode, ...rest } = tree.get(path)!;
    const names = paths.filter((other) => tree.get(other) === tree.get(path));
    return { path, mode: TYPE_BITS[type] | mode, ...rest, names };
  });
}

function describeImage({ image, paths }: ReturnType<typeof built>) {
  const inodes = paths.map((path) => image.lstatSync(path).ino);
  return paths.map((path) => {
    const stats = image.lstatSync(path);
    const { mode, uid, gid, ino } = stats;
    const target = stats.isSymbolicLink() ? image.readlinkSync(path) : "";
    const attributes = (target ? [] : image.listAttributesSync(path)).map((name) => [
      name,
      String(image.getAttributeSync(path, name)),
    ]);
    return {
      path,
      mode,
      data: stats.isFile() ? image.readFileSync(path, "latin1") : target,
      uid,
      gid,
      mtime: stats.mtimeMs / 1000,
      attributes: Object.fromEntries(attributes),
      names: paths.filter((_, index) => inodes[index] === ino),
    };
  });
}

for (const [[first, end], long] of quickFirst([
  [0, 30],
  [30, 600],
])) {
  test(`${long}random stacks of layers produce the tree that was packed, whatever the order of their members`, (t) => {
    const w = new Workspace(t);
    for (let seed = first; seed < end; seed++) {
      const { layers, tree } = randomStack(seed, seed % 2 === 1);
      t.deepEqual(describeImage(built(sourceOf(w, layers))), describeTree(tree), `seed ${seed}`);
    }
  });
}

testIf(
  "umoci",
  "getfattr",
  hasKernel,
)("[long] random stacks of layers show the kernel the same files that umoci unpacks", (t) => {
  const w = new Workspace(t);
  const stacks = 30;
  let compared = 0;
  for (let seed = 0; seed < stacks; seed++) {
    const { layers } = randomStack(seed, false);
    sourceOf(w, layers);
    w.ok("rm -rf out; mkfs -F -t ext4 -d oci:c a.img; e2fsck -fn a.img");
    // umoci gives up if a whiteout is below a symlink that leads to itself.
    const { status, stderr } = w.run("umoci raw unpack --image c:v1 out");
    if (status !== 0 && stderr.includes("too many levels of symbolic links")) continue;
    t.is(status, 0, stderr);
    t.is(inKernel(w, DESCRIBE_TREE, "ro"), w.ok(`cd out; ${DESCRIBE_TREE}`), `seed ${seed}`);
    compared++;
  }
  t.true(compared >= 0.9 * stacks, `${compared} stacks`);
});

test("the header of a hard link does not change the file's mode, owner or time, as in umoci and GNU tar", (t) => {
  const file: Member = { path: "a", type: "file", mode: 0o644, uid: 1, mtime: 1 };
  const link: Member = { path: "b", type: "link", data: "a", mode: 0o700, uid: 5, mtime: 5 };
  for (const layers of [[[file, link]], [[file], [link]]]) {
    const { image } = built(sourceOf(new Workspace(t), layers));
    t.like(image.statSync("/b"), { nlink: 2, mode: 0o100644, uid: 1, mtimeMs: 1000 });
  }
});
