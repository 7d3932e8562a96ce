import { testIf } from "../support/conditions";
import { quickOneIn } from "../support/long";
import { randomFrom } from "../support/power";
import { FIRST_SEED } from "../support/sweep";
import { BIN, FIXTURE_TREE, pattern, snapshot, Workspace } from "../support/tools";

const OURS = `${BIN}/e2fsprogs`;
const test = testIf("mke2fs");
const OWN_LINES = /UUID|time|created|checked|Seed|Checksum( seed)?:|Free blocks|Overhead|Lifetime/;

/** A size after "@" means that the image file already exists with that size. */
const LINES = [
  "mkfs.ext4 -d root -r 1 -N 0 -m 5 -L rootfs -I 256 -O ^64bit IMAGE 60M",
  "mkfs.ext4 -F -i 4096 IMAGE -d root @70001K",
  "mke2fs IMAGE 1440",
  "mke2fs -j IMAGE 8200",
  "mkfs.ext3 IMAGE 1M",
  "mkfs.ext4 IMAGE 33000",
  "mkfs.ext4 IMAGE 512M",
  "mkfs.ext4 -b 2048 -N 777 IMAGE 33000",
  "mkfs.ext4 -N 60000 IMAGE 40M",
  "mkfs.ext2 -r 0 -d root IMAGE 8M",
  "mkfs.ext4 -O none,extent -O filetype -d root -L '' IMAGE 8M",
  "mkfs.ext4 -I 128 -g 256 -d root IMAGE 30M",
  "mkfs.ext4 -G 4 -e remount-ro -M /mnt -m 0.5 -J size=8 -U clear IMAGE 100M",
  "mkfs.ext4 -b 04000 -N 0400 -g 010000 -G 010 -I 0400 -m 010 -r 01 -J size=010 IMAGE 0100M",
  "mkfs.ext4 -i 020000 -m 0x1.8 -E stride=010,stripe_width=020,resize=0100M IMAGE 040000",
  "mkfs.ext4 -b 0x800 -N 0x100 -g 0x1000 -G 0x10 -I 0x100 -m 0x10 -J size=0x8 -E stride=0x10 IMAGE 0x40M",
  "mke2fs -T ext4,largefile -I 1024 IMAGE 100M",
  "mkfs.ext4 -E stride=4,stripe_width=16,lazy_itable_init=0,lazy_journal_init=0,resize=1G IMAGE 80000s",
  "mkfs.ext4 -O sparse_super2,orphan_file,metadata_csum_seed,fast_commit -d root IMAGE 100M",
  "mkfs.ext4 -O inline_data,large_dir,project,encrypt,verity,^large_file -d root IMAGE 20M",
];

function randomLine(seed: number) {
  const random = randomFrom(seed);
  const pick = (choices: string) => choices.split("|")[random(choices.split("|").length)];
  const options = [
    `-b ${pick("1024|2048|4096")}`,
    `-N ${20 + random(Number(pick("500|50000")))}`,
    `-i ${pick("2048|3000|8192|65536")}`,
    `-I ${pick("128|256")}`,
    `-m ${pick("0|1|2.5")}`,
    `-T ${pick("small|news|big")}`,
    `-O ${pick("^64bit|^resize_inode|^flex_bg|^has_journal|^metadata_csum")}`,
  ].filter(() => random(3) === 0);
  return `mkfs.ext${2 + random(3)} ${options.join(" ")} IMAGE ${pick("|@")}${8192 * (3 + random(16)) + random(900)}K`;
}

const SEEDS = Array.from({ length: Number(process.env.INODEKIT_SWEEP_CASES ?? 8) }, (_, index) => FIRST_SEED + index);

for (const [line, long] of quickOneIn(7, [...LINES, ...SEEDS.map(randomLine)])) {
  test(`${long}${line} produces the same superblock as mke2fs`, (t) => {
    const w = new Workspace(t);
    const [command, size] = line.split("@");
    w.ok(`cp -r ${FIXTURE_TREE} root; ${size ? `truncate -s ${size} theirs ours` : ""}
      /sbin/${command.replace("IMAGE", "theirs")}; ${OURS}/${command.replace("IMAGE", "ours")}; e2fsck -fn ours`);
    const header = (name: string) =>
      w
        .ok(`dumpe2fs -h ${name}`)
        .split("\n")
        .filter((row) => !OWN_LINES.test(row));
    t.deepEqual(header("ours"), header("theirs"));
    if (size) t.is(w.ok("stat -c %s ours"), w.ok("stat -c %s theirs"));
    if (line.includes("-d root")) w.ok("fsck --expect root ours");
  });
}

