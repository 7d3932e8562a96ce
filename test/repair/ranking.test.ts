import test from "ava";
import { createImage, inspectImage, openImage, repairImage } from "inodekit";
import { filesByDebugfs } from "../support/debugfs-files";
import { e2fsckComplaints, extTest } from "../support/ext";
import { longUnless } from "../support/long";
import { labelled, readableFiles } from "../support/sweep";
import { Workspace } from "../support/tools";

const FILES = 40;

function sample(t, options: string, size = "4M") {
  const w = new Workspace(t);
  for (let index = 0; index < FILES; index++) w.write(`in/f${index}`, labelled(`f${index}`, 3000));
  w.ok(`chmod 644 in/*; mke2fs -q ${options} -d in a.img ${size}`);
  const slotOf = (path: string) => inspectImage(w.path("a.img"), { views: { inode: path } }).inode!.position!;
  const repair = (damage: (bytes: Buffer) => unknown) => {
    const bytes = w.read("a.img");
    damage(bytes);
    w.write("a.img", bytes);
    const result = repairImage(w.path("a.img"));
    t.deepEqual([result.clean, e2fsckComplaints(w.path("a.img"))], [true, []]);
    return { remedies: result.remedies.join("\n"), files: filesByDebugfs(w.path("a.img")) };
  };
  return { w, slotOf, repair };
}

