import test from "ava";
import { checkImage, createImage, openImage, repairImage } from "inodekit";
import { corpusImage, corpusTest } from "../support/corpus";
import { contentsOf, errorCodes } from "../support/images";
import { pattern, Workspace } from "../support/tools";

const EDITIONS = { edfs: 0x37, "edfs-2021": 0x34 };
const MAGIC_AT = 512;
const SIZES = [0, 1, 1024, 1025, 5000, 258 * 512];

function sample(format: string, sizes = SIZES) {
  const image = createImage({ format, size: 2 ** 19 });
  image.mkdirSync("/d");
  for (const size of sizes) image.writeFileSync(`/d/${size}`, pattern(size, size));
  const bytes = image.buffer!;
  const inodeAt = (path: string) => bytes.readUInt32LE(534) + 16 * image.statSync(path).ino;
  return { image, bytes, inodeAt, files: contentsOf(image) };
}

test("edfs-2021 writes two direct pointers and then an indirect one", (t) => {
  const { image, bytes, inodeAt } = sample("edfs-2021");
  t.is(bytes.readBigUInt64LE(MAGIC_AT), 0x00133700f00d0034n);
  const pointersAt = (at: number, count: number) =>
    Array.from({ length: count }, (_, n) => bytes.readUInt16LE(at + 2 * n));
  for (const size of SIZES) {
    const at = inodeAt(`/d/${size}`);
    const [first, second, indirect] = pointersAt(at + 8, 3);
    const blocks = [first, second, ...(indirect ? pointersAt(indirect * 512, 256) : [])].filter(Boolean);
    t.deepEqual([bytes[at], indirect !== 0, blocks.length], [1, size > 1024, Math.ceil(size / 512)]);
    const data = Buffer.concat(blocks.map((block) => bytes.subarray(block * 512, (block + 1) * 512)));
    t.true(data.subarray(0, size).equals(pattern(size, size)));
  }
  t.throws(() => image.writeFileSync("/large", pattern(258 * 512 + 1)), { code: "EFBIG" });
});

for (const [actual, lowByte] of Object.entries(EDITIONS)) {
  test(`${actual} is read and repaired as its own edition, whichever edition is named and whatever its magic number`, (t) => {
    const { bytes: original, files } = sample(actual);
    for (const format of [undefined, ...Object.keys(EDITIONS)]) {
      for (const stored of [0x34, 0x37, ...(format ? [0x35, 0] : [])]) {
        const [bytes, title] = [Buffer.from(original), `${format} ${stored}`];
        bytes[MAGIC_AT] = stored;
        t.like(checkImage(bytes, { format }), { format: actual, clean: stored === lowByte }, title);
        t.deepEqual(contentsOf(openImage(bytes, { format })), files, title);
        t.true(repairImage(bytes, { format }).clean, title);
        t.true(bytes.equals(original), title);
      }
    }
  });

  test(`${actual} with only small files keeps the edition that its magic number is nearest to`, (t) => {
    const { bytes: original } = sample(actual, [10, 1000]);
    for (const format of Object.keys(EDITIONS)) {
      const bytes = Buffer.from(original);
      bytes[MAGIC_AT + 3] ^= 1;
      repairImage(bytes, { format });
      t.true(bytes.equals(original), format);
    }
  });

  test(`${actual} keeps its edition when its only large file has the other edition's type`, (t) => {
    const { bytes, inodeAt, files } = sample(actual, [5000]);
    bytes[inodeAt("/d/5000")] ^= 0x80;
    t.like(repairImage(bytes, { format: "edfs" }), { format: actual, clean: true });
    t.is(bytes[MAGIC_AT], lowByte);
    t.deepEqual(contentsOf(openImage(bytes)), files);
  });
}

test("edfs-2021: a directory's indirect pointer is reported and cleared", (t) => {
  const { bytes, inodeAt } = sample("edfs-2021");
  const original = Buffer.from(bytes);
  bytes.writeUInt16LE(900, inodeAt("/d") + 12);
  t.deepEqual(errorCodes(bytes), ["inode-invalid"]);
  t.true(repairImage(bytes).clean);
  t.true(bytes.equals(original));
});

corpusTest("edfs-2021")(
  "[long] fsck.edfs and fsresize keep the edition and the files of the course's image of 2021",
  (t) => {
    const w = new Workspace(t);
    const original = corpusImage("edfs-2021/populated.img");
    w.write("a.img", original);
    t.is(w.ok("fsck.edfs --repair a.img"), "a.img: clean (edfs-2021)\n");
    t.true(w.read("a.img").equals(original));
    for (const size of ["--fit", "3M"]) {
      t.is(w.ok(`fsresize -q --format edfs a.img ${size}; fsck a.img`), "a.img: clean (edfs-2021)\n");
      t.deepEqual(contentsOf(openImage(w.read("a.img"))), contentsOf(openImage(original)));
    }
  },
);
