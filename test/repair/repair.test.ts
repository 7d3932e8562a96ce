import { readFileSync } from "node:fs";
import test from "ava";
import { checkImage, createImage, openImage, repairImage } from "inodekit";
import { corpusImage, corpusTest, damageCases } from "../support/corpus";
import { SFSH_DAMAGE, sfshSample } from "../support/damage";
import { contentsOf } from "../support/images";
import { quickOneIn } from "../support/long";
import { Workspace } from "../support/tools";

/** Asserts that a repair makes the image clean, and keeps the content of every file that no finding named. */
function assertRepairs(t, bytes: Buffer, original: Record<string, string>) {
  const named = checkImage(bytes).findings.flatMap((finding) => finding.paths ?? []);
  const damaged = Buffer.from(bytes);
  const planned = repairImage(bytes, { dryRun: true }).remedies;
  t.true(bytes.equals(damaged));
  t.like(repairImage(bytes), { clean: true, findings: [], failures: [], remedies: planned });
  t.deepEqual(checkImage(bytes).findings, []);
  const now = Object.values(contentsOf(openImage(bytes)));
  for (const [path, content] of Object.entries(original))
    if (!named.includes(path)) t.true(now.includes(content), path);
}

for (const { name, codes, image } of damageCases()) {
  corpusTest("edfs")(`edfs damage repairs to clean: ${name}`, (t) => {
    assertRepairs(t, image(), codes.length > 0 ? contentsOf(openImage(corpusImage("edfs/populated.img"))) : {});
  });
}

for (const { name, checksums, apply } of SFSH_DAMAGE) {
  test(`sfsh damage repairs to clean: ${name}`, (t) => {
    const sample = sfshSample({ checksums });
    const original = contentsOf(sample.open());
    apply(sample);
    assertRepairs(t, sample.bytes, original);
  });
}

/** Returns an EdFS image with 512-byte blocks, and the positions of its inodes and its root's first block. */
function edfs(names: string[]) {
  const image = createImage({ format: "edfs", size: 200 * 512 });
  for (const name of names) {
    if (name.endsWith("/")) image.mkdirSync(name);
    else image.writeFileSync(name, `content of ${name}`);
  }
  const bytes = image.buffer!;
  const inode = (number: number) => 1536 + 16 * number;
  return { bytes, inode, root: bytes.readUInt16LE(inode(1) + 8) * 512 };
}

test("any number of orphans are reconnected under a lost+found whose name is valid in the format", (t) => {
  const files = (directory: string) => Array.from({ length: 12 }, (_, index) => `${directory}/${index}`);
  const { bytes, inode } = edfs(["a/", "b/", ...files("a"), ...files("b")]);
  bytes.fill(0, inode(2), inode(4));
  t.true(repairImage(bytes).clean);
  const image = openImage(bytes);
  t.is(image.readFileSync("/lost.found/4", "utf8"), "content of a/0");
  t.is(image.readFileSync("/lost.found/more/27", "utf8"), "content of b/11");
});

test("where lost+found cannot be made, repair says so and keeps the data", (t) => {
  const w = new Workspace(t);
  const { bytes, inode } = edfs(["d/", "d/x", ...Array.from({ length: 15 }, (_, index) => `f${index}`)]);
  bytes.writeUInt32LE(0, bytes.readUInt16LE(inode(2) + 8) * 512);
  w.write("a.img", bytes);
  const { status, stdout } = w.run("fsck -y a.img");
  t.is(status, 4);
  t.regex(stdout, /could not reconnect inode 3 .*keeps its data.*directory is full/);
  t.is(w.run("fssh a.img -c 'rm f0'; fsck -qy a.img").status, 1);
  t.is(w.ok("fscp a.img:/lost.found/3 -"), "content of d/x");
});

