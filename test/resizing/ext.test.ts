// The special cases of resizing ext in place. sweep.test.ts has the random ones.
import { statSync } from "node:fs";
import { resizeSteps } from "#core/library/resize";
import { resizeImage } from "inodekit";
import { testIf } from "../support/conditions";
import { assertBothClean, e2fsckComplaints } from "../support/ext";
import { quickFirst } from "../support/long";
import { FIXTURE_TREE, pattern, Workspace } from "../support/tools";
import { inodesOf, layoutOf } from "./support/resize-state";

const MIB = 2 ** 20;
const extTest = testIf("mke2fs", "resize2fs", "debugfs", "sfdisk");

const debugfs = (w: Workspace, commands: string[], image = "a.img") =>
  w.ok(`debugfs -w -f - '${image}'`, { input: commands.join("\n") });
const field = (w: Workspace, name: string, image = "a.img") =>
  new RegExp(`^${name}: *(.*?) *$`, "m").exec(w.ok(`dumpe2fs -h '${image}'`))?.[1];

/** Writes /far after a filler file, and then removes the filler. */
function writeFar(w: Workspace, fillerBlocks: number, image = "a.img") {
  w.write("far", pattern(200_000));
  debugfs(w, ["write /dev/null filler", `fallocate filler 0 ${fillerBlocks}`, "write far far", "rm filler"], image);
}

extTest("[long] a resize is seen through hard links and open descriptors, on every path", (t) => {
  const w = new Workspace(t);
  for (const [format, sizes] of [
    ["ext4", ["6M", "40M", "--fit", "--rebuild"]],
    ["sfsh", ["6M", "--fit"]],
  ] as const) {
    w.ok(`rm -f a.img b.img; mkfs -t ${format} -d ${FIXTURE_TREE} a.img 12M; ln a.img b.img`);
    for (const size of sizes) {
      const before = w.hash("b.img");
      w.ok(`exec 7< a.img; fsresize a.img ${size}; cmp /dev/fd/7 a.img; fsck --expect ${FIXTURE_TREE} b.img`);
      t.not(w.hash("b.img"), before, size);
    }
  }
});

extTest("an immutable file causes a warning only if it moves", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 -O ^has_journal a.img 30M");
  writeFar(w, 15_000);
  debugfs(w, ["write far near", "sif far flags 0x80010", "sif near flags 0x80010"]);
  t.is(w.run("fsresize -q a.img 25M").stderr, "");
  t.regex(
    w.run("fsresize -q a.img 10M").stderr,
    /^[^\n]*moved the immutable file \/far \(inode 13\); a boot loader.*\n$/,
  );
  w.ok("debugfs -R 'cat far' a.img | cmp - far");
});

extTest("[long] --fit is the smallest size in place, and a smaller one rebuilds with a warning", (t) => {
  const w = new Workspace(t);
  w.ok(`mke2fs -q -t ext4 -b 4096 -J size=16 -d ${FIXTURE_TREE} a.img 300M; cp a.img b.img; cp a.img c.img`);
  const estimate = Number(/\d+$/m.exec(w.ok("inodekit resize2fs -P a.img"))![0]);
  const { stdout, stderr } = w.run("fsresize --json --fit a.img");
  t.like(JSON.parse(stdout), { blocks: estimate, freeBlocks: 0 });
  t.regex(stderr, /--rebuild would make it/);
  t.is(field(w, "Total journal size"), "16M");
  assertBothClean(t, w);
  t.regex(
    w.run(`fsresize b.img ${4 * (estimate - 1)}K`).stderr,
    /was rebuilt.*new numbers.*boot loader[^]*journal has shrunk/,
  );
  const { size } = w.json("fsresize --json --rebuild --fit c.img");
  t.true(size < 0.8 * 4096 * estimate);
  w.ok(`for image in a b c; do e2fsck -fn $image.img; fsck --expect ${FIXTURE_TREE} $image.img; done`);
  w.refuses(t, "fsresize a.img 1M", /too small.*in place, or .* with fsresize --rebuild/, "a.img");
});

