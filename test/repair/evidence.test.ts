import test from "ava";
import { createImage, openImage, repairImage } from "inodekit";
import { corpusImage, corpusTest } from "../support/corpus";
import { quickOneIn } from "../support/long";
import { labelled, readableFiles } from "../support/sweep";
import { Workspace } from "../support/tools";

/** The locations of the structures that these tests change, taken from each format's description. */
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
    "garbage follows the pointers that the size needs",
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
  ["edfs", "the pointer to an indirect block is lost", ({ bytes, inode }) => bytes.writeUInt16LE(0, inode("/big") + 8)],
  [
    "edfs",
    "one pointer names another file's block",
    ({ bytes, block }) => bytes.copy(bytes, block("/big") + 10, block("/other") + 4, block("/other") + 6),
  ],
  ["edfs", "a file's type is 0", ({ bytes, inode }) => (bytes[inode("/d/small")] = 0)],
  ["edfs", "a directory is typed as a file", ({ bytes, inode }) => (bytes[inode("/d")] = 1)],
  ["edfs", "a directory's pointer is wrong", ({ bytes, inode }) => bytes.writeUInt16LE(400, inode("/d") + 8)],
  ["edfs", "the inode table's recorded size is too large", ({ bytes }) => (bytes[539] += 8)],
  ["edfs", "a single block is leaked", ({ leak }) => leak(400, "deleted long ago")],
  [
    "edfs",
    "a block of zeros is leaked and a size is wrong",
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
  test(`${long}${format}: repair and salvage recover exactly the original files when ${name}`, (t) => {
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

test("with a dangling entry, a leaked block is saved as a file, or is left in place if no file can be created", (t) => {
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

test("repair allocates blocks of zeros before blocks that hold old data", (t) => {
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

test("a checksum that identifies one wrong byte corrects it, unless that would truncate data", (t) => {
  const image = createImage({ format: "sfsh", blockSize: 1024, size: 2 ** 19 });
  image.writeFileSync("/f", "12345");
  const bytes = image.buffer!;
  const slot = bytes.readUInt32LE(72) * 1024 + 256 * image.statSync("/f").ino;
  const valid = Buffer.from(bytes);
  for (const position of [8, 72, slot + 16, slot + 52]) {
    bytes[position] ^= 0x24;
    t.true(repairImage(bytes).clean && bytes.equals(valid), `byte ${position}`);
  }
  bytes.write("6789", bytes.indexOf("12345") + 5);
  bytes[slot + 16] = 9;
  t.true(repairImage(bytes).clean);
  t.is(openImage(bytes).readFileSync("/f", "utf8"), "123456789");
});

test("if a file's last block has data past its size, leaked blocks are kept as the rest of an interrupted write", (t) => {
  const { bytes, inode } = sample("edfs");
  const before = Buffer.from(bytes.subarray(inode("/d/small"), inode("/d/small") + 16));
  const more = labelled("more", 3000);
  openImage(bytes, { writable: true }).appendFileSync("/d/small", more);
  before.copy(bytes, inode("/d/small"));
  t.true(repairImage(bytes).clean);
  t.true([...readableFiles(bytes).values()].some((content) => content.includes(more.subarray(1100))));
});

corpusTest("fso")(
  "a single leaked block is freed on a course's image, whose driver leaves garbage after the end of each file",
  (t) => {
    const bytes = corpusImage("fso/small.dsk");
    bytes[1024 + (497 >> 3)] |= 1 << (497 & 7);
    bytes.write("old", 497 * 1024);
    t.deepEqual(repairImage(bytes).remedies, ["changed block 497 from used to free in the block bitmap"]);
  },
);
