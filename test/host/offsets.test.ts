import test from "ava";
import { buildImage, checkImage, createImage, openImage, resizeImage } from "inodekit";
import { testIf } from "../support/conditions";
import { quickOneIn } from "../support/long";
import { BIN, Workspace } from "../support/tools";

const SECTOR = 512;
const FILLER = 0xa5;

type Entry = [type: number, first: number, sectors: number];

function writeTable(disk: Buffer, sector: number, entries: Entry[]) {
  const table = disk.subarray(sector * SECTOR, (sector + 1) * SECTOR).fill(0);
  entries.forEach(([type, first, sectors], index) => {
    table[450 + 16 * index] = type;
    table.writeUInt32LE(first, 454 + 16 * index);
    table.writeUInt32LE(sectors, 458 + 16 * index);
  });
  table.writeUInt16LE(0xaa55, 510);
}

/** A MINIX partition with three subpartitions, and an extended partition with two logical ones. Each has gaps. */
function nestedDisk() {
  const disk = Buffer.alloc(16_000 * SECTOR, FILLER);
  writeTable(disk, 0, [
    [0x81, 1000, 6000],
    [0x05, 8000, 6000],
  ]);
  writeTable(disk, 1000, [
    [0x81, 2000, 1000],
    [0x81, 3000, 1000],
    [0x83, 5000, 1000],
  ]);
  writeTable(disk, 8000, [
    [0x83, 1000, 1000],
    [0x05, 3000, 2000],
  ]);
  writeTable(disk, 11_000, [[0x83, 1000, 1000]]);
  return disk;
}

function assertOnlyChanged(t, before: Buffer, after: Buffer, [first, end]: number[], title: string) {
  t.true(after.subarray(0, first * SECTOR).equals(before.subarray(0, first * SECTOR)), title);
  t.true(after.subarray(end * SECTOR).equals(before.subarray(end * SECTOR)), title);
}

/** A new file system and a grown one must both fill exactly these sectors. */
function assertRoom(t, disk: Buffer, [first, end]: number[]) {
  const w = new Workspace(t);
  const [path, offset, title] = [w.path("disk.img"), first * SECTOR, `sector ${first}`];
  w.write("disk.img", disk);
  const request = { path, offset, format: "edfs", force: true };
  t.is(buildImage(request).blocks, end - first, title);
  t.throws(() => buildImage({ ...request, size: (end - first + 1) * SECTOR }), { code: "EINVAL" }, title);
  buildImage({ ...request, size: 100 * SECTOR });
  t.throws(() => resizeImage(path, (end - first + 1) * SECTOR, { offset }), { code: "ENOSPC" }, title);
  t.is(resizeImage(path, "fill", { offset }).blocks, end - first, title);
  const image = openImage(path, { offset, writable: true });
  image.trimSync();
  image.close();
  t.true(checkImage(path, { offset }).clean, title);
  assertOnlyChanged(t, disk, w.read("disk.img"), [first, end], title);
}

const ROOMS = {
  "before the first partition": [100, 1000],
  "before the first subpartition": [1100, 2000],
  "a subpartition": [2000, 3000],
  "within a subpartition": [3500, 4000],
  "between subpartitions": [4000, 5000],
  "a subpartition of another type": [5000, 6000],
  "after the last subpartition": [6000, 7000],
  "before an extended partition": [7000, 8000],
  "after a logical partition's table": [8001, 9000],
  "a logical partition": [9000, 10_000],
  "before a logical partition's table": [10_000, 11_000],
  "after the last logical partition": [13_000, 14_000],
  "after the last partition": [14_000, 16_000],
};

for (const [[name, room], long] of quickOneIn(4, Object.entries(ROOMS)))
  test(`${long}a file system at an offset ends at the next partition boundary: ${name}`, (t) =>
    assertRoom(t, nestedDisk(), room));

test("a file system that passes the end of its subpartition is neither read nor written there", (t) => {
  const [w, disk] = [new Workspace(t), nestedDisk()];
  const image = createImage({ format: "minix3", size: 2000 * SECTOR });
  image.writeFileSync("/f", Buffer.alloc(1500 * SECTOR, 1));
  image.buffer!.copy(disk, 2000 * SECTOR);
  w.write("disk.img", disk);
  for (const command of ["fscp disk.img:/f out", "fssh disk.img -c 'rm /f'", "fssh disk.img -c trim"])
    w.refuses(t, `${command} --offset ${2000 * SECTOR}`, /cut off/, "disk.img");
  t.is(w.run(`fsck --repair --offset ${2000 * SECTOR} disk.img`).status, 4);
  t.true(w.read("disk.img").equals(disk));
});

test("[long] a file system that extends from a gap into a partition table can only be cut to fit", (t) => {
  const [w, disk] = [new Workspace(t), nestedDisk()];
  createImage({ format: "ext2", size: 1500 * SECTOR }).buffer!.copy(disk, 10_000 * SECTOR, 0, 1000 * SECTOR);
  w.write("disk.img", disk);
  w.ok(`head -c 600000 /dev/urandom > big; fsls --offset ${10_000 * SECTOR} disk.img`);
  for (const command of ["fscp big disk.img:/", "fssh disk.img -c trim", "fsresize disk.img 700K"])
    w.refuses(t, `${command} --offset ${10_000 * SECTOR}`, /cut off|partition ends/, "disk.img");
  w.run(`fsck --repair --offset ${10_000 * SECTOR} disk.img`);
  t.true(w.read("disk.img").equals(disk));
  w.ok(`fsresize --fill --offset ${10_000 * SECTOR} disk.img; fsck --offset ${10_000 * SECTOR} disk.img`);
  assertOnlyChanged(t, disk, w.read("disk.img"), [10_000, 11_000], "cutting to fit");
});

test("[long] no tool writes at an offset within a table", (t) => {
  const w = new Workspace(t);
  w.write("disk.img", nestedDisk());
  for (const sector of [0, 1000, 8000, 11_000])
    w.refuses(t, `mkfs -F --offset ${sector * SECTOR} disk.img`, /in a partition table/, "disk.img");
  for (const command of [
    `${BIN}/e2fsprogs/mke2fs -F -E offset=4096256 disk.img 200`,
    "fsck --repair -t ext2 --offset 4096256 disk.img",
  ])
    w.refuses(t, command, /in a partition table/, "disk.img");
});

testIf("sgdisk")("[long] an offset on a GPT disk respects moved entries, the backup table and a hybrid MBR", (t) => {
  const w = new Workspace(t);
  w.ok("truncate -s 8M gpt.img; sgdisk -j 1000 -n 1:2048:4095 gpt.img");
  const disk = w.read("gpt.img");
  writeTable(disk, 0, [
    [0xee, 1, 2047],
    [0x0c, 6000, 1000],
  ]);
  for (const room of [
    [16, 1000],
    [2048, 4096],
    [4096, 6000],
    [6000, 7000],
    [7000, 16_384 - 33],
  ])
    assertRoom(t, disk, room);
  for (const sector of [0, 1, 1010, 16_360, 16_383])
    w.refuses(t, `fsck --repair -t ext2 --offset ${sector * SECTOR} gpt.img`, /in a partition table/, "gpt.img");
});