test("mke2fs keeps the bytes outside the file system, and lengthens a file for an offset", (t) => {
  const w = new Workspace(t);
  const bytes = pattern(6 * 2 ** 20);
  w.write("a.img", bytes);
  w.write("b.img", bytes);
  w.ok(`${OURS}/mke2fs -d ${FIXTURE_TREE} a.img 2M; ${OURS}/mkfs.ext4 -E offset=1048576 b.img 3M; ${OURS}/mke2fs -E offset=4096 c.img 1M
    e2fsck -fn a.img; e2fsck -fn 'b.img?offset=1048576'; e2fsck -fn 'c.img?offset=4096'`);
  t.true(
    w
      .read("a.img")
      .subarray(2 ** 21)
      .equals(bytes.subarray(2 ** 21)),
  );
  t.true(
    w
      .read("b.img")
      .subarray(0, 2 ** 20)
      .equals(bytes.subarray(0, 2 ** 20)),
  );
  t.true(
    w
      .read("b.img")
      .subarray(2 ** 22)
      .equals(bytes.subarray(2 ** 22)),
  );
  w.refuses(t, `${OURS}/mke2fs -E offset=4096 -d nowhere a.img 20M`, /nowhere/, "a.img");
  w.refuses(t, `${OURS}/mke2fs -E offset=4096 -d nowhere d.img 1M`, /nowhere/);
  t.regex(w.ok(`${OURS}/mke2fs -n e.img 30M`), /8193, 24577/);
  t.deepEqual(w.names(), ["a.img", "b.img", "c.img"]);
});

test("[long] mke2fs honours the root's owner, the clock and the seeds, and refuses the rest by name", (t) => {
  const w = new Workspace(t);
  const uuid = "01234567-89ab-cdef-0123-456789abcdef";
  const make = `E2FSPROGS_FAKE_TIME=1000000000 ${OURS}/mkfs.ext4 -U ${uuid} -E hash_seed=${uuid},root_owner=3:4,root_perms=0750`;
  w.ok(`${make} a.img 4M; INODEKIT_ENTROPY= ${make} b.img 4M; cmp a.img b.img`);
  t.like(w.json("fsls -d --json a.img")[0], { uid: 3, gid: 4, mode: 0o750, ctime: "2001-09-09T01:46:40Z" });
  for (const [option, named] of [
    ["-c", "-c"],
    ["-O quota", "quota"],
    ["-E test_fs", "test_fs"],
    ["-J device=x", "device"],
    ["-T odd", "odd"],
    ["-b 65536", "65536"],
  ])
    w.refuses(t, `${OURS}/mke2fs ${option} a.img 4M`, new RegExp(named), "a.img");
});

test("[long] our e2fsck has the exit statuses of the real one, and -D compacts and indexes directories", (t) => {
  const w = new Workspace(t);
  w.ok(`mkdir -p in/long in/emptied; for n in $(seq 300); do echo $n > in/long/file-$n; : > in/emptied/gone-$n; done
    mke2fs -t ext4 -d in a.img 8M; fssh a.img -c 'rm /emptied/*'; rm in/emptied/*; mkfs -t fso other.img 1M
    cp a.img leak.img; debugfs -w -R 'setb 8000' leak.img; cp a.img bad.img; debugfs -w -R 'clri /long/file-7' bad.img`);
  const statuses = [
    "-fn a.img",
    "-n leak.img",
    "-p leak.img",
    "-p leak.img",
    "-p bad.img",
    "-y bad.img",
    "-y other.img",
    "-ny a.img",
    "-c a.img",
    "-pvfD a.img",
  ];
  t.deepEqual(
    statuses.map((line) => w.run(`${OURS}/fsck.ext4 ${line}`).status),
    [0, 4, 1, 0, 4, 1, 8, 8, 16, 0],
  );
  w.ok("e2fsck -fn a.img; e2fsck -fn bad.img; fsck --expect in a.img");
  t.is(w.json("fsls -d --json a.img:/emptied")[0].size, 1024);
  t.regex(w.ok("debugfs -R 'htree /long' a.img"), /Root node dump/);
});

test("resize2fs counts in blocks, fills the file, and reports the minimum size", (t) => {
  const w = new Workspace(t);
  const blocks = () => Number(/Block count: +(\d+)/.exec(w.ok("e2fsck -fn a.img; dumpe2fs -h a.img"))![1]);
  w.ok(`mke2fs -t ext4 -b 4096 -d ${FIXTURE_TREE} a.img 20M; inodekit resize2fs a.img 6000`);
  t.is(blocks(), 6000);
  w.ok(`truncate -s 40M a.img; ${OURS}/resize2fs a.img`);
  t.is(blocks(), 10_240);
  const minimum = Number(/: (\d+)/.exec(w.ok(`${OURS}/resize2fs -P a.img`))![1]);
  w.ok(`${OURS}/resize2fs -fM a.img`);
  t.is(blocks(), minimum);
});

