import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { FIXTURE_TREE, ROOT, Workspace } from "../support/tools";

function sample(t, options = "-t edfs") {
  const w = new Workspace(t);
  w.ok(`mkfs ${options} -d ${FIXTURE_TREE} a.img 1M`);
  return w;
}

test("fsls lists in short form, in long form, recursively, as a tree and as JSON", (t) => {
  const w = sample(t);
  w.ok("echo | fscp - a.img:/.dot");
  t.is(w.ok("fsls a.img"), "docs\nhello.txt\nsrc\n");
  t.is(w.ok("fsls -a a.img:/"), ".\n..\n.dot\ndocs\nhello.txt\nsrc\n");
  t.is(w.ok("fsls -R a.img:/src/"), "/src:\nlib\nmain.c\n\n/src/lib:\ngreet.h\n");
  t.is(w.ok("fsls --tree a.img:/src"), "a.img:/src\n├── lib\n│   └── greet.h\n└── main.c\n");
  t.is(w.ok("fsls -lih a.img:/docs/numbers.txt"), "5 -rw-r--r-- 1 14K /docs/numbers.txt\n");
  t.like(w.json("fsls --json a.img:/src//lib/./"), [{ path: "/src/lib/greet.h", type: "file", inode: 9, size: 73 }]);
  t.is(w.json("fsls -R --json a.img").length, 10);
  t.like(w.run("fsls a.img:/missing a.img:/hello.txt"), { status: 1, stdout: "/hello.txt\n" });
});

test("[long] fsls escapes control characters, and a closed pipe is no error", (t) => {
  const w = new Workspace(t);
  w.ok("mkdir in; cd in; touch $'a\\e[31m\\n\\xff\\xc2\\x9b' long-enough-to-fill-a-pipe-{1..4000}; mkfs -d . ../a.img");
  t.like(w.run("fsls a.img | head -1"), { status: 0, stdout: "a\\x1b[31m\\n\\xff\\u009b\n", stderr: "" });
  t.regex(w.ok("fsls --json 'a.img:/a*'"), /^[ -~\n]+$/);
  t.is(w.json("fsls --json 'a.img:/a*'")[0].path, "/a\x1b[31m\n\udcff\x9b");
});

test("[long] fstruncate agrees with truncate", (t) => {
  const w = sample(t);
  w.ok(`cp ${FIXTURE_TREE}/docs/numbers.txt f`);
  for (const size of ["-100", "+1K", "<9000", ">100", ">10kB", "/4096", "%3000", "700", "2k", "-1M"]) {
    w.ok(
      `truncate -s '${size}' f; fstruncate -s '${size}' a.img:/docs/numbers.txt; fscp a.img:/docs/numbers.txt - | cmp - f`,
    );
  }
  w.ok("fstruncate -c -s 5 a.img:/absent; fstruncate --size=5 a.img:/made; fsck a.img");
  t.is(w.ok("fsls a.img"), "docs\nhello.txt\nmade\nsrc\n");
  w.refuses(t, "fstruncate -s 0 a.img:/hello.txt a.img:/docs", /docs: is a directory/, "a.img");
  w.refuses(t, "fstruncate -s 1G a.img:/hello.txt", /too large.*262144/, "a.img");
  w.refuses(t, "fstruncate -s %0 a.img:/hello.txt", /multiple of 0/, "a.img");
  w.refuses(t, "fstruncate -s 0 a.img", /write IMAGE:\/path/, "a.img");
});

test("dumpfs shows the superblock, inodes, pointer trees, slots, bitmaps and blocks", (t) => {
  const w = sample(t);
  t.regex(w.ok("dumpfs a.img"), /magic +0x133700f00d0037[^]*inode table +3-34[^]*inodes: 11 used/);
  t.like(w.json("dumpfs --json a.img"), { format: "edfs", blocks: 2048, superblock: { n_blocks: 2048 }, problems: [] });
  t.regex(w.ok("dumpfs --inodes a.img"), /5 +file +1 +13893 +29 +\/docs\/numbers.txt/);
  const [indirect] = w.json("dumpfs --json --inode /docs/numbers.txt a.img").inode.tree;
  t.is(
    indirect.children.reduce((total, run) => total + run.count, 0),
    28,
  );
  t.regex(w.ok("dumpfs --inode 1 a.img"), /inode=6 +name="hello.txt"/);
  t.regex(w.ok(`dumpfs --block ${indirect.block} a.img`), /mapping block of \/docs\/numbers.txt/);
  t.is(w.json("dumpfs --json --bitmap a.img").bitmap.blocks.used.length, 1);
  w.refuses(t, "dumpfs --block 2048 a.img", /last is 2047/);
  w.refuses(t, "dumpfs --inode 5000 a.img", /last is 1023/);
});

