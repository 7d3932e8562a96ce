import test from "ava";
import { checkImage, createImage } from "inodekit";
import { testIf } from "../support/conditions";
import { usedImage } from "../support/drivers";
import { errorCodes } from "../support/images";
import { pattern, Workspace } from "../support/tools";

function workspaceWithTree(t) {
  const w = new Workspace(t);
  w.write("tree/d/big", pattern(9000));
  w.write("tree/d/e/note", "note");
  w.write("tree/top", "top");
  return w;
}

test("[long] --expect takes a directory, a tar or an image, whatever the layout", (t) => {
  const w = workspaceWithTree(t);
  w.ok("tar czf tree.tgz -C tree .; for t in edfs fso sfsh cse312 ext4; do mkfs -q -t $t -d tree $t.img; done");
  for (const source of ["tree", "tree.tgz", "ext4.img", "fso.img:/", "- < tree.tgz"])
    t.regex(w.ok(`fsck *.img --expect ${source}`), /total: 5 images, 5 clean, 0 with errors, 0 not checked\n$/, source);
  w.ok("mkdir flat; echo a > flat/a; echo b > flat/b; mkfs -q -t simplefs -d flat s; fsck --expect flat s");
  w.refuses(t, "fsck --expect absent edfs.img", /absent: no such file/);
  w.refuses(t, "fsck --expect tree --repair edfs.img", /in a separate command/);
});

test("--expect reports missing and extra files and the first byte that differs, even on a damaged image", (t) => {
  const w = workspaceWithTree(t);
  const image = createImage({ format: "edfs", from: w.path("tree"), size: 2 ** 19 });
  image.rmSync("/d/e", { recursive: true });
  image.writeFileSync("/more", "");
  image.writeSync("/d/big", "\0", 5000);
  image.appendFileSync("/top", "s");
  const bytes = image.buffer!;
  bytes[1024 + 100] = 1;
  const { findings, clean } = checkImage(bytes, { expect: w.path("tree") });
  t.false(clean);
  t.deepEqual(
    findings.map(({ code, paths, fileOffset }) => [code, paths?.[0], fileOffset]),
    [
      ["block-leaked", undefined, undefined],
      ["file-differs", "/top", 3],
      ["file-extra", "/more", undefined],
      ["file-differs", "/d/big", 5000],
      ["file-missing", "/d/e", undefined],
      ["file-missing", "/d/e/note", undefined],
    ],
  );
  t.like(findings[3], { found: 0, expected: pattern(9000)[5000] });
  t.true(bytes.subarray(findings[3].offset! + 1).indexOf(pattern(9000).subarray(5001, 5020)) === 0);
});

test("--expect on an image that is cut off names the first byte that is missing", (t) => {
  const w = workspaceWithTree(t);
  const bytes = createImage({ format: "fso", from: w.path("tree"), size: 2 ** 19 }).buffer!;
  const cut = bytes.subarray(0, bytes.indexOf(pattern(9000).subarray(4096, 4200)));
  t.like(
    checkImage(cut, { expect: w.path("tree") }).findings.find(({ paths }) => paths?.[0] === "/d/big"),
    { fileOffset: 4096 },
  );
});

testIf("python3")("--csv has a row for each image, bad ones too, and no cell that a spreadsheet would run", (t) => {
  const w = new Workspace(t);
  const u = usedImage("fso");
  w.write("=1+1", u.bytes);
  u.bytes.writeUInt32LE(0, u.inode(u.big) + u.size);
  w.write('a,"b', u.bytes);
  w.write("007", "no image");
  const { status, stdout } = w.run(`fsck --csv marks.csv =1+1 007 absent 'a,"b'`);
  t.is(status, 12);
  t.regex(stdout, /total: size-not-updated in 1 image\ntotal: 4 images, 1 clean, 1 with errors, 2 not checked\n$/);
  const rows = w.json(`python3 -c 'import csv, json; print(json.dumps(list(csv.DictReader(open("marks.csv")))))'`);
  t.like(rows, [
    { image: "'=1+1", verdict: "clean", causes: "", "block-leaked": "0" },
    { image: "'007", verdict: "not checked" },
    { image: "absent", verdict: "not checked", reason: "absent: no such file or directory" },
    { image: 'a,"b', verdict: "errors", causes: "size-not-updated", "block-leaked": "1" },
  ]);
  w.ok("fsck --csv marks.csv =1+1");
  w.refuses(t, "fsck --csv 007 =1+1", /is not a table by fsck/, "007");
});

test("[long] --diff --files compares only the files", (t) => {
  const w = workspaceWithTree(t);
  w.ok("mkfs -t ext4 -d tree a.img; touch -d 2001-01-01 tree/top; mkfs -b 1024 -d tree b.img");
  t.is(w.ok("dumpfs --diff --files a.img b.img"), "");
  w.ok("echo tip | fscp - b.img:/top");
  t.like(w.run("dumpfs --diff --files a.img b.img"), {
    status: 1,
    stdout: "Files\n  changed  /top: content from byte 1, size 3 -> 4\n",
  });
});

test("md5sum and sha256sum read what --checksum prints, odd names too", (t) => {
  const w = workspaceWithTree(t);
  w.ok(
    String.raw`cd tree; touch .dot 'a b' $'new\nline' 'back\slash' $'\xff' ./-; ln -s top link; truncate -s 3M hole`,
  );
  w.ok("mkfs -d tree a.img");
  for (const kind of ["md5", "sha256"]) {
    w.ok(`fsls -R --checksum ${kind} a.img > sums; cd tree; ${kind}sum --strict -c ../sums`);
    t.is(w.ok("sort sums"), w.ok(`cd tree; find . -type f -exec ${kind}sum {} + | sort`));
  }
  w.refuses(t, "fsls --checksum crc a.img", /choose md5 or sha256/);
});

test("[long] fsck -p makes the repairs that discard nothing, and otherwise changes nothing", (t) => {
  const w = new Workspace(t);
  const u = usedImage("fso");
  u.flip(900);
  u.bytes[u.inode(u.last) + u.links]++;
  w.write("a.img", u.bytes);
  t.is(w.run("fsck -p a.img").status, 1);
  t.deepEqual(errorCodes(w.path("a.img")), []);
  u.bytes[u.entry("last")] = 30;
  w.write("a.img", u.bytes);
  t.like(w.run("fsck -a a.img"), { status: 4 });
  t.true(w.read("a.img").equals(u.bytes));
});
