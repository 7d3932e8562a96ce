import { statSync } from "node:fs";
import test from "ava";
import { buildImage, checkImage, listFiles, openImage, resizeImage } from "inodekit";
import { testIf } from "../support/conditions";
import { hasKernel, inKernel } from "../support/ext";
import { contentsOf, quickOn } from "../support/images";
import { FIXTURE_TREE, pattern, Workspace } from "../support/tools";

const MIB = 2 ** 20;
const extTest = testIf("mke2fs");

function stateOf(path: string) {
  const image = openImage(path);
  const files = listFiles(image, { recursive: true }).map(({ inode: _inode, size, ...entry }) => ({
    ...entry,
    size: entry.type === "directory" ? 0 : size,
  }));
  const state = { format: image.format, files, contents: contentsOf(image) };
  image.close();
  return state;
}

for (const { name, hasNames, long } of quickOn("sfsh", "edfs", "xv6", "ext4")) {
  test(`${long}${name}: grows, shrinks and fits with every file kept, and names the smallest size that works`, (t) => {
    const w = new Workspace(t);
    const path = w.path("a.img");
    buildImage({ path, format: name, size: 6 * MIB, from: hasNames ? FIXTURE_TREE : undefined });
    const image = openImage(path, { writable: true });
    image.writeFileSync("/7", pattern(8000));
    image.close();
    const before = stateOf(path);
    for (const size of [12 * MIB, 5 * MIB]) {
      const { blocks, blockSize } = resizeImage(path, size);
      t.true(statSync(path).size === size && blocks * blockSize > 0.8 * size);
      t.deepEqual(checkImage(path).findings, []);
      t.deepEqual(stateOf(path), before);
    }
    const hash = w.hash("a.img");
    const { message } = t.throws(() => resizeImage(path, 1024), { code: "ENOSPC" });
    t.is(w.hash("a.img"), hash);
    const { blocks, blockSize } = resizeImage(path, "fit");
    t.regex(message, new RegExp(`smallest size that works is \\w+ \\(${blocks} blocks`));
    t.throws(() => resizeImage(path, (blocks - 1) * blockSize), { code: "ENOSPC" });
    t.true(checkImage(path).clean);
    t.deepEqual(stateOf(path), before);
  });
}

const LAYOUTS = [
  "-t ext4",
  "-t ext4 -b 4096 -O orphan_file,metadata_csum_seed,inline_data,fast_commit -I 512 -m 1 -e panic",
  "-t ext4 -O meta_bg,^resize_inode,^flex_bg",
  "-t ext4 -O ^resize_inode,^metadata_csum,uninit_bg,^64bit",
  "-t ext4 -O sparse_super2",
  "-t ext3 -b 2048 -I 128",
  "-t ext2 -r 0",
];
const KEPT_LINES = /features|UUID|volume name|Errors|Inode size|Block size|Hash Seed|created|revision|mount options/;

for (const options of LAYOUTS) {
  extTest(`[long] mke2fs ${options}: e2fsck accepts each size, and files and settings are kept`, (t) => {
    const w = new Workspace(t);
    w.write("in/large", pattern(3 * MIB));
    w.ok(`cp -r ${FIXTURE_TREE}/. in; ln in/large in/again; ln -s docs in/link; truncate -s 1G in/holey; echo end >> in/holey
      mke2fs ${options} -L name -d in a.img 20001K; printf boot | dd of=a.img conv=notrunc
      debugfs -w -R 'sif /large flags 0x${options.includes("ext4") ? "800" : ""}50' a.img
      ${options.includes("-r 0") ? "" : "fssh a.img -c 'setfattr -n user.a -v b /large'"}`);
    const state = () => ({
      files: w
        .json("fsls -R --json a.img")
        .map(({ inode: _inode, ...entry }) => (entry.type === "file" ? entry : entry.path)),
      header: w
        .ok("dumpe2fs -h a.img")
        .split("\n")
        .filter((line) => KEPT_LINES.test(line)),
      rest: w.ok(
        "head -c 4 a.img; debugfs -R 'stat /large' a.img | grep -oE 'Flags.*|crtime.*'; debugfs -R 'cat /again' a.img | md5sum",
      ),
    });
    const before = state();
    for (const size of ["+300K", "700M", "30M", "--fit"]) {
      w.ok(`fsresize a.img ${size}; e2fsck -fn a.img; fsck -q a.img`);
      t.deepEqual(state(), before, size);
    }
  });
}