extTest("[long] a rebuilt image has a journal that is long enough for its reserved descriptor blocks", (t) => {
  const w = new Workspace(t);
  w.write("in/data", pattern(33 * MIB));
  w.ok("mke2fs -q -t ext4 -b 1024 -J size=1 -d in a.img 100M");
  for (const size of ["90M", "--fit"]) {
    w.ok(`fsresize --rebuild a.img ${size}; e2fsck -fn a.img`);
    const reserved = Number(field(w, "Reserved GDT blocks"));
    t.true(reserved >= 240 && 4 * (reserved + 6 + 8) <= Number(field(w, "Total journal blocks")), size);
  }
});

for (const options of ["-t ext4", "-t ext2", "-t ext4 -O ^flex_bg"]) {
  extTest(
    `[long] ${options}: a full image without reserved descriptor blocks grows by moving what is in the way`,
    async (t) => {
      const w = new Workspace(t);
      w.write("in/data", pattern(9 * MIB));
      w.ok(`mke2fs -q ${options} -O ^resize_inode -g 2048 -N 900 -d in a.img 20M; fsresize --fit a.img`);
      const [before, { tables }] = [await inodesOf(w, "a.img"), layoutOf(w, "a.img")];
      t.is(w.run("fsresize -q a.img 2G").stderr, "");
      assertBothClean(t, w);
      const [old, now] = [before.get("/data")!, (await inodesOf(w, "a.img")).get("/data")!];
      const moved = [...old.data].filter(([place, block]) => now.data.get(place) !== block);
      t.true(
        now.fields === old.fields && now.inode === old.inode && moved.length > 0 && moved.length < old.data.size / 4,
      );
      t.not(layoutOf(w, "a.img").tables[0], tables[0]);
      const places = (copy: string) => w.ok(`dumpe2fs -g ${copy} a.img`);
      t.is(places("-o superblock=2049 -o blocksize=1024"), places(""));
      w.ok("debugfs -R 'cat data' a.img | cmp - in/data");
    },
  );
}

extTest(
  "[long] adding inodes never changes the requested size, exceeds e2fsprogs' limit, or overrides a chosen inode ratio",
  (t) => {
    const w = new Workspace(t);
    w.write("in/data", pattern(6 * MIB));
    w.ok("mke2fs -q -t ext4 -N 16 -d in start.img 8193K");
    for (const kibibytes of [8600, 8800, 9000, 10_000]) {
      const { stdout, stderr } = w.run(`cp start.img a.img; fsresize --json a.img ${kibibytes}K`);
      t.is(JSON.parse(stdout).blocks, kibibytes);
      t.notRegex(stderr, /rebuilt/);
      assertBothClean(t, w);
    }
    w.ok("mke2fs -qF -t ext4 -b 16384 -N 64 -O ^has_journal big.img 2M; fsresize big.img 2G; e2fsck -fn big.img");
    t.true(Number(field(w, "Inodes per group", "big.img")) > 60_000);
    w.ok("mke2fs -q -t ext4 -b 4096 -T largefile few.img 128M");
    t.is(w.json("fsresize --json few.img 256M").inodes, 256);
  },
);

extTest(
  "[long] with sparse_super2, the second backup follows the last group, and resize2fs can grow the image further",
  (t) => {
    const w = new Workspace(t);
    w.ok("mke2fs -q -t ext4 -O sparse_super2,^has_journal a.img 40M");
    for (const [size, groups] of [
      ["100M", "1 12"],
      ["20M", "1 2"],
      ["14M", "1"],
      ["7M", undefined],
      ["60M", "1 7"],
      ["70M", "1 8"],
    ]) {
      w.ok(`fsresize a.img ${size}; cp a.img b.img; resize2fs -f b.img 200M; e2fsck -fn b.img`);
      t.is(field(w, "Backup block groups"), groups);
      assertBothClean(t, w);
    }
    t.is(
      field(w, "Block count", "a.img"),
      /^Block count: *(\d+)/m.exec(w.ok("dumpe2fs -h -o superblock=65537 a.img"))![1],
    );
  },
);

