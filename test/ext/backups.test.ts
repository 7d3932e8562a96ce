import { checkImage, repairImage } from "inodekit";
import { filesByDebugfs } from "../support/debugfs-files";
import { e2fsckComplaints, extTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { labelled } from "../support/sweep";
import { pattern, Workspace } from "../support/tools";

const FILES = 120;

/** Groups of 1,024 blocks with 16 inodes each, so that the files' inodes are spread over many groups. */
function sample(t, options = "-t ext2 -g 1024") {
  const w = new Workspace(t);
  for (let index = 0; index < FILES; index++) w.write(`in/f${index}`, labelled(`f${index}`, 2500));
  w.ok(`mke2fs -q -b 1024 -N 160 ${options} -d in a.img 10M`);
  return w;
}

function overwrite(w: Workspace, position: number, bytes: Buffer) {
  const image = w.read("a.img");
  bytes.copy(image, position);
  w.write("a.img", image);
}

/** How many of the sample's files debugfs finds, under any name. */
function filesKept(w: Workspace) {
  const contents = new Set([...filesByDebugfs(w.path("a.img")).values()].map(({ content }) => content?.toString()));
  return w.names("in").filter((name) => contents.has(w.read(`in/${name}`).toString())).length;
}

function assertRepaired(t, w: Workspace, command: string, minimum = FILES) {
  t.is(w.run(command).status, 1, command);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  const kept = filesKept(w);
  t.true(kept >= minimum, `${kept} files`);
}

const BOOT_SECTOR = Buffer.concat([pattern(446), Buffer.alloc(64), Buffer.of(0x55, 0xaa), pattern(3584, 2)]);

for (const options of ["-t ext2 -g 1024", "-t ext3 -g 1000", "-t ext4 -g 1024 -O ^flex_bg"]) {
  for (const [name, bytes, minimum] of [
    ["64 KiB of zeros", Buffer.alloc(65_536), FILES - 16],
    ["garbage", pattern(65_536), FILES - 16],
    ["a boot loader", BOOT_SECTOR, FILES],
  ] as const) {
    extTest(`[long] ${options}: after ${name} at the start, naming the format is enough to use the backup`, (t) => {
      const w = sample(t, `${options} -O ^resize_inode`);
      overwrite(w, 0, bytes);
      w.ok("cp a.img damaged.img");
      for (const command of [
        "fsck --format ext2 -y a.img",
        "inodekit e2fsck -y a.img",
        "inodekit e2fsck -yB 1024 a.img",
      ]) {
        w.ok("cp damaged.img a.img");
        assertRepaired(t, w, command, minimum);
      }
    });
  }
}

extTest("without --format, a backup that cannot be shown to belong to the image is only suggested", (t) => {
  const w = sample(t, "-t ext2 -g 1024 -O ^resize_inode");
  overwrite(w, 0, pattern(65_536));
  w.refuses(t, "fsck -y a.img", /block 1025 holds a backup superblock of ext2.*--format ext2/, "a.img");
});

extTest("[long] if two file systems left backups, the newer backup is used", (t) => {
  const w = sample(t);
  w.ok("E2FSPROGS_FAKE_TIME=1500000000 mke2fs -qF -t ext2 -b 1024 -g 8192 a.img 10M");
  w.ok("mke2fs -qF -t ext2 -b 2048 -g 1000 -N 160 -O ^resize_inode -E nodiscard -d in a.img");
  t.is(w.read("a.img").readUInt16LE(8193 * 1024 + 56), 0xef53);
  overwrite(w, 0, pattern(6144));
  assertRepaired(t, w, "fsck --format ext2 -y a.img");
});

for (const [command, long] of quickFirst([
  "fsck -y --superblock 7169",
  "inodekit e2fsck -y -b 7169",
  "inodekit e2fsck -yb7169 -B 1024",
])) {
  extTest(`${long}${command} uses that backup and its descriptors, when the earlier ones are destroyed too`, (t) => {
    const w = sample(t);
    for (const group of [0, 1, 3, 5]) overwrite(w, (1 + 1024 * group) * 1024, pattern(2048));
    t.regex(w.run(`${command.replace(/-y/, "-n")} a.img`).stdout, /backup in block 7169/);
    assertRepaired(t, w, `${command} a.img`);
  });
}

extTest("[long] a block that holds no backup is refused, and the message names a real backup", (t) => {
  const w = sample(t);
  for (const choice of ["fsck --superblock 1026", "fsck --superblock 99999999", "inodekit e2fsck -b 1025 -B 4096"])
    w.refuses(t, `${choice} -y a.img`, /holds no valid backup superblock.*one in block 1025/, "a.img");
  w.refuses(t, "fsck --superblock x a.img", /--superblock/);
  w.ok("mkfs -t fso b.img 1M");
  w.refuses(t, "fsck -y --superblock 1025 b.img", /fso keeps no backup/, "b.img");
  w.refuses(t, "inodekit e2fsck -y -B 4096 a.img", /blocks of 1024 bytes, not 4096/, "a.img");
  t.true(checkImage(w.path("a.img"), { superblockBlockSize: 1024 }).clean);
});

extTest("choosing a backup on a valid image loses nothing", (t) => {
  const w = sample(t, "-t ext4 -g 1024");
  const hash = w.hash("a.img");
  t.is(w.run("fsck --superblock 1025 a.img").status, 0);
  t.is(w.hash("a.img"), hash);
  t.true(repairImage(w.path("a.img"), { superblock: 1025 }).clean);
  t.deepEqual([e2fsckComplaints(w.path("a.img")), filesKept(w)], [[], FILES]);
});

extTest("[long] restoring a superblock does not report a journal recovery that was never needed", (t) => {
  const w = sample(t, "-t ext3 -g 2048");
  overwrite(w, 1024, Buffer.alloc(1024));
  t.notRegex(w.run("fsck -y a.img").stdout, /journal/);
});

for (const [name, change] of [
  ["superblock", "ssv inode_size 128"],
  ["descriptor", "set_bg 0 inode_table 9000\nset_bg 0 checksum calc"],
]) {
  extTest(`[long] a ${name} with a valid checksum is replaced by its backup only at the user's request`, (t) => {
    const w = sample(t, "-t ext4 -g 1024");
    const [before, changed] = [w.read("a.img"), (w.ok("debugfs -wf - a.img", { input: change }), w.read("a.img"))];
    // Only the primary superblock and descriptors change.
    w.write("a.img", Buffer.concat([changed.subarray(0, 3072), before.subarray(3072)]));
    const hash = w.hash("a.img");
    const { status, stdout } = w.run("fsck -y a.img");
    t.deepEqual([status, w.hash("a.img")], [4, hash]);
    t.regex(stdout, /valid checksum.*--superblock 1025/);
    t.true(w.run("fsck -y --superblock 1025 a.img").status! <= 1);
    t.deepEqual([e2fsckComplaints(w.path("a.img")), filesKept(w)], [[], FILES]);
  });
}

for (const [options, long] of quickFirst(["-t ext2 -g 1024", "-t ext4 -g 1024"])) {
  extTest(`${long}${options}: stale backups do not restructure an image that e2fsck accepts`, (t) => {
    const w = sample(t, options);
    const old = w.read("a.img");
    w.ok("resize2fs -f a.img 9800; truncate -s 10M a.img");
    for (const group of [1, 3])
      overwrite(w, (1 + 1024 * group) * 1024, old.subarray((1 + 1024 * group) * 1024).subarray(0, 2048));
    t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
    const hash = w.hash("a.img");
    t.like(w.json("fsck -y --json a.img"), { found: [], remedies: [] });
    t.is(w.hash("a.img"), hash);
  });
}

/** The repair must also keep every file under its own name. */
function assertNamesKept(t, w: Workspace, command: string) {
  assertRepaired(t, w, command);
  const files = filesByDebugfs(w.path("a.img"));
  t.true(w.names("in").every((name) => files.get(`/${name}`)?.content?.equals(w.read(`in/${name}`))));
}

extTest("[long] if two file systems were made in the same second, the descriptors decide which backup is used", (t) => {
  const w = sample(t);
  w.ok(`export E2FSPROGS_FAKE_TIME=1500000000; mke2fs -qF -t ext4 -b 1024 a.img 40M
    mke2fs -qF -t ext4 -b 4096 -g 8192 -E nodiscard -d in a.img`);
  t.is(w.read("a.img").readUInt16LE(24_577 * 1024 + 56), 0xef53);
  overwrite(w, 1024, Buffer.alloc(1024));
  assertNamesKept(t, w, "fsck -y a.img");
});

extTest("[long] a later backup is preferred to one from before a resize, which never replaces a valid primary", (t) => {
  const w = sample(t);
  w.ok("mke2fs -qF -t ext4 -b 1024 -N 64 a.img 20M");
  const stale = w.read("a.img").subarray(8193 * 1024, 8195 * 1024);
  w.ok("resize2fs a.img 60M");
  w.ok("debugfs -wf - a.img", { input: w.names("in").reduce((all, name) => `${all}write in/${name} ${name}\n`, "") });
  overwrite(w, 8193 * 1024, stale);
  const before = w.read("a.img");
  t.is(w.run("fsck -y --superblock 8193 a.img").status, 4);
  t.true(w.read("a.img").equals(before));
  overwrite(w, 1024, Buffer.alloc(1024));
  assertNamesKept(t, w, "fsck -y a.img");
});

for (const [start, length] of [
  [100, 4],
  [92, 12],
  [76, 948],
]) {
  extTest(`[long] zeros in bytes ${start} to ${start + length} of the primary do not switch its checksum off`, (t) => {
    const w = sample(t, "-t ext4");
    const features = () => w.ok("dumpe2fs -h a.img 2>/dev/null | grep -E 'm features|UUID'");
    const before = features();
    overwrite(w, 1024 + start, Buffer.alloc(length));
    assertNamesKept(t, w, "fsck -y a.img");
    t.is(features(), before);
  });
}

extTest("[long] the start of an archive over the primary does not hide the backup when the format is named", (t) => {
  const w = sample(t);
  w.ok("tar cf a.tar in");
  overwrite(w, 0, w.read("a.tar").subarray(0, 2048));
  w.refuses(t, "fsck -y a.img", /tar archive/, "a.img");
  assertNamesKept(t, w, "fsck --format ext2 -y a.img");
  t.is(w.run("fsck --format ext2 a.img").status, 0);
});

extTest("[long] file data is not mistaken for an inode table that a backup puts elsewhere", (t) => {
  const w = sample(t);
  w.write("in/large", pattern(1_500_000));
  w.ok("mke2fs -qF -t ext2 -b 1024 -g 1024 -N 160 -d in a.img");
  const block = Number(w.ok("debugfs -R 'bmap large 700' a.img"));
  w.ok(`debugfs -wR 'set_bg ${Math.floor((block - 1) / 1024)} inode_table ${block}' a.img`);
  assertNamesKept(t, w, "fsck -y a.img");
});

extTest("[long] e2fsck -p restores the backup that -b chooses, and -b 1 is the primary with blocks of 1 KiB", (t) => {
  const w = sample(t);
  t.is(w.run("inodekit e2fsck -fy -b 1 a.img").status, 0);
  overwrite(w, 1024, Buffer.alloc(1024));
  assertNamesKept(t, w, "inodekit e2fsck -p -b 1025 a.img");
});
