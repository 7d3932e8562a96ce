import test from "ava";
import { checkImage, createImage, openImage, repairImage } from "inodekit";
import { formatsNamed } from "#core/formats/index";
import { contentsOf, FORMATS } from "../support/images";
import { quickOneIn } from "../support/long";
import { pattern, Workspace } from "../support/tools";

function filled(format: string, sizes = [10, 500, 1000, 5000, 6000, 7000]) {
  const image = createImage({ format, size: 4 * 2 ** 20 });
  sizes.forEach((size, index) => image.writeFileSync(`/${index + 1}`, pattern(size, index + 1)));
  return image;
}

function corruptMagic(bytes: Buffer, format: string) {
  const { struct, position } = formatsNamed(format)[0].superblock;
  bytes[position + struct.role("magic")!.offset] ^= 0x40;
}

const failureOf = (t, bytes: Buffer) => t.throws(() => checkImage(bytes)).message;

// The other formats have no magic number, or restore it from a checksum or a backup without --format.
const MARKED = [...FORMATS.map(({ name }) => name), "minix1:14", "minix2:14", "fsx600:2020"].filter(
  (name) => formatsNamed(name)[0].superblock.magics.length > 0 && !["sfsh", "ext4"].includes(name),
);

for (const [format, long] of quickOneIn(6, MARKED)) {
  test(`${long}${format}: --format is suggested if it reads the image, and not if the inodes have another layout`, (t) => {
    const image = filled(format, format === "xv6-lab" ? [10, 300_000] : undefined);
    const [bytes, files, original] = [image.buffer!, contentsOf(image), Buffer.from(image.buffer!)];
    const w = new Workspace(t);
    w.write("a.img", bytes);
    const { position } = w.json("dumpfs --json --inode /1 a.img").inode;
    corruptMagic(bytes, format);
    const other = Buffer.from(bytes);
    const [, suggested] = /--format (\S+) reads it/.exec(failureOf(t, bytes)) ?? [];
    t.is(suggested, format.split(":")[0]);
    t.deepEqual(contentsOf(openImage(bytes, { format: suggested })), files);
    t.true(repairImage(bytes, { format: suggested }).clean);
    t.deepEqual(contentsOf(openImage(bytes)), files);
    // ext records the time of a repair.
    t.true(format.startsWith("ext") || bytes.equals(original));

    // The files' inodes get two more bytes at their start.
    other.copyWithin(position + 2, position, position + (format === "fs5600" ? 40_000 : 800));
    const before = Buffer.from(other);
    t.notRegex(failureOf(t, other), /--format/);
    t.like(repairImage(other, { format }), { clean: false, remedies: [] });
    t.true(other.equals(before));
  });
}

test("[long] an edition that maps only its one large file differently is neither suggested nor repaired", (t) => {
  const image = filled("edfs-2021", [10, 20, 30, 40, 50, 3684]);
  const [w, bytes] = [new Workspace(t), image.buffer!];
  const at = bytes.readUInt32LE(534) + 16 * image.statSync("/6").ino;
  bytes.copyWithin(at + 14, at + 12, at + 14).fill(0, at + 12, at + 14);
  bytes[512] = 0x31;
  w.write("a.img", bytes);
  w.refuses(t, "fsls a.img", /close to that of edfs, but .* another layout/);
  for (const command of ["fsck --format edfs --repair", "fsck.edfs --repair", "fsck --format edfs-2021 --repair"]) {
    const { status, stdout, stderr } = w.run(`${command} a.img`);
    t.is(status, 4, command);
    t.regex(stdout + stderr, /changed nothing.*another layout/, command);
    t.true(w.read("a.img").equals(bytes), command);
  }
});

test("a wrong magic number and one damaged file are repaired together", (t) => {
  const image = filled("edfs");
  const [bytes, files] = [image.buffer!, contentsOf(image)];
  bytes[bytes.readUInt32LE(534) + 16 * image.statSync("/4").ino] ^= 0x80;
  corruptMagic(bytes, "edfs");
  t.true(repairImage(bytes, { format: "edfs" }).clean);
  t.deepEqual(contentsOf(openImage(bytes)), files);
});

test("[long] an image is not repaired as another edition that has the same magic number", (t) => {
  for (const [actual, named] of [
    ["xv6-lab", "xv6"],
    ["xv6", "xv6-lab"],
    ["fsx600:2020", "fsx600:base"],
  ]) {
    const bytes = filled(actual, [10, 100_000]).buffer!;
    const before = Buffer.from(bytes);
    const { clean, failures } = repairImage(bytes, { format: named });
    t.false(clean, named);
    t.true(failures[0].endsWith(`use --format ${actual}`), named);
    t.true(bytes.equals(before), named);
  }
});