extTest(
  "[long] blocks preallocated past a file's end move into scattered space, in a tree that e2fsck accepts",
  (t) => {
    const w = new Workspace(t);
    w.write("log", pattern(100 * 1024));
    w.write("fill", pattern(2400 * 1024));
    w.ok("mke2fs -q -t ext4 -O ^has_journal,^resize_inode -N 32 a.img 6M");
    const holes = Array.from({ length: 1100 }, (_, index) => `punch fill ${2 * index} ${2 * index}`);
    debugfs(w, ["write fill fill", "write log log", "fallocate log 100 900", ...holes]);
    w.ok("e2fsck -fn a.img; fsresize --fit a.img; e2fsck -fn a.img; debugfs -R 'cat log' a.img | cmp - log");
    t.regex(w.ok("debugfs -R 'ex -n log' a.img"), /0\/ 2/);
  },
);

extTest("a resize corrects the quota usage that debugfs leaves wrong", (t) => {
  const w = new Workspace(t);
  w.ok(`mke2fs -q -t ext4 -O quota a.img 20M; debugfs -w -R 'mkdir d' a.img`);
  t.not(w.run("e2fsck -fn a.img").status, 0);
  w.ok("fsresize a.img 30M");
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
});

extTest("stable_inodes keeps the groups whose inodes are in use", (t) => {
  const w = new Workspace(t);
  w.ok("mkdir in; touch in/{1..40}; mke2fs -q -t ext4 -O stable_inodes,^has_journal -g 1024 -N 160 -d in a.img 10M");
  debugfs(
    w,
    w
      .names("in")
      .slice(0, 39)
      .map((name) => `rm ${name}`),
  );
  const before = w.ok("fsls -i a.img");
  w.refuses(t, "fsresize a.img 2M", /stable_inodes forbids; the smallest size that works/, "a.img");
  t.true(resizeImage(w.path("a.img"), "fit").size < 5 * MIB);
  t.is(w.ok("fsls -i a.img"), before);
  assertBothClean(t, w);
});

extTest("a size that the format cannot reach is refused", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 -b 1024 -g 512 a.img 4M");
  w.refuses(t, "fsresize a.img 20G", /cannot grow.*descriptors would not fit/, "a.img");
  w.refuses(t, "fsresize a.img 5T", /cannot grow.*2\^32 blocks/, "a.img");
});

extTest("a shrink whose last group is dropped leaves no old bytes that would block the next resize", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 a.img 40M");
  t.like(w.json("fsresize --json a.img 24600K"), { blocks: 24_577 });
  t.is(statSync(w.path("a.img")).size, 24_600 * 1024);
  w.ok("fsresize a.img 20M; e2fsck -fn a.img");
});

for (const [blocks, options] of [
  [16_390, ""],
  [24_900, ""],
  [16_390, "-O ^flex_bg -N 64"],
] as const) {
  extTest(
    `[long] a file system of ${blocks} blocks ${options} that is longer than its partition is cut to fit`,
    (t) => {
      const w = new Workspace(t);
      const sectors = 2 * (blocks === 24_900 ? 24_570 : blocks - 10);
      w.ok(`truncate -s 40M disk.img; mke2fs -q -t ext4 ${options} -b 1024 -d ${FIXTURE_TREE} -E offset=${MIB} disk.img ${blocks}
      printf '2048,${sectors}\n' | sfdisk -q disk.img`);
      const rest = () => w.read("disk.img").subarray(MIB + 512 * sectors);
      const before = rest();
      t.regex(w.run("fsck disk.img").stdout, /cut off by its partition.*fsresize --fill/);
      w.ok(`fsresize disk.img --fill; fsck --expect ${FIXTURE_TREE} disk.img; e2fsck -fn 'disk.img?offset=${MIB}'`);
      t.true(rest().equals(before));
    },
  );
}

