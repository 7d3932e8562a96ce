import test from "ava";
import { mountTest } from "../support/mounts";
import { AS_USER, snapshot, Workspace } from "../support/tools";

const TREE = `mkdir -p in/d/e in/.h; cd in; seq 3000 > big; echo a > d/small; seq 40 > d/e/.mid; echo > run; chmod +x run
  ln -s big link; ln -s d/e way; touch -d 2001-01-01 big; touch -d 2003-01-01 run d; touch -hd 2002-01-01 link way .h; cd ..
  mkfs -q -b 4096 -d in a.img 2M`;

test("[long] fsls orders and marks names as ls does", (t) => {
  const w = new Workspace(t);
  w.ok(TREE);
  for (const flags of ["-1", "-t", "-tr", "-St", "-r", "-F", "-A", "-AFt", "-ar"])
    t.is(w.ok(`fsls ${flags} a.img`), w.ok(`LC_ALL=C ls ${flags} in`), flags);
  t.is(w.ok("fsls -S a.img"), "big\nd\nlink\nway\nrun\n");
  t.is(w.ok("fsls -s a.img:/big"), "16 /big\n");
  w.ok("fssh a.img -c 'mkdir /u; touch /u/z /u/a /u/m'");
  t.is(w.ok("fsls -U a.img:/u"), "z\na\nm\n");
});

test("[long] fscp takes -T, -t, -u, -L and -P as cp does, in both directions", (t) => {
  const w = new Workspace(t);
  w.ok(TREE);
  const commands = [
    "-rT @/d #",
    "-r @/d #",
    "-t # @/big @/run",
    "-rL @/. #",
    "-P @/link @/way #",
    "@/link #",
    "-rL @/way #",
    "-u @/big @/run #",
    "-T @/run #/big",
  ];
  for (const command of commands) {
    w.ok(`rm -rf by-cp out back b.img; mkdir by-cp; echo old > by-cp/big; echo old > by-cp/run; touch -d 2002-01-01 by-cp/*
      cp -a by-cp out; mkfs -q -d out b.img 2M`);
    const spelt = (from: string, to: string) => command.replaceAll("@", from).replaceAll("#", to);
    w.ok(
      `cp ${spelt("in", "by-cp")}; fscp ${spelt("a.img:", "out")}; fscp ${spelt("in", "b.img:/")}; fscp -r b.img:/ back`,
    );
    for (const made of ["out", "back"])
      t.deepEqual(snapshot(w.path(made)), snapshot(w.path("by-cp")), `${command} to ${made}`);
  }
  w.refuses(t, "fscp -T in/big a.img:/d", /leave out -T/, "a.img");
  w.refuses(t, "fscp -t a.img:/big in/run", /not a directory to copy into/, "a.img");
  w.refuses(t, "ln -s .. in/d/up; fscp -rL in a.img:/", /leads to a directory above itself/, "a.img");
});

test("fscp -f replaces a file that may not be written to", (t) => {
  const w = new Workspace(t);
  w.ok(`${TREE}; chmod 777 .; ${AS_USER} sh -c 'echo old > kept; chmod 444 kept'`);
  w.refuses(t, `${AS_USER} fscp a.img:/d/small kept`, /use -f/, "kept");
  t.is(w.ok(`${AS_USER} fscp -f a.img:/d/small kept; cat kept`), "a\n");
});

test("fstruncate takes a reference file, and counts blocks", (t) => {
  const w = new Workspace(t);
  w.ok(TREE);
  const sizeAfter = (flags: string) => w.json(`fstruncate ${flags} a.img:/x && fsls --json a.img:/x`)[0].size;
  t.deepEqual(
    ["-r in/big", "-r a.img:/d/small -s +5", "-o -s 3", "-o -s -1"].map(sizeAfter),
    [13_893, 7, 12_288, 8192],
  );
  w.refuses(t, "fstruncate -r in/big -s 5 a.img:/x", /must start with/, "a.img");
});

test("[long] fssh has cp, find, du and ls -R", (t) => {
  const w = new Workspace(t);
  w.ok(TREE);
  for (const command of ["find", "find d -type f", "find . -name '*mid'", "find . -maxdepth 1 -type l"])
    t.is(w.ok(`fssh a.img -c "${command}" | sort`), w.ok(`cd in; ${command} | sort`), command);
  t.is(w.ok("fssh a.img -c 'du d; du -s /big'"), "8\td/e\n16\td\n16\t/big\n");
  t.regex(
    w.ok("fssh a.img -c 'cp -r d copy; cp big link copy; ls -R copy'"),
    /^\/copy:\n[^]* 13893 +link\n[^]*^\/copy\/e:\n[^]*\.mid\n$/m,
  );
  w.refuses(t, "fssh a.img -c 'cp d x'", /use -r/, "a.img");
  t.regex(w.ok("TZ=UTC fssh a.img -c 'list big'"), /modified +name\n.* 13893 +200[01]-\d\d-\d\d \d\d:00 +\/big\n/);
});

test("ls --slots prints a directory as the FSO course does", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t fso a.img 1M; fssh a.img -c 'touch /z /y; mkdir /d; rm /z; truncate -s 12345 /w; ln /w /a'");
  const rows = [
    "  1:   F:  2    12345 w",
    "  2:   F:  1        0 y",
    "  3:   D:  1        0 d",
    "  1:   F:  2    12345 a",
  ];
  t.is(
    w.ok("fssh a.img -c 'ls --slots /'"),
    ["listing dir / (inode 0):", "ino:type:nlk    bytes name", ...rows, ""].join("\n"),
  );
});

mountTest()("[long] fsmount takes -s, and sets access times as relatime does", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t ext4 a.img 4M; mkdir mnt; fsmount -s a.img mnt; echo x > mnt/f; touch -d 2001-01-01 mnt/f");
  const times = () => w.ok("stat -c '%x,%z' mnt/f").split(",");
  const [written] = [times(), w.ok("cat mnt/f")];
  const read = times();
  t.not(read[0], written[0]);
  t.is(read[1], written[1]);
  w.ok("sleep 0.1; touch -m -d 2001-01-01 mnt/f; sleep 0.1; cat mnt/f");
  const again = times();
  w.ok("sleep 0.1; cat mnt/f");
  t.deepEqual(times(), again);
  w.ok("touch -d 2001-01-01 mnt/f; fusermount3 -u mnt; fsmount -o noatime a.img mnt; cat mnt/f; fusermount3 -u mnt");
  t.regex(w.json("fsls --json a.img:/f")[0].atime, /^200[01]/);
});

test("inodekit lists the tools, and runs each with its own arguments and status", (t) => {
  const w = new Workspace(t);
  const listed = [
    ...w
      .ok("inodekit")
      .split("Examples:")[0]
      .matchAll(/^ {2}(\S+)/gm),
  ].map((match) => match[1]);
  t.deepEqual([...listed, "inodekit"].toSorted(), Object.keys(require("inodekit/package.json").bin).toSorted());
  t.is(w.ok("inodekit mkfs -q a.img 1M; echo x | inodekit fscp - $'a.img:/\\xff'; inodekit fsls a.img"), "\\xff\n");
  t.is(w.run("inodekit fsck absent.img").status, 8);
  w.refuses(t, "inodekit constructor", /there is no tool "constructor"/);
});

mountTest()("inodekit fsmount goes into the background as fsmount does", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs a.img 1M; mkdir mnt; inodekit fsmount a.img mnt; echo x > mnt/f; fusermount3 -u mnt");
  t.is(w.ok("fscp a.img:/f -"), "x\n");
});