test("dumpfs shows the readable parts of a damaged image", (t) => {
  const w = sample(t);
  w.write("cut.img", w.read("a.img").subarray(0, 20_000));
  t.regex(w.run("dumpfs --inodes cut.img").stdout, /\/docs\/numbers.txt/);
  w.write("odd.img", w.read("a.img").fill(7, 522, 524));
  const { stdout, stderr } = w.run("dumpfs odd.img");
  t.regex(stdout, /block_size +1799/);
  t.regex(stderr, /block_size is 1799, but should be 512/);
});

test("fsck returns the exit status of fsck(8), and prints one line of JSON per image", (t) => {
  const w = sample(t);
  w.write("leak.img", w.read("a.img").fill(0xff, 1100, 1102));
  const before = statSync(w.path("leak.img")).mtimeMs;
  t.like(w.run("fsck.edfs -nfq a.img"), { status: 0, stdout: "" });
  t.like(w.run("fsck -q leak.img"), {
    status: 4,
    stdout:
      "leak.img: error block-leaked: 16 blocks (608-623) are marked used, but owned by nothing [block bitmap, bit 0, block 2, byte 1100: found used, expected free]\n",
  });
  const { status, stdout } = w.run("fsck --json a.img leak.img missing.img");
  t.is(status, 12);
  t.like(
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
    [
      { image: "a.img", format: "edfs", clean: true },
      { image: "leak.img", clean: false, findings: [{ code: "block-leaked", severity: "error" }] },
      { image: "missing.img", clean: false },
    ],
  );
  t.is(w.run("fsck").status, 16);
  t.is(w.run("fsck --bogus a.img").status, 16);
  t.is(w.run("mkfs -q s.img 1M; fsck.edfs s.img").status, 8);
  t.is(statSync(w.path("leak.img")).mtimeMs, before);
});

test("[long] every tool refuses a file that is not an image, in one line", (t) => {
  const w = sample(t, "");
  w.ok(
    "touch empty; gzip -c a.img > packed; head -c 9000 a.img > cut; head -c 50 a.img > stub; seq 9999 > text; mkdir folder; mkfifo pipe",
  );
  const causes = {
    missing: /no such file/,
    empty: /is empty/,
    packed: /gunzip/,
    cut: /cut off/,
    stub: /cut off/,
    text: /not an image/,
    folder: /is a directory/,
    pipe: /is a pipe/,
  };
  for (const [name, cause] of Object.entries(causes)) {
    for (const command of ["fsck @", "fsls @", "fscp text @:/x", "fscp @:/x y", "fstruncate -s 1 @:/x", "dumpfs @"]) {
      w.refuses(t, command.replace("@", name), cause);
    }
  }
});

test("[long] every tool has help with examples, and a version", (t) => {
  const w = new Workspace(t);
  for (const tool of Object.keys(require("inodekit/package.json").bin)) {
    t.regex(w.ok(`${tool} --help`), new RegExp(`^Usage: ${tool} [^]*Examples:`));
    t.regex(w.ok(`${tool} --version`), /\(inodekit\) \d+\.\d+\.\d+\n$/);
  }
});

test("V8 accepts the bytecode that the build saved for each tool", (t) => {
  const { compile } = require(join(ROOT, "bin/launch.js"));
  const file = (tool, name) => join(ROOT, "packages", tool, "dist", name);
  const tools = readdirSync(join(ROOT, "packages")).filter((tool) => existsSync(file(tool, "main.js")));
  const isRejected = (tool) =>
    compile(file(tool, "main.js"), readFileSync(file(tool, "main.bytecode"))).cachedDataRejected !== false;
  t.true(tools.includes("mkfs"));
  t.deepEqual(tools.filter(isRejected), []);
});

test("bytecode that another build of Node saved never reaches V8", (t) => {
  const { compile, nodeBuild } = require(join(ROOT, "bin/launch.js"));
  const source = join(ROOT, "packages/mkfs/dist/main.js");
  const saved = readFileSync(join(ROOT, "packages/mkfs/dist/main.bytecode"));
  const bytecode = saved.subarray(nodeBuild.length + 1);
  // V8 sets cachedDataRejected only if it was given bytecode.
  const isOffered = (build) =>
    compile(source, Buffer.concat([Buffer.from(`${build}\n`), bytecode])).cachedDataRejected !== undefined;
  t.true(isOffered(nodeBuild));
  for (const part of [process.version, process.platform, process.arch, statSync(process.execPath).size])
    t.false(isOffered(nodeBuild.replace(part, "other")), String(part));
});
