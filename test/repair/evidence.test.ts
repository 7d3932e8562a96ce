import test from "ava";
import { createImage, openImage, repairImage } from "inodekit";
import { corpusImage, corpusTest } from "../support/corpus";
import { quickOneIn } from "../support/long";
import { labelled, readableFiles } from "../support/sweep";
import { Workspace } from "../support/tools";

/** Where a format keeps what these tests change, from its description. */
const LAYOUTS = {
  edfs: { blockSize: 512, table: (bytes: Buffer) => bytes.readUInt32LE(534), slot: 16, bitmap: 1024 },
  fso: { blockSize: 1024, table: (bytes: Buffer) => bytes.readUInt16LE(12) * 1024, slot: 32, bitmap: 1024 },
};

function sample(format: keyof typeof LAYOUTS) {
  const { blockSize, table, slot, bitmap } = LAYOUTS[format];
  const image = createImage({ format, size: 500 * blockSize });
  image.writeFileSync("/big", labelled("big", 20 * blockSize - 50));
  image.writeFileSync("/other", labelled("other", 6 * blockSize - 70));
  image.mkdirSync("/d");
  image.writeFileSync("/d/small", "small");
  const bytes = image.buffer!;
  const numbers = new Map(["/", "/big", "/other", "/d", "/d/small"].map((path) => [path, image.statSync(path).ino]));
  const inode = (path: string) => table(bytes) + slot * numbers.get(path)!;
  const block = (path: string) => bytes.readUInt16LE(inode(path) + 8) * blockSize;
  const leak = (number: number, content: string) => {
    bytes[bitmap + (number >> 3)] |= 1 << (number & 7);
    bytes.write(content, number * blockSize);
  };
  return { bytes, inode, block, leak, files: readableFiles(bytes) };
}

type Sample = ReturnType<typeof sample>;

const RESTORABLE: [keyof typeof LAYOUTS, string, (sample: Sample) => unknown][] = [
  [
    "edfs",
    "rubbish follows the pointers that the size needs",
    ({ bytes, block }) => {
      for (const [slot, pointer] of [
        [20, 445],
        [30, 49_965],
        [50, 1],
        [99, bytes.readUInt16LE(block("/other"))],
      ])
        bytes.writeUInt16LE(pointer, block("/big") + 2 * slot);
    },
  ],
  ["edfs", "the pointer to a pointer block is lost", ({ bytes, inode }) => bytes.writeUInt16LE(0, inode("/big") + 8)],
  [
    "edfs",
    "one pointer names another file's block",
    ({ bytes, block }) => bytes.copy(bytes, block("/big") + 10, block("/other") + 4, block("/other") + 6),
  ],
  ["edfs", "a file's type is 0", ({ bytes, inode }) => (bytes[inode("/d/small")] = 0)],
  ["edfs", "a directory is typed as a file", ({ bytes, inode }) => (bytes[inode("/d")] = 1)],
  ["edfs", "a directory's pointer is wrong", ({ bytes, inode }) => bytes.writeUInt16LE(400, inode("/d") + 8)],
  ["edfs", "the inode table is said to be larger", ({ bytes }) => (bytes[539] += 8)],
  ["edfs", "a lone block is leaked", ({ leak }) => leak(400, "deleted long ago")],
  [
    "edfs",
    "a leak of zeros lies beside a wrong size",
    ({ bytes, inode, leak }) => {
      leak(400, "");
      bytes[inode("/d/small") + 6] = 1;
    },
  ],
  [
    "fso",
    "a file's size and the root's were never updated",
    ({ bytes, inode }) => {
      bytes.writeUInt32LE(0, inode("/big") + 4);
      bytes.writeUInt32LE(64, inode("/") + 4);
    },
  ],
  ["fso", "a directory's size is 0", ({ bytes, inode }) => bytes.writeUInt32LE(0, inode("/d") + 4)],
];

