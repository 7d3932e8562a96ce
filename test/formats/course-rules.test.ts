import test from "ava";
import { checkImage, createImage, openImage, repairImage } from "inodekit";
import { usedImage } from "../support/drivers";
import { assertClean, contentsOf, errorCodes, EVERY } from "../support/images";
import { FIXTURE_TREE, pattern, snapshot, Workspace } from "../support/tools";

test("[long] simplefs: files take the lowest free inode or the one named, and directories are refused", (t) => {
  const w = new Workspace(t);
  w.ok("mkdir -p flat deep/sub; echo b > flat/b; echo a > flat/a");
  t.regex(
    w.ok("mkfs -t simplefs --magic 0xf0f03410 -d flat a.img 100K"),
    /flat\/a -> a.img:\/0\nflat\/b -> a.img:\/1\n$/,
  );
  t.is(w.read("a.img").readUInt32LE(0), 0xf0f03410);
  t.is(w.ok("fscp flat/b a.img:/7; fssh a.img -c 'remove 0'; fscp flat/b a.img:/"), "a.img:/0\n");
  t.is(w.ok("fscp flat/b flat/a a.img:/"), "flat/b -> a.img:/2\nflat/a -> a.img:/3\n");
  t.is(w.ok("fssh a.img -c 'create; cat 7'"), "created /4, inode 4\nb\n");
  t.deepEqual(
    w.json("fsls --json a.img").map((entry) => [entry.path, entry.inode]),
    [0, 1, 2, 3, 4, 7].map((n) => [`/${n}`, n]),
  );
  w.refuses(t, "fscp -r deep a.img:/", /simplefs has no directories/, "a.img");
  w.refuses(t, "fssh a.img -c 'mkdir /9'", /simplefs has no directories/, "a.img");
  w.refuses(t, "fscp flat/a a.img:/notes", /has no names.*\/383/, "a.img");
  w.refuses(t, "mkfs -t simplefs --magic 7 b.img 1M", /0xc0debabe or 0xf0f03410/);
  t.is(w.ok("mkfs -qt simplefs -d a.img c.img; fsck -q a.img c.img; fsls c.img"), w.ok("fsls a.img"));
});

test("simplefs: blocks are taken lowest first, with the indirect block before the data that it maps", (t) => {
  const image = createImage({ format: "simplefs", size: 20 * 4096 });
  image.writeFileSync("/0", pattern(7 * 4096));
  const words = (offset: number, count: number) =>
    Array.from({ length: count }, (_, index) => image.buffer!.readUInt32LE(offset + 4 * index));
  t.deepEqual(words(0, 4), [0xc0debabe, 20, 2, 256]);
  t.deepEqual(words(4096, 8), [1, 7 * 4096, 3, 4, 5, 6, 7, 8]);
  t.deepEqual(words(8 * 4096, 3), [9, 10, 0]);
  image.buffer!.writeUInt32LE(3, 8);
  t.deepEqual(errorCodes(image.buffer!), ["superblock-invalid"]);
});

test("fso: the lowest slot, inode and block are taken, even those freed a moment ago", (t) => {
  const image = createImage({ format: "fso", size: 500 * 1024 });
  const bytes = image.buffer!;
  t.is(bytes.toString("hex", 0, 20), "25500ff5f4010000000401000200800004000600");
  for (const name of ["a", "b", "c"]) image.writeFileSync(name, name);
  image.transaction(() => {
    image.unlinkSync("a");
    image.writeFileSync("d", "d");
  });
  t.is(bytes.toString("hex", 2048, 2058), "04000000c00000000600");
  t.is(bytes.toString("hex", 2080, 2090), "08000100010000000700");
  t.is(bytes.toString("latin1", 6 * 1024, 6 * 1024 + 4), "\x01\0d\0");
  assertClean(t, image);
});

test("fso: pointers past the size are ignored, and are not used when the file grows", (t) => {
  const { buffer } = createImage({ format: "fso", size: 500 * 1024 });
  const open = () => openImage(buffer!, { writable: true });
  open().writeFileSync("a", "a");
  buffer!.fill(6, 2080 + 10, 2080 + 32);
  assertClean(t, { buffer });
  open().appendFileSync("a", pattern(20_000));
  t.true(open().readFileSync("a").subarray(1).equals(pattern(20_000)));
  assertClean(t, { buffer });
});

test("[long] cse312: mkfs says how many inodes fit, files and directories keep their separate limits, and dumpfs shows the pools", (t) => {
  const w = new Workspace(t);
  t.regex(w.run("mkfs -t cse312 -b 4096 -N 400 a.img 8M").stderr, /only 75 of the 400 inodes fit/);
  const pools = w.json("dumpfs --json a.img").zones.map((zone) => [zone.name, zone.count]);
  t.deepEqual(Object.fromEntries(pools), {
    "directory pool": 15 * 16,
    "data pool": 60 * 16,
    "single indirect pool": 75 * 7,
    "double indirect pool": 75 * 3,
    "triple indirect pool": 75,
  });
  w.ok(`fssh a.img -c "mkdir $(echo d{1..14}); touch $(echo f{1..60}); truncate -s 64K f*"; fsck a.img`);
  t.regex(w.ok("dumpfs a.img"), /data pool +\d+-\d+ +960 +0\n/);
  w.refuses(t, "fssh a.img -c 'mkdir more'", /no free inode left \(it has 75 in all\)/, "a.img");
  w.refuses(
    t,
    "fssh a.img -c 'rmdir d1; touch more'",
    /no inode left for files, which may use at most 60 inodes/,
    "a.img",
  );
});

