import test from "ava";
import { buildImage, copyFiles, createImage, inspectImage, listFiles, openImage } from "inodekit";
import { randomFrom } from "../support/power";
import { Workspace } from "../support/tools";

function newTree(w: Workspace) {
  for (const name of ["top.c", "a/mid.c", "a/mid.h", "a/b/deep.c", "a/.git/hidden.c", "[x]/odd.c"])
    w.write(`in/${name}`, "text");
  w.ok("ln -s .. in/a/up; ln -s loop in/loop; mkfs -t ext2 -d in a.img 1M");
}

test("[long] ** matches what bash's globstar matches, and what --exclude leaves out", (t) => {
  const w = new Workspace(t);
  const random = randomFrom(7);
  const pick = (pieces: string[], most: number) =>
    Array.from({ length: 1 + random(most) }, () => pieces[random(pieces.length)]).join("/");
  for (let count = 0; count < 40; count++) w.write(`in/${pick(["a", "b", "ab"], 4)}/${pick(["a.c", "b.h"], 1)}`, "");
  buildImage({ path: w.path("a.img"), from: w.path("in") });
  const image = openImage(w.read("a.img"));
  const all = listFiles(image, { recursive: true }).map(({ path }) => path);
  const patterns = Array.from({ length: 60 }, () => pick(["**", "**", "*", "a", "b*", "*.c", "a**"], 4));
  // A final ** in bash also matches the directory before it.
  const script = patterns.map((each) => `echo $(ls -d ${each.replace(/(^|\/)\*\*$/, "$&/*")} / 2>/dev/null)`);
  const lines = w.ok(`cd in; shopt -s globstar nullglob; ${script.join("; ")}`).split("\n");
  t.true(lines.filter((line) => line !== "/").length > 30);
  patterns.forEach((pattern, index) => {
    const matches = image.globSync(`/${pattern}`);
    const expected = new Set(lines[index].split(" ").flatMap((path) => (path === "/" ? [] : `/${path}`)));
    t.deepEqual(matches.toSorted(), [...expected].toSorted(), pattern);
    const copy = createImage({ size: 2 ** 21 });
    copyFiles({ image }, { image: copy }, { recursive: true, exclude: [`/${pattern}`] });
    t.deepEqual(
      listFiles(copy, { recursive: true }).map(({ path }) => path),
      all.filter((path) => !matches.some((match) => `${path}/`.startsWith(`${match}/`))),
      pattern,
    );
  });
});

test("[long] ** works in every tool, and enters no symlink and no hidden directory", (t) => {
  const w = new Workspace(t);
  newTree(w);
  const sources = "/[x]/odd.c\n/a/b/deep.c\n/a/mid.c\n/top.c\n";
  t.is(w.ok("fsls 'a.img:/**/*.c'"), sources);
  t.is(w.ok("fssh a.img -c 'find /**/*.c'"), sources);
  t.is(w.ok("fsls -d 'a.img:/a/**'"), "/a/b\n/a/b/deep.c\n/a/mid.c\n/a/mid.h\n/a/up\n");
  t.is(w.ok("fsls 'a.img:/**/.git/*' 'a.img:/**/*/mid.h'"), "/a/.git/hidden.c\n/a/mid.h\n");
  w.ok("mkdir out; fscp 'a.img:/**/*.c' out; fstruncate -s 1 'a.img:/a/**/*.c'");
  t.deepEqual(w.names("out"), ["deep.c", "mid.c", "odd.c", "top.c"]);
  t.is(w.ok("fscp 'a.img:/**/*.c' -"), "texttttext");
  w.ok("mkdir tree; fscp -r 'a.img:/a/**' tree");
  t.deepEqual([w.names("tree"), w.names("tree/b")], [["b", "mid.c", "mid.h", "up"], ["deep.c"]]);
});

