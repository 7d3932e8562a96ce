import test from "ava";
import { testIf } from "../support/conditions";
import { e2fsckComplaints } from "../support/ext";
import { quickOn } from "../support/images";
import { longUnless, quickFirst } from "../support/long";
import { isRoot, Workspace } from "../support/tools";

const FOREIGN = [
  ["VHDX", "qemu-img", "qemu-img convert -O vhdx -o block_size=1M a.img x"],
  ["VHD", "qemu-img", "qemu-img convert -O vpc a.img x"],
  ["VHD", "qemu-img", "qemu-img create -f vpc -o subformat=fixed x 1M"],
  ["VMDK", "qemu-img", "qemu-img convert -O vmdk a.img x"],
  ["VMDK", "qemu-img", "qemu-img convert -O vmdk -o subformat=monolithicFlat a.img x"],
  ["VDI", "qemu-img", "qemu-img convert -O vdi a.img x"],
  ["FAT", "mkfs.vfat", "cp a.img x; mkfs.vfat x"],
  [
    "FAT",
    "mkfs.vfat",
    "truncate -s 40M x; mkfs.vfat -F 32 x; dd if=a.img of=x bs=1k skip=1 seek=1 count=1 conv=notrunc",
  ],
  ["squashfs", "mksquashfs", "mksquashfs a.img x"],
  ["EROFS", "mkfs.erofs", "mkdir e; mkfs.erofs x e"],
  ["Git LFS", "sh", "printf 'version https://git-lfs.github.com/spec/v1\\noid sha256:00\\nsize 9\\n' > x"],
  ["tar", "tar", "mkfs -t edfs e.img 64K; tail -c +513 e.img > part; tar cf x part"],
];

FOREIGN.forEach(([name, program, make], index) => {
  testIf(program)(`${longUnless(index % 4 === 0)}${name} (${index}) is identified, and never repaired`, (t) => {
    const w = new Workspace(t);
    w.ok(`mkfs -t ext4 a.img 9M; ${make}`);
    w.refuses(t, "fsck -y x", new RegExp(`x: (is|holds) (a )?${name}\\b(?!.*(e2fsck|with mkfs))`), "x");
  });
});

test("no message suggests truncating a disk, or formatting a file that holds data", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t ext2 a.img 4M; truncate -s 1M d.img; head -c 3M a.img >> d.img");
  t.regex(w.run("fsls --offset 1M d.img").stderr, /only free blocks are missing, and fsresize --fill [^;]*; the/);
  w.refuses(t, "fsls d.img", /give --offset/);
});

function partitionsByUs(w: Workspace) {
  const { partitions } = w.json("dumpfs --json d.img").partitionTable;
  return partitions.map(({ number, start, size }) => `${number} ${start / 512} ${size / 512}`);
}

const TABLES = {
  "partitions of type 0": "printf '2048,2048,0\\n4096,20480,5\\n6144,2048,0\\n10240,2048,83\\n' | sfdisk -q d.img",
  "a logical partition with an odd boot flag":
    "printf '2048,20480,f\\n4096,2048,83\\n8192,2048,c\\n' | sfdisk -q d.img; printf '\\x12' | dd of=d.img bs=1 seek=$((2048 * 512 + 446)) conv=notrunc",
  "a GPT of 2,000 slots": "sgdisk -S 2000 -n 7:0:+1M -n 1900:0:+1M d.img",
};

for (const [[name, make], long] of quickFirst(Object.entries(TABLES))) {
  testIf(
    "sfdisk",
    "sgdisk",
    "partx",
  )(`${long}partitions are numbered as by Linux's own tools: ${name}`, (t) => {
    const w = new Workspace(t);
    w.ok(`truncate -s 16M d.img; ${make}`);
    const listed = w.ok("partx -gro NR,START,SECTORS,TYPE d.img").trim().split("\n");
    const expected = listed.filter((line) => !/0x[5f]$/.test(line)).map((line) => line.replace(/ \S+$/, ""));
    t.true(expected.length > 1);
    t.deepEqual(partitionsByUs(w), expected);
  });
}

testIf("sgdisk")("[long] a GPT's backup is found in a disk that has grown, with a warning", (t) => {
  const w = new Workspace(t);
  w.ok("truncate -s 8M d.img; sgdisk -n1:0:+2M d.img; mkfs -t ext2 --partition 1 d.img; truncate -s +3M d.img");
  const disk = w.read("d.img");
  for (const [from, to] of [
    [1100, 1101],
    [560, 561],
    [512, 1024],
  ]) {
    w.write("d.img", Buffer.from(disk).fill(7, from, to));
    const { stdout, stderr } = w.run("fsls d.img");
    t.is(stdout, "lost+found\n");
    t.regex(stderr, /^fsls: .*backup at sector 16383 is used[^\n]*\n$/);
  }
});

