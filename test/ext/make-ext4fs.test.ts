// OpenWrt and older Android build their images with make_ext4fs. Debian has no package of it, so these tests make an
// image with mke2fs and then give it each peculiarity of make_ext4fs's output.
import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { assertBothClean, e2fsckComplaints, extTest, inKernel, kernelTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { pattern, Workspace } from "../support/tools";

const FEATURES = "none,has_journal,ext_attr,resize_inode,filetype,extent,sparse_super,large_file,uninit_bg";

function editBlock(w: Workspace, block: number, blockSize: number, edit: (bytes: Buffer) => void) {
  const [fd, bytes] = [openSync(w.path("a.img"), "r+"), Buffer.alloc(blockSize)];
  readSync(fd, bytes, 0, blockSize, block * blockSize);
  edit(bytes);
  writeSync(fd, bytes, 0, blockSize, block * blockSize);
  closeSync(fd);
}

const resizeListOf = (w: Workspace) => Number(/\(DIND\):(\d+)/.exec(w.ok("debugfs -R 'stat <7>' a.img"))![1]);

function likeMakeExt4fs(t, blockSize: number, groups: number) {
  const w = new Workspace(t);
  w.write("in/etc/config", pattern(30_000));
  w.ok("ln -s etc/config in/link");
  const [perGroup, pointers] = [8 * blockSize, blockSize / 4];
  w.ok(`mke2fs -q -t ext4 -b ${blockSize} -N 512 -J size=4 -O ${FEATURES} -E resize=${groups * 1024 * perGroup} \\
    -d in a.img ${groups * perGroup - 1000}`);
  const layout = w.ok("dumpe2fs a.img");
  const [first, last] = /Reserved GDT blocks at (\d+)-(\d+)/.exec(layout)!.slice(1).map(Number);
  const count = last - first + 1;
  const descriptorBlocks = Math.ceil((groups * 32) / blockSize);
  // The slot's number minus the descriptor blocks is computed in unsigned 32-bit arithmetic.
  editBlock(w, resizeListOf(w), blockSize, (list) => {
    list.fill(0);
    for (let slot = 0; slot < count; slot++)
      list.writeUInt32LE(first + (((slot - descriptorBlocks) >>> 0) % count), 4 * slot);
  });
  const superblocks = layout.match(/superblock at/g)!.length;
  const commands = [
    `sif <7> size ${(12 + pointers * count + superblocks - 2) * blockSize}`,
    ...["<2>", "<7>", "<8>", "etc", "etc/config", "link"].map((path) => `sif ${path} extra_isize 0`),
    // An extent root claims room for three extents.
    ...["<2>", "etc", "etc/config"].flatMap((path) => [`sif ${path} block[1] 3`, `sif ${path} flags 0x80080`]),
    ...["flags 0", "hash_seed null", "def_hash_version tea", "desc_size 32", "mkfs_time @0", "lastcheck @0"].map(
      (setting) => `ssv ${setting}`,
    ),
    "ssv jnl_blocks[16] 0",
    ...Array.from({ length: groups }, (_, group) => `set_bg ${group} itable_unused 0\nset_bg ${group} checksum calc`),
  ];
  w.ok("debugfs -wf - a.img", { input: commands.join("\n") });
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  return w;
}

const assertKeepsFiles = (w: Workspace) => w.ok("debugfs -R 'cat etc/config' a.img | cmp - in/etc/config");

for (const [[blockSize, groups], long] of quickFirst([
  [4096, 1],
  [4096, 4],
  [1024, 2],
])) {
  const name = `make_ext4fs, ${groups} groups of ${blockSize}-byte blocks`;

  extTest(`${long}${name}: the resize inode is a warning, writing is allowed, and -p corrects it in place`, (t) => {
    const w = likeMakeExt4fs(t, blockSize, groups);
    t.like(w.json("fsck --json a.img"), { clean: true, findings: [{ code: "inode-invalid", severity: "warning" }] });
    w.ok("fscp in/etc/config a.img:/etc/copy; debugfs -R 'cat etc/copy' a.img | cmp - in/etc/config");
    t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
    const list = resizeListOf(w);
    t.regex(w.run("fsck -p a.img").stdout, /corrected the resize inode's list/);
    assertBothClean(t, w);
    t.is(resizeListOf(w), list);
    assertKeepsFiles(w);
  });

  extTest(`[long] ${name}: the image grows in place, and shrinks`, (t) => {
    const w = likeMakeExt4fs(t, blockSize, groups);
    // The new size has enough groups to need a second descriptor block.
    w.ok(`cp a.img b.img; fsresize a.img ${(blockSize / 32 + 2) * 8 * blockSize * blockSize}`);
    assertBothClean(t, w);
    assertKeepsFiles(w);
    w.ok("mv b.img a.img; fsresize a.img 7M");
    assertBothClean(t, w);
    assertKeepsFiles(w);
  });
}

extTest("[long] make_ext4fs: an inode bitmap without its padding does not prevent writing, and -p corrects it", (t) => {
  const w = likeMakeExt4fs(t, 4096, 1);
  const bitmap = Number(/Inode bitmap at (\d+)/.exec(w.ok("dumpe2fs a.img"))![1]);
  editBlock(w, bitmap, 4096, (bytes) => bytes.fill(0, 512 / 8));
  t.is(w.run("fsck a.img").status, w.run("e2fsck -fn a.img").status);
  w.ok("fscp in/etc/config a.img:/copy");
  t.is(w.run("fsck -p a.img").status, 1);
  assertBothClean(t, w);
});

extTest("[long] a resize inode that is wrong in any other way is still an error", (t) => {
  for (const [slot, block] of [
    [1, 3],
    [0, 9000],
  ]) {
    const w = likeMakeExt4fs(t, 4096, 1);
    editBlock(w, resizeListOf(w), 4096, (list) => list.writeUInt32LE(block, 4 * slot));
    t.deepEqual([w.run("fsck a.img").status, w.run("fsck -y a.img").status], [4, 1]);
    assertBothClean(t, w);
  }
});

kernelTest("[long] make_ext4fs: the kernel uses the image after it is corrected and grown", (t) => {
  const w = likeMakeExt4fs(t, 4096, 1);
  w.ok("fsck -p a.img || test $? = 1; fsresize a.img 300M");
  assertBothClean(t, w);
  inKernel(w, "cmp link ../in/etc/config; mkdir new; cp etc/config new");
  assertBothClean(t, w);
});
