import { Rounds } from "#core/repair/rounds";
import { examine } from "#core/check/check";
import test from "ava";
import { createImage, openImage, repairImage } from "inodekit";
import { labelled, readableFiles } from "../support/sweep";

/** An ext2 image in which /faulty has a wrong link count, and the other files have no finding. */
function sample() {
  const image = createImage({ format: "ext2", blockSize: 1024, size: 2 ** 20 });
  image.mkdirSync("/d");
  for (const path of ["/faulty", "/d/good", "/other"]) image.writeFileSync(path, labelled(path, 5000));
  image.symlinkSync("d/good", "/link");
  image.setAttributeSync("/d/good", "user.note", "kept");
  const numberOf = (path: string) => image.lstatSync(path).ino;
  const numbers = Object.fromEntries(["/d", "/faulty", "/d/good", "/other", "/link"].map((at) => [at, numberOf(at)]));
  const bytes = Buffer.from(image.buffer!);
  const table = bytes.readUInt32LE(2048 + 8) * 1024;
  bytes[table + (numbers["/faulty"] - 1) * 256 + 26] = 7;
  return { bytes, numbers };
}

/** Runs a repair with an extra, harmful step after the real ones. */
function repairWith(bytes: Buffer, harm: (volume) => void, options = {}) {
  const { repair } = Rounds.prototype;
  Rounds.prototype.repair = function* (first) {
    yield* repair.call(this, first);
    harm(this.volume);
    return examine(() => this.volume.flushed());
  };
  try {
    return repairImage(bytes, options);
  } finally {
    Rounds.prototype.repair = repair;
  }
}

function edit(volume, number: number, change: (inode) => unknown) {
  const inode = volume.inode(number);
  change(inode);
  volume.save(inode);
}

const blockOf = (volume, number: number) => volume.fs.content(volume.inode(number)).runs(2, 3)[0].start;

const HARMS: [name: string, harm: (volume, numbers) => unknown, complaint: RegExp][] = [
  ["frees a good file", (v, n) => v.fs.inodes.clear(n["/d/good"]), /remove \/d\/good /],
  ["cuts a good file", (v, n) => edit(v, n["/d/good"], (inode) => inode.size--), /size of \/d\/good /],
  ["changes a good file's mode", (v, n) => edit(v, n["/other"], (inode) => inode.mode++), /mode of \/other /],
  ["changes a good file's owner", (v, n) => edit(v, n["/other"], (inode) => inode.uid++), /owner of \/other /],
  ["writes in a good file's data", (v, n) => v.disk.edit(blockOf(v, n["/other"]))[9]++, /content of \/other /],
  ["changes a symlink's target", (v, n) => edit(v, n["/link"], (inode) => inode.raw[40]++), /content of \/link /],
  [
    "points a good file at another's block",
    (v, n) => edit(v, n["/d/good"], (inode) => inode.raw.writeUInt32LE(blockOf(v, n["/other"]), 48)),
    /content of \/d\/good /,
  ],
  [
    "drops a good file's attributes",
    (v, n) => edit(v, n["/d/good"], (inode) => v.setAttributes(inode, [])),
    /attributes of \/d\/good /,
  ],
  ["drops a good file's entry", (v, n) => v.directory(n["/d"]).directory.remove("good"), /remove \/d\/good /],
  [
    "renames a good file",
    (v, n) => {
      v.directory(n["/d"]).directory.remove("good");
      v.directory(n["/d"]).directory.insert("renamed", v.inode(n["/d/good"]));
    },
    /name "good" of \/d\/good /,
  ],
  [
    "drops a block of the faulty file",
    (v, n) => edit(v, n["/faulty"], (inode) => inode.raw.writeUInt32LE(0, 48)),
    /data in block \d+ of \/faulty /,
  ],
  ["writes over the faulty file's data", (v, n) => v.disk.blank(blockOf(v, n["/faulty"])), /data in .* of \/faulty /],
  ["cuts the faulty file", (v, n) => edit(v, n["/faulty"], (inode) => (inode.size = 10)), /data in .* of \/faulty /],
  [
    "leaves the faulty file without a name",
    (v) => v.directory(2).directory.remove("faulty"),
    /data in .* of \/faulty /,
  ],
];

for (const [name, harm, complaint] of HARMS) {
  test(`a repair that ${name} is rolled back, and names the file`, (t) => {
    for (const dryRun of [false, true]) {
      const { bytes, numbers } = sample();
      const before = Buffer.from(bytes);
      const result = repairWith(bytes, (volume) => harm(volume, numbers), { dryRun });
      t.like(result, { clean: false, remedies: [] });
      t.regex(result.failures.join("\n"), complaint);
      t.true(bytes.equals(before));
    }
  });
}

test("a repair may move a file's data, if the bytes stay the same", (t) => {
  const { bytes, numbers } = sample();
  const files = readableFiles(bytes);
  const result = repairWith(bytes, (volume) => {
    for (const [index, path] of ["/faulty", "/other"].entries()) {
      volume.disk.edit(900 + index).set(volume.disk.view(blockOf(volume, numbers[path])));
      edit(volume, numbers[path], (inode) => inode.raw.writeUInt32LE(900 + index, 48));
    }
  });
  t.deepEqual(result.failures, []);
  t.is(openImage(bytes).statSync("/faulty").nlink, 1);
  t.deepEqual(readableFiles(bytes), files);
});
