import test from "ava";
import { SFSH_DAMAGE, sfshSample } from "../support/damage";
import { quickOn } from "../support/images";
import { ENV, hasProgram, pattern, Workspace } from "../support/tools";

function damaged(t) {
  const w = new Workspace(t);
  const sample = sfshSample({ checksums: false });
  SFSH_DAMAGE.find(({ name }) => name === "two files share a block")!.apply(sample);
  w.write("a.img", sample.bytes);
  return { w, sample };
}

for (const { name, hasNames, blockSizes, long } of quickOn("sfsh")) {
  test(`${long}${name}: --block, --at, --map and --diff agree on what a copy wrote`, (t) => {
    const w = new Workspace(t);
    w.write("f", pattern(15_000));
    w.ok(
      `mkfs -t ${name} ${blockSizes.some(({ blockSize }) => blockSize === 1024) ? "-b 1k" : ""} old.img 4M; fscp f old.img:/1; cp old.img a.img; fscp f a.img:/2`,
    );
    const { inode, map, blockSize } = {
      ...w.json("dumpfs --json a.img"),
      ...w.json("dumpfs --json --inode /2 --map a.img"),
    };
    const run = inode.tree[0].children?.[0] ?? inode.tree[0];
    t.like(w.json(`dumpfs --json --block ${run.start + 1} a.img`).block.owners, [
      { kind: "data", path: "/2", offset: blockSize },
    ]);
    const { structs } = w.json(`dumpfs --json --block ${Math.floor(inode.position / blockSize)} a.img`).block;
    const size = structs
      .find(({ label }) => label === `inode ${inode.inode}`)
      .fields.find((field) => field.name === "size");
    t.regex(
      w.ok(`dumpfs --at 0x${(inode.position + size.offset + 1).toString(16)} a.img`),
      new RegExp(`inode ${inode.inode}: size = 15000 `),
    );
    t.is(map.totals.data, 2 * Math.ceil(15_000 / blockSize));
    t.is(
      map.segments.reduce((total, { count }) => total + count, 0),
      map.blocks,
    );

    t.like(w.run("dumpfs --diff old.img old.img"), { status: 0, stdout: "" });
    t.is(w.run("dumpfs --diff old.img a.img").status, 1);
    const diff = w.json("dumpfs --json --diff old.img a.img");
    t.like(diff, {
      files: [{ change: "added", path: "/2" }],
      entries: [{ directory: "/", name: "2", new: inode.inode }],
    });
    t.like(diff.inodes.at(-1), { inode: inode.inode, change: "allocated" });
    t.like(diff.bitmaps[0], { of: "block", now: "used" });
    if (hasNames)
      t.regex(
        w.run("cp a.img b.img; fssh b.img -c 'mv 2 two'; dumpfs --diff a.img b.img").stdout,
        /renamed +\/2 -> \/two/,
      );
  });
}

test("[long] --diff distinguishes renames, changes and removals, across formats too", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir -p in/d; cd in; echo one > d/a; echo two > d/b; echo gone > gone; seq 999 > text; export SOURCE_DATE_EPOCH=9; mkfs -d . ../a.img 1M",
  );
  w.ok(
    "cp a.img b.img; seq 999 | tr 7 8 > text; export SOURCE_DATE_EPOCH=9; fssh b.img -c 'rm gone; mv d e; chmod 600 e/b; touch new; copyin text text'",
  );
  t.deepEqual(w.json("dumpfs --json --diff a.img b.img").files, [
    { change: "added", path: "/new", type: "file" },
    { change: "removed", path: "/gone", type: "file" },
    { change: "renamed", path: "/e", type: "directory", from: "/d" },
    { change: "changed", path: "/e/b", type: "file", details: ["mode 644 -> 600"] },
    { change: "changed", path: "/text", type: "file", details: ["content from byte 12"] },
  ]);
  t.like(w.json("mkfs -qt fso -d a.img c.img; dumpfs --json --diff a.img c.img"), { same: false, files: [] });
  w.write("d.img", w.read("a.img").fill(1, 900_000, 900_001));
  t.is(w.run("dumpfs --diff a.img d.img").stdout, "Blocks that differ\n  219: nothing (free space)\n");
  for (const operands of ["a.img missing", "a.img text", "a.img"]) t.is(w.run(`dumpfs --diff ${operands}`).status, 2);
});

test("a shared block shows both owners, and faults stand out in a map of any width, without colour", (t) => {
  const { w, sample } = damaged(t);
  t.regex(w.ok(`dumpfs --block ${sample.block("/other")} a.img`), /data of \/a\/small .*; and data of \/other /);
  t.regex(w.ok("dumpfs --at 1025 a.img"), /block bitmap\n +the bits for 8-15/);
  for (const width of [40, 120]) {
    const rows = w
      .ok("dumpfs --map a.img", { env: { ...ENV, COLUMNS: String(width) } })
      .split("\n\n")[0]
      .split("\n")
      .slice(1);
    t.true(rows.every((row) => row.length <= width) && rows[0].length > width - 9);
    t.regex(rows.join(""), /^[ \dMdp#:.]+X[ \dMdp#:.]+![ \dMdp#:.]+$/);
  }
});

(hasProgram("script") ? test : test.skip)("the map has colour on a terminal, unless NO_COLOR is set", (t) => {
  const { w } = damaged(t);
  const hasColour = (setting: string) =>
    w.ok(`TERM=xterm NO_COLOR=${setting} script -qec 'dumpfs --map a.img' /dev/null`).includes("\x1b[");
  t.deepEqual([hasColour(""), hasColour("1")], [true, false]);
});

(hasProgram("xmllint") ? test : test.skip)(
  "--junit has one test case per image, and stays well formed whatever the names",
  (t) => {
    const { w } = damaged(t);
    w.ok(`mkfs good.img 1M; mv a.img $'<b&d "\\x01.img'`);
    t.is(w.run("fsck --junit out.xml good.img \\<* missing.img").status, 12);
    const query = (path: string) => w.ok(`xmllint --xpath 'string(${path})' out.xml`).trim();
    t.deepEqual(
      ["tests", "failures", "errors"].map((name) => query(`//testsuite/@${name}`)),
      ["3", "1", "1"],
    );
    t.is(query("//testcase[failure]/@name"), '<b&d "\\x01.img');
    t.regex(query("//failure"), /block-double-allocated[^]*block-leaked/);
    w.refuses(t, "fsck --junit good.img missing.img", /would be overwritten/, "good.img");
  },
);
