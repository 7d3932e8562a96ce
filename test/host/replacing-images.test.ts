import { gzipSync } from "node:zlib";
import test from "ava";
import { copyFiles } from "inodekit";
import { pattern, ROOT, Workspace } from "../support/tools";

function sample(t) {
  const w = new Workspace(t);
  w.ok(`mkdir in; echo text > in/f; ln -s f in/link; mkfs -t fso in/inner 1M; mkfs -t ext2 -d in a.img 4M
    mkfs -t ext2 -b 1k whole 20M; mkfs -t edfs -d ${ROOT}/fixtures/tree small 1M`);
  return w;
}

function overwritten(bytes: Buffer, position: number, patch: Uint8Array) {
  const changed = Buffer.from(bytes);
  changed.set(patch, position);
  return changed;
}

test("[long] no kind of image is replaced by a file that is not one", (t) => {
  const w = sample(t);
  const blank = Buffer.alloc(2 ** 16);
  const partitionEntry = Buffer.from("00000000830000000100000040000000", "hex");
  const images = {
    valid: w.read("small"),
    "cut-off": w.read("whole").subarray(0, 5001),
    "only-a-backup-superblock": overwritten(w.read("whole"), 1024, pattern(1024)),
    "wrong-magic": overwritten(w.read("in/inner"), 0, Buffer.of(1)),
    "destroyed.img": overwritten(w.read("small"), 0, pattern(4096)),
    partitioned: overwritten(overwritten(blank, 446, partitionEntry), 510, Buffer.of(0x55, 0xaa)),
    squashfs: overwritten(blank, 0, Buffer.from("hsqs")),
    qcow2: overwritten(blank, 0, Buffer.from("QFI\xfb", "latin1")),
    iso: overwritten(blank, 32_769, Buffer.from("CD001")),
    "disk.img.gz": gzipSync(w.read("small")),
  };
  for (const [name, bytes] of Object.entries(images)) {
    w.write(name, bytes);
    w.refuses(t, `fscp a.img:/f ${name}`, new RegExp(`is an image.*/${name}:/ .*-f`), name);
  }
});

test("every way of copying out protects an image, unless it is forced", (t) => {
  const w = sample(t);
  w.ok("mkdir out; mv small out/f; ln -s out/f alias");
  const commands = ["fscp a.img:/f out", "fscp -r a.img:/ out", "fscp a.img:/f alias", "fscp -P a.img:/link out/f"];
  for (const command of [...commands, "fssh a.img -c 'copyout /f out/f'"])
    w.refuses(t, command, /is an image/, "out/f");
  const [source, destination] = [{ image: w.path("a.img"), path: "/f" }, w.path("out/f")];
  t.throws(() => copyFiles(source, destination), { code: "EEXIST" });
  t.throws(() => copyFiles(w.path("in/f"), destination), { code: "EEXIST" });
  t.deepEqual(w.names("out"), ["f"]);
  copyFiles(source, destination, { force: true });
  t.is(w.ok("fscp -f a.img:/f whole; cat out/f whole"), "text\ntext\n");
  w.refuses(t, "fscp -f a.img:/f a.img", /is the image being read/, "a.img");
});

test("[long] an image replaces an image, and anything replaces a file that is not one", (t) => {
  const w = sample(t);
  w.ok("fscp -n a.img:/f small; fscp a.img:/inner small; cmp small in/inner");
  const files = {
    "text.img": "notes",
    "blank.img": Buffer.alloc(8192),
    "dense.img": pattern(8192),
    "a.gz": gzipSync("a"),
  };
  for (const [name, bytes] of Object.entries(files)) {
    w.write(name, bytes);
    t.is(w.ok(`fscp a.img:/f ${name}; cat ${name}`), "text\n");
  }
  w.ok("fstruncate -s 8K a.img:/f; fscp a.img:/f padded.img; fscp a.img:/f padded.img");
});
