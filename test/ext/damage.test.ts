import test from "ava";
import { openImage } from "inodekit";
import { readFileSync } from "node:fs";
import { e2fsckComplaints, extTest, inKernel, kernelTest } from "../support/ext";
import { contentsOf } from "../support/images";
import { quickOneIn } from "../support/long";
import { pattern, snapshot, Workspace } from "../support/tools";

const samples = new Workspace({ teardown: (tidy) => test.after.always("remove the samples", tidy) });
const made: string[] = [];

/** Returns a workspace with the shared directory "in" and an image of it. */
function sample(t, options: string) {
  if (made.length === 0) {
    samples.write("in/file", pattern(400_000));
    samples.ok("mkdir in/d in/many; touch in/many/name{1..300}; echo small > in/d/small; ln -s file in/link");
    samples.ok("for n in {0..9}; do echo $n | dd of=in/holey bs=1 seek=$((n * 20000)) conv=notrunc status=none; done");
  }
  if (!made.includes(options)) {
    const image = `${made.push(options) - 1}.img`;
    samples.ok(`mke2fs -qF ${options} -d in ${image} 9M; e2fsck -fyD ${image} || test $? = 1`);
  }
  const w = new Workspace(t);
  w.ok(`ln -s ${samples.path("in")} in; cp ${samples.path(`${made.indexOf(options)}.img`)} a.img`);
  return w;
}

const REPAIRABLE = [
  ["a file has lost its extents flag", "-t ext4", "sif /file flags 0"],
  ["a hashed directory has lost its extents flag", "-t ext4", "sif /many flags 0x1000"],
  ["a file has lost its inline flag", "-t ext4 -O inline_data", "sif /d/small flags 0"],
  ["an extent root has lost its header", "-t ext4", "sif /file block[0] 0"],
  ["a file is typed as a directory", "-t ext4", "sif /file mode 040755"],
  ["a plain directory records one link", "-t ext4", "sif /d links_count 1"],
  ['"." has no NUL', "-t ext2", "zap_block -f /d -o 9 -l 1 -p 65 0"],
  ['".." has no NUL', "-t ext2", "zap_block -f /d -o 22 -l 1 -p 65 0"],
  ["a directory is typed as a socket", "-t ext4", "sif /d mode 0140755"],
  ["a directory is typed as a file, and entries have no types", "-t ext2 -O ^filetype", "sif /d mode 0100755"],
  ["a file is typed as a FIFO", "-t ext2 -O ^filetype", "sif /file mode 010644"],
  ["a file has lost its links", "-t ext4", "sif /file links_count 0"],
  ["a file has a spurious inline flag", "-t ext4 -O inline_data", "sif /file flags 0x10080000"],
  ["a block map has a spurious extents flag", "-t ext3", "sif /file flags 0x80000"],
  ["the inline_data feature is lost", "-t ext4 -O inline_data", "feature -inline_data"],
  ["the extent feature is lost", "-t ext4 -O ^64bit", "feature -extent"],
  ["an inline file has lost its attribute", "-t ext4 -O inline_data", "ea_rm /d/small system.data"],
  ["a direct pointer is lost", "-t ext2", "sif /file block[3] 0"],
  ["the indirect pointer is wrong", "-t ext2", "sif /file block[IND] 99999"],
  ["an extent starts outside the image", "-t ext4", "sif /file block[5] 99999"],
  ["an extent root of two levels has lost its header", "-t ext4", "sif /holey block[0] 0"],
  ["an extent root is zeros", "-t ext4", "sif /holey block[0] 0; sif /holey block[1] 0; sif /holey block[4] 0"],
  ["garbage follows a file's pointers", "-t ext2", "sif /d/small block[4] 7000; sif /d/small block[5] 3"],
  ["a directory has an unwritten extent", "-t ext4", "sif /d block[4] 0x8001"],
  ["a directory's inode is cleared", "-t ext4", "clri /d"],
  ["the root's inode is cleared", "-t ext2", "clri <2>"],
  [
    "the descriptor calls used inodes unused",
    "-t ext4",
    "set_bg 0 itable_unused 1140; set_bg 0 checksum calc; freei /file",
  ],
  ["the inode table's location is wrong", "-t ext2", "set_bg 0 inode_table 3000"],
  ["the inode table is misplaced, and there is no backup", "-t ext2 -b 4096", "set_bg 0 inode_table 99999"],
  ["a bitmap's location is inside a file", "-t ext2", "set_bg 0 block_bitmap 500"],
  ["a bitmap's location is 0", "-t ext4 -b 4096", "set_bg 0 inode_bitmap 0; set_bg 0 checksum calc"],
  ["the first inode is wrong", "-t ext2 -b 4096", "ssv first_ino 43"],
  ["the inode size is wrong", "-t ext2", "ssv inode_size 512"],
  ["the journal's inode is cleared", "-t ext4", "clri <8>"],
  ["the journal's superblock is cleared", "-t ext3", "zap_block -f <8> 0"],
  ["the has_journal feature is lost", "-t ext3", "feature -has_journal"],
  ["the resize inode is cleared", "-t ext4", "clri <7>"],
  ["a reserved descriptor block holds garbage", "-t ext4", "zap_block -o 500 -l 4 -p 255 5"],
  ["a reserved inode is in use", "-t ext4", "sif <6> mode 0100644"],
  ["the orphan list names an invalid inode", "-t ext4", "ssv last_orphan 2000"],
  ["an extent starts past the size of its file", "-t ext4", "sif /d/small block[3] 0x40000"],
  ["a short symlink has a wrong size", "-t ext4", "sif /link size 0x10000004"],
  ["a spurious bit follows a short symlink's target", "-t ext4", "sif /link block[1] 0x40"],
  ["a short symlink's size is too small", "-t ext4", "sif /link size 2"],
  ["an inline directory has the index flag", "-t ext4 -O inline_data", "sif /d flags 0x10001000"],
  [
    "a file is marked deleted, and nothing else agrees",
    "-t ext2",
    "sif /file links_count 0; sif /file dtime 1700000000",
  ],
  ["an orphan file is named without its feature", "-t ext4", "ssv orphan_file_inum 32"],
  ["a quota is wrong", "-t ext4 -O quota", "sif /file uid 70000"],
];