testIf("mke2fs", "genimage")("[long] genimage builds a disk with our drop-ins", (t) => {
  const w = new Workspace(t);
  w.write(
    "genimage.cfg",
    `image root.ext4 { ext4 { use-mke2fs = true label = "rootfs" } size = 20M mountpoint = "/" }
    image disk.img { hdimage {} partition root { partition-type = 0x83 image = "root.ext4" } }`,
  );
  w.ok(`cp -r ${FIXTURE_TREE} root; genimage --mke2fs ${OURS}/mke2fs --e2fsck ${OURS}/e2fsck --rootpath root --outputpath .
    e2fsck -fn 'disk.img?offset=512'; mkdir out; debugfs -R 'rdump / out' root.ext4; rmdir out/lost+found`);
  t.deepEqual(snapshot(w.path("out")), snapshot(FIXTURE_TREE));
});

test("mkfs takes -I, -i and -J, and says when it makes a file smaller", (t) => {
  const w = new Workspace(t);
  const header = w.ok("mkfs -t ext4 -I 512 -i 64K -J size=8 a.img 64M; e2fsck -fn a.img; dumpe2fs -h a.img");
  for (const line of [/Inode size:\s+512/, /Inode count: +1024\n/, /journal size: +8M/]) t.regex(header, line);
  t.regex(
    w.run(`truncate -s 50M b.img; mkfs -q -d ${FIXTURE_TREE} b.img`).stderr,
    /was 50 MiB, and is now smaller.*give 50M/,
  );
  w.refuses(t, "mkfs -t fso -I 512 c.img 1M", /fso has no inode size/);
});

test("[long] the configuration that MKE2FS_CONFIG names is followed, or refused by name", (t) => {
  const w = new Workspace(t);
  const text =
    "[defaults]\n\tbase_features = sparse_super,filetype\n\tinode_size = 128\n\tblocksize = 2048\n[fs_types]\n\text4 = {\n\t\tfeatures = has_journal,extent\n\t}\n\tsmall = {\n\t\tinode_ratio = 32768\n\t}\n";
  w.write("a.conf", text);
  w.write("b.conf", text.replace("inode_ratio", "cluster_size"));
  w.ok(`export MKE2FS_CONFIG=a.conf; /sbin/mkfs.ext4 theirs 30M; ${OURS}/mkfs.ext4 ours 30M`);
  const facts = (name: string) => w.ok(`dumpe2fs -h ${name} | grep -E 'features|count|size'`);
  t.is(facts("ours"), facts("theirs"));
  w.refuses(t, `MKE2FS_CONFIG=b.conf ${OURS}/mkfs.ext4 ours 30M`, /cluster_size/, "ours");
});

test("[long] e2fsck says that it corrected a state, a total or a missing lost+found, as e2fsck does", (t) => {
  const w = new Workspace(t);
  for (const damage of [
    "ssv state 2",
    "ssv state 0",
    "ssv free_blocks_count 5",
    "rmdir lost+found",
    "ssv mnt_count 3",
  ]) {
    w.ok(`mke2fs -F -t ext4 theirs 4M; debugfs -w -R '${damage}' theirs; cp theirs ours`);
    t.is(w.run(`${OURS}/e2fsck -fy ours`).status, w.run("e2fsck -fy theirs").status, damage);
    t.is(w.run("e2fsck -fy ours").status, 0, damage);
  }
});

test("[long] a leading 0 means octal wherever it does in e2fsprogs", (t) => {
  const w = new Workspace(t);
  w.write(
    "conf",
    "[defaults]\nblocksize=04000\ninode_ratio=020000\nreserved_ratio=010\n[fs_types]\next2={\n}\nsmall={\n}\n",
  );
  const [theirs, ours] = ["/sbin", OURS].map((bin) =>
    w.ok(`rm -f a b; { ${bin}/mke2fs -E offset=04000000,root_owner=010:0x10 a 2M; tail -c +1048577 a > b
      debugfs -R 'stat /' b | grep User >&3
      rm a; MKE2FS_CONFIG=conf E2FSPROGS_FAKE_TIME=01000 ${bin}/mke2fs a 8M; ${bin}/resize2fs a 020M
      E2FSCK_TIME=02000 ${bin}/e2fsck -fy a; } 3>&1 >/dev/null
      dumpe2fs -h a | grep -E '^(Block (size|count)|Inode count|Filesystem created|Last checked)'
      rm a; /sbin/mke2fs -q -b 1024 a 20M >/dev/null; ${bin}/e2fsck -n -b 08193 -B 01024 a >/dev/null || test $? = 4`),
  );
  t.regex(theirs, /User: +8 +Group: +16/);
  t.is(ours, theirs);
  for (const line of ["mke2fs -F -N 08 a", "mke2fs -F a 08M", "resize2fs a 08M"])
    w.refuses(t, `${OURS}/${line}`, /a leading 0 means octal/, "a");
});

testIf("sfdisk")("[long] an offset into a partition is refused without a size, and the suggested size works", (t) => {
  const w = new Workspace(t);
  w.ok("truncate -s 20M a; printf '2048,8192\\n10240,8192\\n' | sfdisk -q a");
  w.refuses(t, `${OURS}/mke2fs -F -E offset=1048576 a`, /give a size of at most 4096K/, "a");
  w.ok(`${OURS}/mke2fs -F -E offset=1048576 a 4096K`);
});