for (const [options, size] of [
  ["-t ext4 -b 4096", "160M"],
  ["-t ext4 -b 4096", "8M"],
  ["-t ext2 -b 4096 -g 1024", "8M"],
  ["-t ext2 -b 4096", "8M"],
]) {
  for (const [name, filler] of [
    ["text", "ERROR: no space left\n"],
    ["0xff", 0xff],
  ] as const) {
    const long = longUnless(size === "8M" && name === "text");
    extTest(`${long}${options}, ${size}: ${name} in the first block of inodes loses only those inodes`, (t) => {
      const { w, slotOf, repair } = sample(t, options, size);
      const table = slotOf("/") - 256;
      const { remedies, files } = repair((bytes) => bytes.fill(filler, table, table + 4096));
      t.notRegex(remedies, /superblock's (inode_size|first_ino)|turned on the feature/);
      t.like(files.get("/"), { mode: 0o40755, uid: 0, gid: 0 });
      t.is(files.get("/")!.flags & ~0x81000, 0);
      const isKept = (file: string) => files.get(`/${file}`)?.content?.equals(w.read(`in/${file}`));
      t.is(w.names("in").filter(isKept).length, FILES - 5);
    });
  }
}

extTest("an inode that fails its checksum keeps the fields that something confirms, and no others", (t) => {
  const { w, slotOf, repair } = sample(t, "-t ext4");
  w.ok("debugfs -wf - a.img", { input: "sif f1 gid 77\nsif f2 gid 77\nsif f1 mode 0100666\nsif f2 mode 0100666" });
  const [first, third] = [slotOf("/f1"), slotOf("/f3")];
  const { remedies, files } = repair((bytes) => {
    bytes.writeUInt16LE(0xbeef, first + 2);
    bytes[first + 32] |= 0x30;
    bytes.writeUInt16LE(0o107777, third);
    bytes.writeUInt32LE(0x7fff_0000, third + 16);
  });
  t.like(files.get("/f1"), { mode: 0o100666, uid: 0, gid: 77, flags: 0x80000, content: w.read("in/f1") });
  t.like(files.get("/f3"), { mode: 0o100755, content: w.read("in/f3") });
  t.regex(remedies, /uid from 48879 to 0/);
  t.regex(remedies, /mode from 07777 to 0755 and the mtime from 2147418112/);
});

extTest("an inode of which only the checksum is damaged keeps every field", (t) => {
  const { w, slotOf, repair } = sample(t, "-t ext4");
  w.ok("debugfs -wf - a.img", { input: "sif f1 uid 1234\nsif f1 mode 0104750\nsif f1 flags 0x80010" });
  const slot = slotOf("/f1");
  const { files } = repair((bytes) => bytes.writeUInt16LE(bytes.readUInt16LE(slot + 124) ^ 0xffff, slot + 124));
  t.like(files.get("/f1"), { mode: 0o104750, uid: 1234, flags: 0x80010 });
});

extTest("a block of inodes written to the wrong place gives no name another file's content", (t) => {
  const { w, slotOf, repair } = sample(t, "-t ext4 -b 1024");
  const table = slotOf("/") - 256;
  const { files } = repair((bytes) => bytes.copy(bytes, table + 5 * 1024, table + 8 * 1024, table + 9 * 1024));
  const named = w.names("in").filter((file) => files.has(`/${file}`));
  t.is(named.length, FILES - 4);
  for (const file of named) t.deepEqual(files.get(`/${file}`)!.content, w.read(`in/${file}`));
  const all = [...files.values()].flatMap(({ content }) => content ?? []);
  for (const file of w.names("in")) t.true(all.some((content) => content.includes(w.read(`in/${file}`))));
});

extTest("another directory's block that fails its checksum in its new location adds no second name to a file", (t) => {
  const { w, repair } = sample(t, "-t ext4 -b 1024");
  w.ok("debugfs -wf - a.img", { input: "mkdir a\nmkdir b\nwrite in/f1 a/one\nwrite in/f2 b/two" });
  const [a, b] = ["a", "b"].map((path) => 1024 * Number(w.ok(`debugfs -R 'bmap ${path} 0' a.img`)));
  const { files } = repair((bytes) => bytes.copy(bytes, b, a, a + 1024));
  t.deepEqual([files.has("/a/one"), files.has("/b/one")], [true, false]);
});

extTest("a counter is reported as corrected only if the repair changed it", (t) => {
  const { w, repair } = sample(t, "-t ext2");
  w.ok("debugfs -wf - a.img", { input: "mkdir d\nsif d mode 0100755" });
  t.notRegex(repair(() => {}).remedies, /used_dirs_count/);
  w.ok("debugfs -w -R 'set_bg 0 used_dirs_count 9' a.img");
  t.regex(repair(() => {}).remedies, /used_dirs_count from 9 to 3/);
});

for (const firstFreed of [0, 1]) {
  test(`edfs: a file that was cut short keeps its content, when its blocks from ${firstFreed} on were freed`, (t) => {
    const image = createImage({ format: "edfs", blockSize: 512, size: 2 ** 20 });
    image.writeFileSync("/f", labelled("file", 3684));
    const bytes = Buffer.from(image.buffer!);
    const slot = bytes.readUInt32LE(534) + 16 * image.statSync("/f").ino;
    bytes.writeUInt32LE(20, slot + 4);
    for (let index = firstFreed; index < 8; index++) {
      const block = bytes.readUInt16LE(512 * bytes.readUInt16LE(slot + 8) + 2 * index);
      bytes[1024 + (block >> 3)] &= ~(1 << (block & 7));
    }
    t.true(repairImage(bytes).clean);
    t.deepEqual(openImage(bytes).readFileSync("/f"), labelled("file", 3684).subarray(0, 20));
  });
}

for (const preen of [false, true]) {
  test(`minix: the data behind a zeroed indirect block is kept${preen ? ", when preening too" : ""}`, (t) => {
    const image = createImage({ format: "minix3", blockSize: 1024, size: 2 ** 20 });
    const content = labelled("thesis", 60 * 1024);
    image.writeFileSync("/thesis", content);
    const bytes = Buffer.from(image.buffer!);
    const pointers = bytes.indexOf(content.subarray(7 * 1024, 8 * 1024)) - 1024;
    bytes.fill(0, pointers, pointers + 4096);
    t.true(repairImage(bytes, { preen }).clean);
    t.true([...readableFiles(bytes).values()].some((kept) => kept.includes(content.subarray(10 * 1024))));
  });
}

for (const checksums of ["metadata_csum", "^metadata_csum"]) {
  extTest(`with ${checksums}, an inline file stays a file when its entry or its first bytes suggest otherwise`, (t) => {
    const w = new Workspace(t);
    // An inline directory begins with the number of its parent, which is 2 for the root.
    const contents = { text: Buffer.from("could be a target"), number: Buffer.from([2, 0, 0, 0]) };
    for (const [name, bytes] of Object.entries(contents)) w.write(`in/${name}`, bytes);
    w.ok(`mke2fs -q -t ext4 -O inline_data,${checksums} -d in a.img 4M`);
    // debugfs takes an entry's type from the inode's mode.
    w.write(
      "commands",
      "sif text mode 0120777\nln text new\nunlink text\nsif new mode 0100644\nsif number links_count 2\n",
    );
    w.ok("debugfs -w -f commands a.img");
    t.true(repairImage(w.path("a.img")).found.some(({ code }) => code === "entry-invalid"));
    t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
    const files = filesByDebugfs(w.path("a.img"));
    t.is(files.get("/new")!.mode, 0o100644);
    t.is(files.get("/number")!.mode & 0o170000, 0o100000);
    t.deepEqual(files.get("/number")!.content!.subarray(0, 4), contents.number);
  });
}
