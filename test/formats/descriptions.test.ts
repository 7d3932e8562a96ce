import test from "ava";
import { checkImage, createImage, describeFormat, openImage, repairImage } from "inodekit";
import { MYFS } from "../support/c";
import { testIf } from "../support/conditions";
import { contentsOf } from "../support/images";
import { FIXTURE_TREE, hasFuse, pattern, snapshot, Workspace } from "../support/tools";

function described(t, text: string | Buffer) {
  const w = new Workspace(t);
  w.write("myfs.yaml", text);
  return { w, format: w.path("myfs.yaml") };
}

test("[long] every tool works on a described format", (t) => {
  const { w } = described(t, MYFS);
  w.ok(`mkfs -t ./myfs.yaml -d ${FIXTURE_TREE} a.img 1M; cp a.img old.img`);
  w.refuses(t, "fsls a.img", /not an image/);
  w.ok(`export INODEKIT_FORMAT=./myfs.yaml; fscp -r a.img:/ out; fstruncate -s 3 a.img:/hello.txt; fssh a.img -c 'mkdir /d'
    dumpfs --inodes --inode /d --bitmap --block 3 --at 8 --map a.img; dumpfs --html a.html a.img; fsck a.img`);
  t.deepEqual(snapshot(w.path("out")), snapshot(FIXTURE_TREE));
  t.regex(w.run("dumpfs --format ./myfs.yaml --diff old.img a.img").stdout, /added.*\/d/);
});

testIf(hasFuse)("a described format mounts", (t) => {
  const { w } = described(t, MYFS);
  w.ok(`export INODEKIT_FORMAT=./myfs.yaml; mkfs a.img 1M; mkdir mnt; fsmount a.img mnt; cp -r ${FIXTURE_TREE}/. mnt
    fusermount3 -u mnt; fsck --expect ${FIXTURE_TREE} a.img`);
  t.pass();
});

test("a described format gets causes, and is repaired", (t) => {
  const { format } = described(t, MYFS);
  const bytes = createImage({ format, from: FIXTURE_TREE, size: 2 ** 20 }).buffer!;
  const valid = Buffer.from(bytes);
  for (let at = 2048; at < 3072; at++) bytes[at] ^= 0xff;
  t.like(checkImage(bytes, { format }).causes, [{ code: "bitmap-inverted" }]);
  t.true(repairImage(bytes, { format }).clean);
  t.deepEqual(contentsOf(openImage(bytes, { format })), contentsOf(openImage(valid, { format })));
});

const SWITCHES: Record<string, [string, (bytes: Buffer) => unknown, unknown]> = {
  "big-endian": [`${MYFS}byte_order: big\n`, (bytes) => bytes.toString("latin1", 0, 4), "MYFS"],
  "1 means free": [`${MYFS}bitmaps: { one_means: free }\n`, (bytes) => [bytes[2048], bytes[2048 + 127]], [0, 255]],
  "high bits first": [`${MYFS}bitmaps: { bit_order: high-first }\n`, (bytes) => bytes[1024] >> 6, 3],
  records: [
    MYFS.replace(/directory:\n[^]*/, "directory: { kind: records }\n"),
    (bytes) => bytes.includes(Buffer.from("\x01\0\0\0\x0c\0\x01\0.\0\0\0", "latin1")),
    true,
  ],
};

for (const [name, [text, look, expected]] of Object.entries(SWITCHES)) {
  test(`${name}: the bytes are as described, and read back`, (t) => {
    const { format } = described(t, text);
    const image = createImage({ format, from: FIXTURE_TREE, size: 2 ** 20 });
    t.deepEqual(contentsOf(image), snapshot(FIXTURE_TREE));
    image.writeFileSync("/large", pattern(100_000));
    t.deepEqual(look(image.buffer!), expected);
    t.deepEqual(checkImage(image.buffer!, { format }).findings, []);
    t.true(openImage(image.buffer!, { format }).readFileSync("/large").equals(pattern(100_000)));
  });
}

for (const packed of ["", "__attribute__((packed))"]) {
  testIf("gcc")(`fields are where gcc puts them ${packed}`, (t) => {
    const fields =
      "char c; uint16_t type; unsigned a : 3, b : 14; uint64_t size; char name[5]; short s; uint32_t direct[3]; uint8_t z;";
    const { w, format } = described(
      t,
      MYFS.replace(/ {4}uint16_t type[^]*indirect;/, `    struct ${packed} inode { ${fields} };`),
    );
    const names = ["c", "type", "size", "name", "s", "direct", "z"];
    w.write(
      "a.c",
      `#include <stddef.h>\n#include <stdint.h>\n#include <stdio.h>\nstruct ${packed} i { ${fields} };
      int main() { ${names.map((name) => `printf("%zu ", offsetof(struct i, ${name}));`).join("")} printf("%zu", sizeof(struct i)); }`,
    );
    const inode = describeFormat(format).structs[1];
    const offsets = names.map((name) => inode.fields.find((field) => field.name === name)!.offset);
    t.is([...offsets, inode.size].join(" "), w.ok("gcc a.c; ./a.out"));
  });
}