test("[long] cse312: fsck compares every counter, and each pointer with its pool", (t) => {
  const image = createImage({ format: "cse312", blockSize: 512, size: 200_000 });
  image.writeFileSync("/a", pattern(8192));
  const damaged = (offset: number, change: number) => {
    const bytes = Buffer.from(image.buffer!);
    bytes[offset] += change;
    return errorCodes(bytes);
  };
  for (const offset of [32, 44, 56, 68, 80, 88, 100, 104]) t.deepEqual(damaged(offset, 1), ["count-wrong"]);
  for (const offset of [12, 16, 24, 40, 72, 92, 108]) t.deepEqual(damaged(offset, 1), ["superblock-invalid"]);
  const inode = 512 + 2 * 128;
  t.true(damaged(inode + 24, -1).includes("block-outside-pool"));
  t.deepEqual(damaged(inode + 64, 1), ["entry-invalid"]);
  t.deepEqual(damaged(inode + 4, 1), ["inode-invalid"]);
  t.deepEqual(damaged(inode + 128 + 1, -1), ["inode-invalid"]);
  t.deepEqual(damaged(image.buffer!.readUInt32LE(28) * 512 + 2, 1), ["count-wrong"]);
});

test("[long] mkfs -d converts through every format with names, and first lists what would not fit", (t) => {
  const w = new Workspace(t);
  w.ok(`mkfs -d ${FIXTURE_TREE} a.img`);
  for (const { name } of EVERY.filter(({ hasNames }) => hasNames))
    w.ok(`mkfs -F -t ${name} -d a.img a.img; fsck a.img`);
  w.ok("fscp -r a.img:/ out; rm -rf out/lost+found");
  t.deepEqual(snapshot(w.path("out")), snapshot(FIXTURE_TREE));
  w.ok("mkfs -d a.img:/docs b.img 1M; fssh b.img -c 'ln -s x link; touch under_score'");
  t.regex(
    w.run("mkfs -t edfs -d b.img c.img").stderr,
    /link: edfs has no symlinks\n.*under_score.*\n.*nothing was copied/,
  );
  t.deepEqual(w.names(), ["a.img", "b.img", "out"]);
});

test("an sfsh image that follows the original design is valid, and is read and changed correctly", (t) => {
  for (const isTight of [false, true]) {
    const u = usedImage("sfsh");
    const files = contentsOf(openImage(u.bytes));
    u.bytes.writeUInt32LE(12 + 12 + 16, u.inode("/dir") + u.size);
    if (isTight) u.bytes.writeUInt16LE(16, u.entry("small") + 4);
    u.bytes.writeUInt32LE(u.bigBlocks, u.inode(u.big) + 48);
    t.deepEqual(checkImage(u.bytes).findings, []);
    t.deepEqual(contentsOf(openImage(u.bytes)), files);
    t.deepEqual(repairImage(Buffer.from(u.bytes)).remedies, []);
    for (const size of [0, 13 * 1024, 400 * 1024]) {
      const image = openImage(Buffer.from(u.bytes), { writable: true });
      image.truncateSync(u.big, size);
      image.appendFileSync(u.big, "end");
      if (size === 0) image.unlinkSync(u.small);
      for (let index = 0; index < 60; index++) image.linkSync(u.last, `/dir/a rather long name ${index}`);
      t.deepEqual(checkImage(image).findings, []);
      t.is(image.readdirSync("/dir").length, size === 0 ? 60 : 61);
    }
    const broken = Buffer.from(u.bytes);
    broken.writeUInt16LE(3, u.entry("small") - 8);
    t.like(checkImage(broken), { findings: [{ field: "record_length" }], causes: [] });
    repairImage(broken);
    t.deepEqual(contentsOf(openImage(broken)), files);
    u.bytes.writeUInt32LE(41, u.inode("/dir") + u.size);
    t.true(errorCodes(u.bytes).includes("size-mismatch"));
  }
});

test("SimpleFS warns of a block count that is not the disk's, and reads a table that was rounded down", (t) => {
  const bytes = createImage({ format: "simplefs", size: 25 * 4096 }).buffer!;
  bytes.writeUInt32LE(24, 4);
  t.like(checkImage(bytes), {
    clean: true,
    findings: [{ severity: "warning", field: "blocks", found: 24, expected: 25 }],
  });
  bytes.writeUInt32LE(25, 4);
  bytes.writeUInt32LE(2, 8);
  bytes.writeUInt32LE(256, 12);
  t.like(checkImage(bytes), { clean: false, findings: [{ field: "inode_blocks", found: 2, expected: 3 }, undefined] });
});

test("an image is converted to another edition that has the same magic number", (t) => {
  const w = new Workspace(t);
  w.ok(`mkfs -t xv6 -d ${FIXTURE_TREE} a.img; mkfs -t xv6-lab -d a.img b.img 2M; mkfs -t xv6 -d b.img c.img`);
  t.deepEqual(
    ["b", "c"].map((name) => w.json(`fsck --json --expect ${FIXTURE_TREE} ${name}.img`).format),
    ["xv6-lab", "xv6"],
  );
});
