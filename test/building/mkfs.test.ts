import { statSync } from "node:fs";
import test from "ava";
import { GEOMETRIES } from "../support/images";
import { longUnless } from "../support/long";
import { FIXTURE_TREE, pattern, snapshot, Workspace } from "../support/tools";

test("[long] sizes and options are read in every usual spelling", (t) => {
  const w = new Workspace(t);
  const sizes = {
    "64M": 2 ** 26,
    "64m": 2 ** 26,
    "64MiB": 2 ** 26,
    "64MB": 64e6,
    "1.5G": 1.5 * 2 ** 30,
    "1000000": 1e6,
  };
  for (const [text, bytes] of Object.entries(sizes)) {
    t.like(w.json(`mkfs -F --json a.img ${text}`), { format: "sfsh", size: bytes, blocks: Math.floor(bytes / 4096) });
  }
  for (const option of ["-b2048", "-b 2048", "--block-size=2k", "--block-size 2KiB", "-qb2048"]) {
    t.is(w.json(`mkfs a.img 1M ${option} -F --json`).blockSize, 2048);
  }
  t.like(w.json("mkfs.edfs --blocks 100 -N 64 --json e.img"), {
    format: "edfs",
    blocks: 100,
    inodes: 64,
    size: 51_200,
  });
  for (const size of ["12Q", "1.5", "M1", "1e3"]) w.refuses(t, `mkfs b.img ${size}`, /not a valid size/);
  w.refuses(t, "mkfs --nonsense b.img 1M", /unknown option --nonsense/);
  w.refuses(t, "mkfs -t fat b.img 1M", /no format "fat"; choose/);
});

test("an image is sparse, and replaces only zeros unless forced", (t) => {
  const w = new Workspace(t);
  w.ok("truncate -s 1G a.img; chmod 600 a.img; mkfs a.img; fsck a.img");
  t.like(statSync(w.path("a.img")), { size: 2 ** 30, mode: 0o100600 });
  // The inode table of 16 MiB is written out, because it must read as zeros in any copy of the image.
  t.true(statSync(w.path("a.img")).blocks * 512 < 17 * 2 ** 20);
  w.ok("head -c 300000 /dev/zero > b.img; echo x >> b.img");
  w.refuses(t, "mkfs b.img 1M", /use -F/, "b.img");
  w.refuses(t, "mkfs -F b.img 1K", /too small/, "b.img");
  w.refuses(t, "mkfs c.img", /give a size/);
  w.refuses(t, "mkfs . 1M", /is a directory/);
  w.refuses(t, "mkfs nowhere/c.img 1M", /no such file/);
  t.deepEqual(w.names(), ["a.img", "b.img"]);
});

test("[long] an impossible geometry is refused, and the nearest valid geometry that is suggested works", (t) => {
  const w = new Workspace(t);
  const advice = (command: string, wanted: RegExp) => wanted.exec(w.run(command).stderr)![1];
  for (const options of ["-t edfs -b 512", "-t sfsh", "-t sfsh -N 5000"]) {
    const blocks = Number(advice(`mkfs ${options} a.img 2K`, /nearest size that works is \w+ \((\d+) blocks/));
    w.ok(`mkfs -F ${options} --blocks ${blocks} a.img; echo x | fscp - a.img:/x; fsck a.img; rm a.img`);
    w.refuses(t, `mkfs ${options} --blocks ${blocks - 1} a.img`, /too small/);
  }
  w.ok(`mkfs -t edfs -b 512 b.img ${advice("mkfs -t edfs -b 512 b.img 64M", /works is (\w+)/)}`);
  w.ok(`mkfs -t edfs c.img 64M ${advice("mkfs -t edfs -b 512 c.img 64M", /with (-b \d+)/)}`);
  w.ok(`mkfs d.img 1M ${advice("mkfs -N 99999 d.img 1M", /with (-N \d+)/)}`);
  w.refuses(t, "mkfs -b 3000 e.img 1M", /nearest is -b 4096/);
});

for (const { title, name, blockSize, maxFileSize } of GEOMETRIES.filter(({ hasNames }) => hasNames)) {
  const long = longUnless(["sfsh 1024", "ext4 1024"].includes(title));
  test(`${long}${title}: -d with no size makes an image that just fits the files`, (t) => {
    const w = new Workspace(t);
    w.ok(`cp -r ${FIXTURE_TREE} in; rm in/docs/numbers.txt`);
    w.write("in/large", pattern(Math.min(maxFileSize, 600 * blockSize) - 1));
    // Without --extra, xv6 and ufs take the size of their own mkfs.
    const made = w.json(
      `mkfs -t ${name} -b ${blockSize} -d in ${/xv6|ufs/.test(name) ? "--extra 0" : ""} --json a.img`,
    );
    w.ok("fsck a.img; fscp -r a.img:/ out; rm -rf out/lost+found");
    t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));
    // cse312 sets aside a whole file's blocks for each inode.
    t.true(name === "cse312" || made.freeBlocks <= (name.startsWith("ext") ? 0.02 * made.blocks + 40 : 0));
    w.refuses(
      t,
      `mkfs -t ${name} -b ${blockSize} -d in --blocks ${Math.floor(made.blocks / 4)} b.img`,
      /too small for this content/,
    );
  });
}

test("--list-formats shows block sizes and limits", (t) => {
  t.regex(new Workspace(t).ok("mkfs --list-formats"), /edfs: [^]*59 bytes[^]*512 \(default\) +32 MiB +256 KiB +16/);
});