for (const [[name, options, damage], long] of quickOneIn(12, REPAIRABLE)) {
  extTest(`${long}repair keeps every name and byte when ${name}`, (t) => {
    const w = sample(t, options);
    w.ok("debugfs -wf - a.img", { input: damage.replaceAll("; ", "\n") });
    t.is(w.run("fsck a.img").status, 4);
    const { status, stdout } = w.run("fsck -y a.img");
    t.is(status, 1);
    t.true(stdout.split("\n").length < 30, stdout);
    t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
    t.deepEqual(contentsOf(openImage(w.read("a.img"))), { ...snapshot(w.path("in")), "/lost+found": "directory" });
  });
}

extTest("a hashed directory may record one link", (t) => {
  const w = sample(t, "-t ext2");
  w.ok("debugfs -wR 'sif /many links_count 1' a.img; fssh a.img -c 'mkdir many/more'; e2fsck -fn a.img");
  t.deepEqual(w.json("fsck --json a.img").findings, []);
});

const LOST_SUPERBLOCKS = [
  ["is zeros, with the descriptors", "dd if=/dev/zero of=a.img bs=4k count=1 conv=notrunc", /backup in block 8193/],
  ["has one wrong byte", "printf + | dd of=a.img bs=1 seek=1108 conv=notrunc", /byte 84 has changed/],
  ["has several wrong fields", "printf ++++++++++++ | dd of=a.img bs=1 seek=1108 conv=notrunc", /backup in block 8193/],
] as const;

for (const [name, damage, warning] of LOST_SUPERBLOCKS) {
  extTest(`[long] a superblock that ${name} still allows reading, prevents writing, and is restored`, (t) => {
    const w = sample(t, "-t ext4");
    w.ok(damage);
    const { status, stderr } = w.run("fscp a.img:/file - | cmp - in/file");
    t.is(status, 0);
    t.regex(stderr, warning);
    w.ok("mkfs -d a.img copy.img; fscp copy.img:/file - | cmp - in/file");
    w.refuses(t, "fssh a.img -c 'mkdir x'", /not safe to change/, "a.img");
    t.deepEqual([w.run("fsck a.img").status, w.run("fsck -y a.img").status], [4, 1]);
    t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
    w.ok("mkdir out; debugfs -R 'rdump / out' a.img; rmdir out/lost+found");
    t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));
  });
}

extTest(
  "[long] no backup is used if another file system overwrote the image, and no superblock from inside a container file",
  (t) => {
    const w = sample(t, "-t ext4");
    w.write("container", Buffer.concat([pattern(2 ** 23), w.read("a.img")]));
    w.write("other", w.read("a.img").fill(7, 0, 8192).fill(0x55, 510, 511).fill(0xaa, 511, 512).fill(0, 446, 510));
    for (const name of ["container", "other"]) w.refuses(t, `fsck -y ${name}`, /not an image|partition/, name);
  },
);

