import { lstatSync, statSync } from "node:fs";
import test from "ava";
import { FIXTURE_TREE, pattern, snapshot, Workspace } from "../support/tools";

const TREE =
  "mkdir -p w/d/sub w/e/d w/empty; cd w; echo f > f; echo g > g; echo x > d/x; echo y > d/sub/y; echo h > d/.hidden; echo old > e/d/x; ln -s f link";

// cp is the reference. Each case runs with cp and with fscp on copies of one tree, and @ is the root of that tree.
const CASES = [
  "@f @new",
  "@f @g",
  "@f @d",
  "@f @d/",
  "@f @g @d",
  "@f @g @new",
  "@f @new/",
  "@f @nowhere/new",
  "@d @new",
  "@link @new",
  "-r @link @new",
  "-r @d @new",
  "-r @d @new/",
  "-r @d/ @empty",
  "-r @d/. @empty",
  "-r @d/. @new",
  "-r @d @e",
  "-r @d/. @e/d",
  "-r @d @f",
  "-n @f @g",
  "-rn @d @e",
  "@d/sub/../x @empty//./",
  "@missing @d",
  "@f @link/",
];

for (const [from, to] of [
  ["w/", "a.img:/"],
  ["a.img:/", "w/"],
  ["a.img:/", "a.img:/"],
]) {
  test(`[long] ${from} to ${to} follows the rules of cp`, (t) => {
    const w = new Workspace(t);
    w.ok(`(${TREE}); mv w original; mkfs -d original original.img 2M`);
    for (const words of CASES) {
      w.ok("rm -rf w judge out; cp -a original w; cp -a original judge; cp original.img a.img");
      const expected = w.run(`cp ${words.replaceAll("@", "judge/")}`).status === 0;
      const command = `fscp ${words.replace(/@(?!.*@)/, to).replaceAll("@", from)}`;
      t.is(w.run(command).status === 0, expected, command);
      if (to !== "w/") w.ok("fscp -r a.img:/ out");
      t.deepEqual(snapshot(w.path(to === "w/" ? "w" : "out")), snapshot(w.path("judge")), command);
    }
  });
}

test("holes, hard links, symlinks, modes and times survive a round trip through another image", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir in; cd in; echo a > a; ln a b; ln -s missing s; truncate -s 50M holey; echo end >> holey; chmod 4750 a; touch -h -d @1500000000 a s .",
  );
  w.ok(
    "mkfs one.img 1M; mkfs -b 1k two.img 1M; fscp -rp in one.img:/; fscp -rp one.img:/in two.img:/; fsck one.img two.img; fscp -rp two.img:/in out",
  );
  t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));
  t.like(statSync(w.path("out/a")), { ino: statSync(w.path("out/b")).ino, mode: 0o104750, mtimeMs: 15e11 });
  t.is(lstatSync(w.path("out/s")).mtimeMs, 15e11);
  t.is(statSync(w.path("out")).mtimeMs, 15e11);
  t.true(statSync(w.path("out/holey")).blocks < 100);
});

test("a format without links or modes stores hard links as copies, and its files are copied out with default modes", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir in; echo a > in/a; ln in/a in/b; chmod 700 in/a; mkfs -t edfs a.img 1M; fscp -rp in/. a.img:/; fsck a.img",
  );
  w.ok("umask 022; fscp -rp a.img:/ out");
  t.like(statSync(w.path("out/b")), { nlink: 1, mode: 0o100644 });
  t.true(statSync(w.path("out/b")).mtimeMs > 1e12);
});

test("[long] streams, wildcards, odd host names and -v work", (t) => {
  const w = new Workspace(t);
  w.write("big", pattern(3 * 2 ** 20));
  w.ok(`mkfs -d ${FIXTURE_TREE} 'a:b.img' 8M; cat big | fscp - a:b.img:/big; fscp a:b.img:/big - | cmp - big`);
  t.is(w.run("fscp a:b.img:/big - | head -c 1").stderr, "");
  w.ok("fscp a:b.img:/big - | head -c 1 >/dev/null; fscp a:b.img:/hello.txt at:noon; mkdir -p C:/x");
  t.is(
    w.ok("fscp -v 'a:b.img:/*/[m-n]*.?' 'a:b.img:/d*/e*' C:/x"),
    "a:b.img:/docs/empty.txt -> C:/x/empty.txt\na:b.img:/src/main.c -> C:/x/main.c\n",
  );
  t.is(w.ok("fscp at:noon C:/x/main.c a:b.img: && fsls a:b.img:/at* a:b.img:/main.c"), "/at:noon\n/main.c\n");
  w.ok("echo 1 | fscp - 'a:b.img:/x[1](a)'; echo 2 | fscp - 'a:b.img:/x1(a)'");
  t.is(w.ok("fscp 'a:b.img:/x[1](a)' 'a:b.img:/x?(a)' -"), "1\n2\n");
});

test("every name, size and type that cannot be stored is listed before anything is written", (t) => {
  const w = new Workspace(t);
  w.ok(
    `mkfs -t edfs a.img 1M; mkdir -p in/many; cd in; touch ok a_b ${"n".repeat(60)} many/{1..17}; ln -s ok s; mkfifo p; truncate -s 300K big`,
  );
  const before = w.hash("a.img");
  const { status, stderr } = w.run("fscp -r in a.img:/");
  t.is(status, 1);
  for (const line of [
    /a_b: .*only A-Z/,
    /n: .*allows 59/,
    /s: edfs has no symlinks/,
    /p: edfs has no FIFOs/,
    /big: .*262144/,
    /many: .*allows 16/,
  ]) {
    t.regex(stderr, line);
  }
  t.is(w.hash("a.img"), before);
});

test("[long] a copy that cannot be done says why, and changes nothing", (t) => {
  const w = new Workspace(t);
  w.write("big", pattern(200_000));
  w.ok(
    "mkfs -t edfs a.img 100K; mkdir -p d/e; echo x > d/x; echo y > x; fscp -r d a.img:/; fscp x a.img:/a.img; mkfifo pipe",
  );
  const refusals = {
    "fscp x big a.img:/": /too full.*are free/,
    "cat big | fscp - a.img:/d/x": /image is full/,
    "fscp x d/x a.img:/": /would both become/,
    "fscp -r a.img:/d a.img:/d/e": /into itself/,
    "fscp a.img:/d/x a.img:/d/../d/x": /also a source/,
    "fscp a.img a.img:/": /into itself/,
    "fscp a.img:/a.img .": /is the image being read/,
    "fscp x a.img": /write a.img:\//,
    "fscp pipe a.img:/": /is a fifo/,
    "echo | fscp - a.img:/": /add a file name/,
    "fscp 'a.img:/z*' .": /no such file/,
    "fscp x missing.img:/": /missing.img: no such file/,
  };
  for (const [command, message] of Object.entries(refusals)) w.refuses(t, command, message, "a.img");
  t.deepEqual(w.names(), ["a.img", "big", "d", "pipe", "x"]);
});

test("a wrong bitmap does not let a copy overwrite a file", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t edfs a.img 100K; echo precious > x; fscp x a.img:/");
  w.write("a.img", w.read("a.img").fill(0, 1025, 1030));
  w.refuses(t, "fscp x a.img:/y", /marked free.*run fsck/, "a.img");
});