test("--undo restores every byte, unless the image has changed", (t) => {
  const w = new Workspace(t);
  const { bytes, inode } = edfs(["a", "b"]);
  bytes.copy(bytes, inode(3) + 8, inode(2) + 8, inode(2) + 10);
  w.write("a.img", bytes);
  w.write("notes", "not an undo file");
  t.like(w.run("fsck --dry-run a.img | grep 'dry run'"), {
    status: 4,
    stdout:
      "a.img: dry run (not saved): gave /b (inode 3) its own copy of block 8\na.img: dry run (not saved): saved block 9, which may be part of a file, as /lost.found/block.9\n",
  });
  w.refuses(t, "fsck -y --undo-file notes a.img", /not an undo file/, "a.img");
  t.is(w.run("fsck --repair --undo-file undo a.img").status, 1);
  t.is(w.run("fsck --repair --undo-file undo a.img").status, 0);
  w.write("b.img", w.read("a.img").fill(1, 100_000, 100_001));
  w.refuses(t, "fsck --undo undo b.img", /has changed since/, "b.img");
  w.ok("fsck --undo undo a.img");
  t.true(w.read("a.img").equals(bytes));
  w.refuses(t, "fsck --undo undo a.img", /has changed since/, "a.img");
  t.is(w.run("fsck -n -y a.img").status, 16);
});

test("--salvage copies what can be read, and lists the rest", (t) => {
  const w = new Workspace(t);
  const { bytes, inode, root } = edfs(["good", "broken", "gone", "lost"]);
  w.write("sound.img", bytes);
  const block = (number: number) => bytes.readUInt16LE(inode(number) + 8) * 512;
  bytes.fill(0, block(3), block(3) + 512).writeUInt16LE(60_000, inode(3) + 8);
  bytes.fill(0, inode(4), inode(5));
  bytes.writeUInt32LE(0, root + 3 * 64);
  w.write("a.img", bytes);
  w.refuses(t, "fscp -r a.img:/ out", /damaged, run fsck/);
  const { status, stderr } = w.run("fscp --salvage a.img:/ out");
  t.is(status, 1);
  t.regex(stderr, /broken: points at block 60000[^]*gone: inode 4/);
  t.deepEqual(w.names("out"), ["broken.partial", "good", "lost+found"]);
  t.is(w.ok("cat out/good out/lost+found/*"), "content of goodcontent of lostcontent of gone");
  t.true(w.read("a.img").equals(bytes));
  t.like(w.run("fscp --salvage sound.img:/ whole"), { status: 0, stderr: "" });
  w.write("cut.img", w.read("sound.img").subarray(0, root + 3 * 512));
  t.is(w.run("fscp --salvage cut.img:/ cut").status, 1);
  t.deepEqual(w.names("cut"), ["broken", "gone.partial", "good", "lost.partial"]);
});

const TEXT = Buffer.from(Array.from({ length: 4000 }, (_, index) => `${10_000 + index}\n`).join(""));
const EDFS_TYPE = 1568;

const ONE_WRONG_BYTE: [name: string, format: string, content: Buffer, position: number, value: number][] = [
  ["an indirect file is not marked so", "edfs", TEXT, EDFS_TYPE, 0x01],
  ["a direct file is marked indirect", "edfs", TEXT.subarray(0, 1005), EDFS_TYPE, 0x81],
  ["an indirect file is typed as a directory", "edfs", TEXT, EDFS_TYPE, 0x82],
  ["the root's number is 0", "edfs", TEXT, 546, 0],
  ["a text is typed as a directory", "sfsh", TEXT, 13_061, 0x41],
  ["a text is typed as a directory", "fso", TEXT, 2080, 4],
  ["a program is typed as a directory", "fso", readFileSync("/bin/true"), 2080, 4],
];

for (const [[name, format, content, position, value], long] of quickOneIn(2, ONE_WRONG_BYTE)) {
  test(`${long}${format}: few findings and no loss when ${name}`, (t) => {
    const w = new Workspace(t);
    w.write("in/f", content);
    w.ok(`mkfs -t ${format} -d in a.img 1M`);
    const bytes = readFileSync(w.path("a.img"));
    bytes[position] = value;
    const { clean, findings } = checkImage(bytes);
    t.true(!clean && findings.length < 40, `${findings.length} findings`);
    t.like(repairImage(bytes), { clean: true });
    t.true(openImage(bytes).readFileSync("/f").equals(content));
  });
}