test("globSync takes the options of node:fs", (t) => {
  const w = new Workspace(t);
  newTree(w);
  const image = openImage(w.read("a.img"));
  t.deepEqual(image.globSync("*.c"), ["/top.c"]);
  t.deepEqual(image.globSync(["**/*.c", "mid.*", "/t*"], { cwd: "/a" }), ["b/deep.c", "mid.c", "mid.h", "/top.c"]);
  t.deepEqual(image.globSync("*", { cwd: "[x]" }), ["odd.c"]);
  t.deepEqual(image.globSync("*", { cwd: "[x]", exclude: ["o*"] }), []);
  t.deepEqual(image.globSync("**/*.c", { cwd: new URL("file:///a"), exclude: ["*.c"] }), ["b/deep.c"]);
  t.deepEqual(image.globSync("/a/**/*.c", { exclude: ["**/b/"] }), ["/a/mid.c"]);
  t.deepEqual(image.globSync("**/*.c", { cwd: "/a", exclude: (path) => path === "b" }), ["mid.c"]);
  const entries = image.globSync("**", { cwd: "/a", withFileTypes: true, exclude: (entry) => entry.isFile() });
  t.like(entries, [
    { parentPath: "/a", name: "b", type: "directory" },
    { parentPath: "/a", name: "up", type: "symlink" },
  ]);
  t.throws(() => image.globSync("*", { cwd: "/top.c" }), { code: "ENOTDIR" });
  t.throws(() => image.globSync("/a/*.{c,h}"), { code: "EINVAL", message: /alternatives/ });
  for (const options of [{ dot: true }, { followSymlinks: true }, { exclude: "b" }, { exclude: ["{a,b}"] }])
    t.throws(() => image.globSync("**", options as any), { code: "EINVAL" });
});

test("[long] a pattern with many ** does not take exponential time, and cycles terminate", (t) => {
  const image = createImage({ format: "ext2", size: 2 ** 21 });
  image.mkdirSync("/d".repeat(80), { recursive: true });
  t.is(image.globSync("/**/d".repeat(40)).length, 41);
  t.deepEqual(image.globSync(`${"/**/*".repeat(40)}/x`), []);
  const linked = createImage({ size: 2 ** 20 });
  for (const name of ["/a", "/b", "/c"]) linked.symlinkSync(".", name);
  t.deepEqual(linked.globSync("/**"), ["/a", "/b", "/c"]);
  t.throws(() => linked.globSync("/**/*".repeat(30)), { code: "E2BIG" });

  // The entry of /d is changed to name the root. In a new ext2 directory, it follows ".", ".." and "lost+found".
  const { slots } = inspectImage(image, { views: { inode: "/" } }).inode!;
  const bytes = Buffer.from(image.buffer!);
  bytes.writeUInt32LE(2, slots[0].block * image.statfsSync().bsize + 12 + 12 + 20);
  t.throws(() => openImage(bytes).globSync("/**/x"), { code: "EIO", message: /contains itself/ });
});

test("braces, groups and negation are refused in every wildcard, and sets match their characters", (t) => {
  const w = new Workspace(t);
  const odd = ["!y", "!(z)", "p(1).jpg", "{a,b}"];
  for (const name of ["x.js", "y.css", ...odd]) w.write(`in/${name}`, "text");
  w.ok("mkfs -d in a.img 1M");
  const image = openImage(w.read("a.img"));
  const refusal = { code: "EINVAL", message: /are not supported/ };
  for (const pattern of ["*.{js,css}", "*{1..3}", "*.@(js|css)", "!(x).*", "+([a-z]).js", "!y.css"]) {
    t.throws(() => image.globSync(["*", pattern]), refusal, pattern);
    t.throws(() => image.globSync("*", { exclude: [pattern] }), refusal, pattern);
    t.throws(() => createImage({ from: w.path("in"), exclude: [pattern] }), refusal, pattern);
  }
  for (const command of [
    "mkfs -F -d in --exclude '*.{js,css}' a.img 1M",
    "fscp -r --exclude '*.{js,css}' in a.img:/",
    "fscp 'a.img:/*.{js,css}' in",
    "fsls 'a.img:/*.{js,css}'",
    "fstruncate -s 0 'a.img:/*.{js,css}'",
    `fssh a.img -c 'find -name "*.{js,css}"'`,
  ])
    w.refuses(t, command, refusal.message, "a.img");
  const literals = ["[\\!]y", "?[(]z)", "*(1).jpg", "[{]a,b}"];
  const paths = odd.map((name) => `/${name}`);
  t.deepEqual(image.globSync(literals), paths);
  t.deepEqual(image.globSync(odd), odd);
  t.deepEqual(createImage({ from: w.path("in"), exclude: literals }).readdirSync("/"), ["x.js", "y.css"]);
});