for (const [options, long] of quickFirst(["-t ext2", "-t ext4 -O ^flex_bg", "-t ext4 -G 2"])) {
  extTest(`${long}${options}: a file system whose empty last group is wholly past its partition is cut to fit`, (t) => {
    const w = new Workspace(t);
    w.ok(`truncate -s 20M disk.img; mke2fs -q ${options} -d ${FIXTURE_TREE} -E offset=${MIB} disk.img 18M
      echo 2048,16M | sfdisk -q disk.img`);
    t.regex(w.run("fsck disk.img").stdout, /cut off by its partition.*fsresize --fill/);
    w.ok(`fsresize disk.img --fill; fsck --expect ${FIXTURE_TREE} disk.img; e2fsck -fn 'disk.img?offset=${MIB}'`);
  });
}

extTest(
  "[long] growth that fails preserves the bytes after the file system, and growth that succeeds clears its tables",
  (t) => {
    const w = new Workspace(t);
    for (const format of ["ext2", "ext4"]) {
      w.write("a.img", pattern(24 * MIB));
      w.ok(`mke2fs -qF -t ${format} a.img 8193K`);
      const before = w.hash("a.img");
      w.ok("cp a.img b.img");
      const steps = resizeSteps(w.path("b.img"), "fill");
      let total = 0;
      while (!steps.next().done) total++;
      const stopped = resizeSteps(w.path("a.img"), "fill");
      for (let step = 0; step < total; step++) stopped.next();
      stopped.return(undefined as never);
      t.is(w.hash("a.img"), before, "stopped just before the commit");
      w.ok("mv b.img a.img");
      assertBothClean(t, w);
      const table = Number(/table at (\d+)/.exec(layoutOf(w, "a.img").tables[2])![1]);
      t.true(
        w
          .read("a.img")
          .subarray(table * 1024, (table + 64) * 1024)
          .every((byte) => byte === 0),
      );
    }
  },
);

extTest("a file system whose files pass the end of its partition is not cut", (t) => {
  const w = new Workspace(t);
  w.ok(`truncate -s 31M disk.img; mke2fs -q -t ext4 -O ^has_journal -E offset=${MIB} disk.img 30M`);
  writeFar(w, 20_000, `disk.img?offset=${MIB}`);
  w.ok("echo 2048,20M | sfdisk -q disk.img");
  w.refuses(t, "fsresize disk.img --fill", /cut off by its partition/, "disk.img");
});

for (const [format, options] of [
  ["ext4", ""],
  ["ext4", "--rebuild"],
  ["sfsh", ""],
]) {
  extTest(
    `[long] ${format} ${options}: after a shrink and a trim, a partition holds no deleted data, and keeps what follows`,
    (t) => {
      const w = new Workspace(t);
      w.write("in/cache", pattern(9 * MIB));
      w.write("in/key", "SECRET".repeat(999));
      w.write("in/later", "HIDDEN".repeat(999));
      w.ok(`truncate -s 21M disk.img; echo 2048 | sfdisk -q disk.img; mkfs -t ${format} --partition 1 -d in disk.img 16M
      fssh disk.img -c 'rm /cache /key'; fsresize ${options} disk.img 5M`);
      t.is(w.run("fssh disk.img -c 'rm /later; trim'").stderr, "");
      t.false(w.read("disk.img").includes("SECRET") || w.read("disk.img").includes("HIDDEN"));
      w.ok("printf SIGNATURE | dd of=disk.img bs=1M seek=20 conv=notrunc; fsresize disk.img 4M");
      t.regex(w.run("fssh disk.img -c trim").stderr, /rest of the partition holds data/);
      t.true(w.read("disk.img").includes("SIGNATURE"));
    },
  );
}