extTest("[long] ext grows a hundredfold in place, over old bytes, and never past its partition", (t) => {
  const w = new Workspace(t);
  w.write("disk.img", Buffer.alloc(60 * MIB, 0xab));
  w.ok(`mkfs -t ext4 -d ${FIXTURE_TREE} a.img 64M; stat -c %i a.img > before; fsresize a.img 6400M; stat -c %i a.img | cmp - before
    e2fsck -fn a.img
    dd if=/dev/zero of=disk.img bs=512 count=1 conv=notrunc; printf '2048,40M\n,10M\n' | sfdisk -q disk.img
    mkfs -F -t ext2 --partition 1 -d ${FIXTURE_TREE} disk.img 4M`);
  t.true(statSync(w.path("a.img")).blocks * 512 < 40 * MIB);
  w.refuses(t, "fsresize --partition 1 disk.img 41M", /partition ends after 40M/, "disk.img");
  for (const size of ["--fill", "3M"])
    w.ok(
      `fsresize --partition 1 disk.img ${size}; e2fsck -fn 'disk.img?offset=1048576'; fsck --partition 1 --expect ${FIXTURE_TREE} disk.img`,
    );
  t.true(
    w
      .read("disk.img")
      .subarray(41 * MIB)
      .equals(Buffer.alloc(19 * MIB, 0xab)),
  );
});

testIf(hasKernel)("[long] the kernel fills an image that was grown, and reads one that was shrunk", (t) => {
  const w = new Workspace(t);
  w.ok(`mkfs -t ext4 -d ${FIXTURE_TREE} a.img 8M; fsresize a.img 100M; e2fsck -fn a.img`);
  const sum = inKernel(w, "seq 7000000 > large; md5sum large");
  w.ok("e2fsck -fn a.img; fsresize --fit a.img; e2fsck -fn a.img");
  t.is(inKernel(w, `diff -r docs ${FIXTURE_TREE}/docs; touch new; md5sum large`), sum);
});

test("a resize refuses a damaged image or data after the file system, and changes nothing if it is stopped", (t) => {
  const w = new Workspace(t);
  w.ok(`mkfs -t ext4 -d ${FIXTURE_TREE} a.img 8M; cp a.img tail.img; echo signature >> tail.img
    mkfs -t fso bad.img 1M; printf '\\1' | dd of=bad.img bs=1 seek=1100 conv=notrunc`);
  for (const size of ["--fit", "+1M"]) w.refuses(t, `fsresize tail.img ${size}`, /holds data after/, "tail.img");
  w.refuses(t, "fsresize bad.img 2M", /not safe to resize/, "bad.img");
  const hash = w.hash("a.img");
  for (const size of [80 * MIB, 4 * MIB]) {
    const onProgress = ({ task }) => {
      if (task === "copy") throw new RangeError("stop");
    };
    t.throws(() => resizeImage(w.path("a.img"), size, { onProgress }), { message: "stop" });
    t.is(w.hash("a.img"), hash);
  }
  t.deepEqual(w.names(), ["a.img", "bad.img", "tail.img"]);
});

extTest("[long] an image that was shrunk has enough inodes after it grows again", (t) => {
  const w = new Workspace(t);
  w.ok(
    `mke2fs -t ext4 -b 4096 a.img 512M; fsresize --fit a.img; truncate -s 2G a.img; resize2fs -f a.img; mkfs -t ext4 -d ${FIXTURE_TREE} b.img`,
  );
  t.is(w.json("dumpfs --json a.img").inodes, 131_072);
  t.is(w.json("fsresize --json b.img 2G").inodes, 131_072);
});