extTest("a directory is rebuilt on a full image", (t) => {
  const w = sample(t, "-t ext4 -m 0");
  w.ok("head -c 9M /dev/zero | tr '\\0' x > filler; debugfs -wR 'write filler filler' a.img; e2fsck -fy a.img || true");
  t.is(w.json("dumpfs --json a.img").freeBlocks, 0);
  w.ok("debugfs -wR 'zap_block -f /many -o 28 -l 1 -p 9 0' a.img");
  t.is(w.run("fsck -y a.img").status, 1);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  t.is(w.ok("debugfs -R 'ls -p many' a.img | grep -c /name"), "300\n");
});

extTest("[long] a file whose mapping block is in the inode table is read before the table is cleared", (t) => {
  const w = sample(t, "-t ext2 -N 2000");
  const indirect = Number(/\(IND\):(\d+)/.exec(w.ok("debugfs -R 'stat file' a.img"))![1]);
  const lastOfTable = Number(/Inode table at \d+-(\d+)/.exec(w.ok("dumpe2fs a.img"))![1]);
  w.ok(`dd if=a.img of=a.img bs=1k skip=${indirect} seek=${lastOfTable} count=1 conv=notrunc`);
  w.ok("debugfs -wf - a.img", { input: `zap_block ${indirect}\nsif file block[IND] ${lastOfTable}` });
  t.is(w.run("fsck -y a.img").status, 1);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  w.ok("debugfs -R 'cat file' a.img | cmp - in/file");
});

extTest("an attribute whose neighbour is damaged survives the repair", (t) => {
  const w = sample(t, "-t ext2 -I 128");
  w.ok("debugfs -wf - a.img", { input: "ea_set file user.a first\nea_set file user.b second" });
  const block = Number(/File ACL: (\d+)/.exec(w.ok("debugfs -R 'stat file' a.img"))![1]);
  w.ok(`debugfs -wR 'zap_block -o 34 -l 2 -p 255 ${block}' a.img`);
  t.is(w.run("fsck -y a.img").status, 1);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  t.regex(w.ok("debugfs -R 'ea_list file' a.img"), /user.b .*"second"/);
});

kernelTest("an image that the kernel has mounted is read, but not written", (t) => {
  const w = sample(t, "-t ext4");
  const before = readFileSync(w.path("a.img"));
  const script = "fsls ../a.img; ! fssh ../a.img -c 'mkdir /new' 2>&1; ! mkfs -F ../a.img 2>&1";
  t.regex(inKernel(w, script, "ro"), /many\n(.*is mounted by the kernel on .*mnt; unmount it first.*\n){2}$/);
  t.true(readFileSync(w.path("a.img")).equals(before));
});

extTest(
  "[long] file data is not mistaken for directory blocks with one wrong byte, although some blocks match by chance",
  (t) => {
    const w = new Workspace(t);
    w.write("in/file", pattern(24 * 2 ** 20));
    w.ok("mke2fs -qF -t ext4 -b 1024 -d in a.img 40M; debugfs -wR 'sif /file mode 040755' a.img");
    t.is(w.run("fsck -y a.img").status, 1);
    t.is(w.run("fscp a.img:/file - | cmp - in/file").status, 0);
  },
);

extTest("[long] damage to an index node's empty record, or to the resize inode, is found and repaired", (t) => {
  const w = new Workspace(t);
  for (let index = 0; index < 600; index++) w.write(`in/${index}${"0".repeat(200)}`, "");
  const node = `$(debugfs -R "bmap / $(debugfs -R 'htree /' a.img | awk '/^Entry #0/ && !n++ { print $NF }')" a.img)`;
  for (const damage of [
    `mke2fs -Fq -t ext2 -d in a.img 8M; e2fsck -fyD a.img || true; debugfs -wR "zap_block -o 6 -l 1 -p 1 ${node}" a.img`,
    "mke2fs -Fq -t ext4 -g 1024 a.img 12M; debugfs -wR 'sif <7> size 4' a.img",
    "mke2fs -Fq -t ext4 -O ^resize_inode a.img 12M; debugfs -wR 'sif <7> mode 040644' a.img",
  ]) {
    w.ok(damage);
    const statuses = ["e2fsck -fn", "fsck", "fsck -y"].map((command) => w.run(`${command} a.img`).status);
    t.deepEqual(statuses, [4, 4, 1], damage);
    t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
    if (damage.includes("-d in")) w.ok("fsck --expect in a.img");
  }
});