for (const [[format, name, damage], long] of quickOneIn(4, RESTORABLE)) {
  test(`${long}${format}: repair and salvage give back just the files that were there, when ${name}`, (t) => {
    const damaged = sample(format);
    damage(damaged);
    const w = new Workspace(t);
    w.write("a.img", damaged.bytes);
    w.run("fscp --salvage a.img:/ out");
    for (const [path, content] of damaged.files) t.deepEqual(w.run(`cat out${path}*`).stdout, content.toString(), path);
    t.is(w.run("fsck -y a.img").status, 1);
    t.deepEqual(readableFiles(w.read("a.img")), damaged.files);
  });
}

test("a leak beside a dangling entry is kept as a file, and stays put where no file can be made", (t) => {
  for (const isRootFull of [false, true]) {
    const { bytes, inode, block } = sample("edfs");
    const image = openImage(bytes, { writable: true });
    for (let index = 0; index < (isRootFull ? 13 : 0); index++) image.writeFileSync(`/${index}`, "");
    const at = block("/d/small");
    bytes.fill(0, inode("/d/small"), inode("/d/small") + 16);
    const { clean, findings } = repairImage(bytes);
    t.is(bytes.toString("latin1", at, at + 5), "small");
    if (isRootFull)
      t.deepEqual([clean, repairImage(bytes).clean, repairImage(bytes).findings], [false, false, findings]);
    else
      t.is(
        readableFiles(bytes)
          .get(`/lost.found/block.${at / 512}`)
          ?.toString(),
        "small",
      );
  }
});

test("repair takes blocks of zeros before those that hold something old", (t) => {
  const { bytes, block } = sample("edfs");
  const image = openImage(bytes, { writable: true });
  const deleted = labelled("deleted", 9000);
  image.writeFileSync("/deleted", deleted);
  image.rmSync("/deleted");
  const at = bytes.indexOf(deleted.subarray(1024));
  bytes.writeUInt32LE(0, block("/d"));
  t.regex(repairImage(bytes).remedies.join(), /reconnect/);
  t.true(at > 0 && bytes.indexOf(deleted.subarray(1024)) === at && bytes.includes(deleted.subarray(0, 512)));
});

test("a checksum that points at one byte puts it right, unless that would cut off data", (t) => {
  const image = createImage({ format: "sfsh", blockSize: 1024, size: 2 ** 19 });
  image.writeFileSync("/f", "12345");
  const bytes = image.buffer!;
  const slot = bytes.readUInt32LE(72) * 1024 + 256 * image.statSync("/f").ino;
  const sound = Buffer.from(bytes);
  for (const position of [8, 72, slot + 16, slot + 52]) {
    bytes[position] ^= 0x24;
    t.true(repairImage(bytes).clean && bytes.equals(sound), `byte ${position}`);
  }
  bytes.write("6789", bytes.indexOf("12345") + 5);
  bytes[slot + 16] = 9;
  t.true(repairImage(bytes).clean);
  t.is(openImage(bytes).readFileSync("/f", "utf8"), "123456789");
});

test("leaks beside a file whose last block goes on past its size are the rest of a write", (t) => {
  const { bytes, inode } = sample("edfs");
  const before = Buffer.from(bytes.subarray(inode("/d/small"), inode("/d/small") + 16));
  const more = labelled("more", 3000);
  openImage(bytes, { writable: true }).appendFileSync("/d/small", more);
  before.copy(bytes, inode("/d/small"));
  t.true(repairImage(bytes).clean);
  t.true([...readableFiles(bytes).values()].some((content) => content.includes(more.subarray(1100))));
});

corpusTest("fso")("a lone leak is freed on a course's image, whose driver leaves rubbish after its files", (t) => {
  const bytes = corpusImage("fso/small.dsk");
  bytes[1024 + (497 >> 3)] |= 1 << (497 & 7);
  bytes.write("old", 497 * 1024);
  t.deepEqual(repairImage(bytes).remedies, ["changed block 497 from used to free in the block bitmap"]);
});