test("[long] a description is read as editors save it", (t) => {
  const { structs } = describeFormat(described(t, MYFS).format);
  const windows = `\ufeff${MYFS.replaceAll("\n", "\r\n")}`;
  for (const bytes of [Buffer.from(windows), Buffer.from(windows, "utf16le"), Buffer.from(windows, "utf16le").swap16()])
    t.deepEqual(describeFormat(described(t, bytes).format).structs, structs);
});

const MISTAKES: [string | RegExp, string, RegExp][] = [
  ["  dots:", "  dost:", /line 25: .*no such key; did you mean dots\?/],
  ["start: itable", "start: itabel", /line 14: .*no field or constant is called itabel; did you mean itable\?/],
  ["uint32_t size,", "uint32_t size @ 2,", /line 20: .*size at byte 2 overlaps nlink.*move it to 4/],
  ["uint16_t type", "uint16 type, x[NDIRECT / 0]", /line 19: .*divides by zero/],
  ["inode_bitmap: {}", "inode_bitmap: { count: ninodes / (nblocks - nblocks) }", /line 12: .*divides by zero/],
  ["uint16_t type", "word type", /line 19: .*no type word/],
  ["version: 1", "version: 2", /line 1: .*only version 1/],
  ["block_size: 1024", "block_size: 1000", /line 2: .*1024/],
  ["blocks: nblocks", "blocks: process.exit(1)", /line 8: .*no function/],
  ["blocks: nblocks", "blocks: !!js/function f", /line 8: .*only data/],
  ["  dots", "\tdots", /line 25: .*spaces/],
  ["inodes: ninodes", `inodes: ${"[".repeat(5000)}`, /line 9: .*nested more than 16/],
  [/$/, "#".repeat(70_000), /may have 65536/],
];

test("[long] the error for a mistake has the line number, the problem and a suggestion", (t) => {
  for (const [right, wrong, message] of MISTAKES)
    t.throws(() => describeFormat(described(t, MYFS.replace(right, wrong)).format), { message }, wrong.slice(0, 40));
  const { w } = described(t, MYFS.replace("  dots:", "  dost:"));
  w.ok("mkfs a.img 1M");
  for (const command of ["mkfs -F a.img 1M", "fsck a.img a.img", "fsls a.img a.img", "dumpfs", "fssh a.img -c ls"])
    w.refuses(t, `${command} --format ./myfs.yaml`, /myfs.yaml: line 25/, "a.img");
});

test("[long] values that their fields cannot hold, and a field with two uses, are mistakes", (t) => {
  const cases: [string, string, RegExp][] = [
    ["1: file", "70000: file", /line 21: .*type holds up to 65535/],
    ["  types:", "  links: size\n  types:", /line 21: .*another use/],
    [
      "uint32_t inum; char name[28];",
      "unsigned t:1, inum:29; char name[28];\n  type: t\n  types: { 2: directory }",
      /line 26: .*t holds up to 1/,
    ],
  ];
  for (const [right, wrong, message] of cases)
    t.throws(() => describeFormat(described(t, MYFS.replace(right, wrong)).format), { message });
  const { format } = described(t, MYFS.replace("itable, data;", "itable, data; uint8_t free_blocks, pad[010];"));
  t.like(describeFormat(format).structs[0].fields.at(-1), { size: 8 });
  t.throws(() => createImage({ format, size: 2 ** 20 }), { message: /cannot be 1 MiB/ });
});

for (const [keys, first] of [
  ["root: 2\n  lowest: 11", 11],
  ["root: 5\n  lowest: 2", 2],
  ["cross_blocks: true", 2],
] as const) {
  test(`${keys.replace("\n ", ",")}: files get the expected inode slots`, (t) => {
    const { format } = described(t, MYFS.replace("  types:", `  ${keys}\n  types:`));
    const image = createImage({ format, size: 2 ** 20 });
    for (let size = 1; size <= 40; size++) image.writeFileSync(`/${size}`, pattern(size));
    t.is(image.statSync("/1").ino, first);
    t.deepEqual(checkImage(image.buffer!, { format }).findings, []);
    for (let size = 1; size <= 40; size++) {
      const slot = image.statSync(`/${size}`).ino;
      const position = keys.includes("cross") ? 52 * slot : 1024 * Math.floor(slot / 19) + 52 * (slot % 19);
      t.is(image.buffer!.readUInt32LE(3072 + position + 4), size);
    }
  });
}

test("[long] a resize keeps the regions and fields that have no known use", (t) => {
  const text = MYFS.replace("  inode_bitmap:", "  kernel: { count: 2 }\n  inode_bitmap:").replace(
    "indirect;",
    "indirect, generation;",
  );
  const { w } = described(t, text);
  w.ok(`export INODEKIT_FORMAT=./myfs.yaml; mkfs -d ${FIXTURE_TREE} a.img 1M`);
  const inodeAt = () => w.json("dumpfs --format ./myfs.yaml --json --inode /hello.txt a.img").inode;
  const bytes = w.read("a.img");
  bytes.write("KERNEL", 2000);
  bytes.writeUInt32LE(77, inodeAt().position + 52);
  w.write("a.img", bytes);
  w.ok("fsresize --format ./myfs.yaml a.img 20M");
  t.is(w.read("a.img").toString("latin1", 2000, 2006), "KERNEL");
  t.is(inodeAt().fields.generation, 77);
});