testIf("sfdisk", "mkfs.vfat")("[long] a stale superblock before the first partition is never used for writing", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t ext4 d.img 16M; echo 2048,,c | sfdisk -q d.img; mkfs.vfat --offset 2048 d.img; seq 300000 > f");
  w.refuses(t, "fscp f d.img:/", /partitioned disk.*1 \(15 MiB, FAT\)/, "d.img");
  w.refuses(t, "fsck -y d.img", /partitioned disk/, "d.img");
  w.refuses(t, "fscp --offset 0 f d.img:/", /cut off/, "d.img");
  w.refuses(t, "fscp --partition 1 f d.img:/", /holds FAT/, "d.img");
});

testIf(
  isRoot,
  "fdisk",
  "losetup",
)("on a disk of 4096-byte sectors, Linux mounts what mkfs makes by default", (t) => {
  const w = new Workspace(t);
  w.ok("truncate -s 12M d.img; printf 'g\\nn\\n\\n256\\n+8M\\nw\\n' | fdisk -b 4096 d.img; mkdir mnt");
  t.regex(w.ok("mkfs -q -t ext4 -b 1k --partition 1 d.img 2>&1"), /Linux cannot mount it/);
  w.ok("mkfs -F -t ext4 --partition 1 d.img");
  const loop = "loop=$(losetup -f --show -b 4096 -o 1M --sizelimit 8M d.img); trap 'losetup -d $loop' EXIT";
  t.is(w.ok(`${loop}; mount -r $loop mnt; ls mnt; umount mnt`), "lost+found\n");
});

/** Copies only the extents that FIEMAP reports, as bmaptool does, onto a card that is full of other data. */
function flash(w: Workspace, image: string) {
  const script = `
import fcntl, os, struct
source = os.open("${image}", os.O_RDONLY); size = os.fstat(source).st_size
request = bytearray(struct.pack("QQIIII", 0, size, 1, 0, 4096, 0)) + bytearray(56 * 4096)
try:
    fcntl.ioctl(source, 0xC020660B, request)
    extents = [struct.unpack_from("Q8xQ", request, 32 + 56 * n) for n in range(struct.unpack_from("I", request, 20)[0])]
except OSError:
    extents = []; at = 0
    while at < size:
        try: start = os.lseek(source, at, os.SEEK_DATA)
        except OSError: break
        at = os.lseek(source, start, os.SEEK_HOLE); extents.append((start, at - start))
with open("card.img", "wb") as card:
    card.write(b"\\xa5" * size)
    for start, length in extents:
        card.seek(start); card.write(os.pread(source, length, start))`;
  w.ok("python3 -", { input: script });
}

for (const { name, long } of quickOn("edfs")) {
  testIf("python3", "e2fsck")(`${long}${name}: an image is valid when its holes are not copied`, (t) => {
    const w = new Workspace(t);
    w.ok(`mkdir in; head -c 30000 /dev/zero > in/0; mkfs -t ${name} -d in a.img 24M; fstruncate -s 60000 a.img:/0`);
    w.ok(`truncate -s 25M d.img; mkfs -t ${name} -d in --offset 1M d.img`);
    for (const [image, skip, size] of [
      ["a.img", 0, 60_000],
      ["d.img", 1, 30_000],
    ] as const) {
      flash(w, image);
      w.ok(
        `dd if=card.img of=fs.img bs=1M skip=${skip}; fsck fs.img; fscp fs.img:/0 - | cmp - <(head -c ${size} /dev/zero)`,
      );
      t.true(w.read("fs.img").includes(Buffer.alloc(2 ** 20, 0xa5)), "free space stays a hole");
      if (!name.startsWith("ext")) continue;
      t.deepEqual(e2fsckComplaints(w.path("fs.img")), []);
      t.false(w.ok("dumpe2fs fs.img").includes("ITABLE_ZEROED"));
      if (name !== "ext2") t.is(w.ok("debugfs -R 'cat <8>' fs.img | tail -c +4097 | tr -d '\\0' | wc -c"), "0\n");
    }
  });
}

test("[long] tables that are too large to write out remain holes, with a warning", (t) => {
  t.regex(
    new Workspace(t).ok("mkfs -q a.img 300G 2>&1"),
    /^mkfs: .*more than 4 GiB, so they are left as holes.*--nobmap/,
  );
});

testIf("sgdisk", "sfdisk")("[long] mkfs at an offset leaves every partition table intact, even with -F", (t) => {
  const w = new Workspace(t);
  w.ok("truncate -s 16M g.img m.img; sgdisk -n1:2048:+4M g.img; printf ',4M\\n,,5\\n,2M\\n,2M\\n' | sfdisk -q m.img");
  w.refuses(t, "mkfs -t ext4 --offset 2048 g.img", /is in a partition table/, "g.img");
  w.refuses(t, "mkfs -F -t ext4 --offset 0 g.img", /is in a partition table/, "g.img");
  w.refuses(t, "mkfs -F -t ext2 --offset 5M m.img", /is in a partition table/, "m.img");
  w.ok("mkfs -F -t edfs --offset 8M g.img");
  const tail = 33 * 512;
  const { blocks, blockSize } = w.json("dumpfs --json --offset 8M g.img");
  t.is(blocks * blockSize, 8 * 2 ** 20 - tail);
  t.regex(w.ok("sgdisk -v g.img"), /No problems found/);
});
