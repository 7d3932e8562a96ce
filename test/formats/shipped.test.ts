import { readFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { checkImage, createImage, inspectImage, openImage, repairImage } from "inodekit";
import { testIf } from "../support/conditions";
import { EVERY, newImage } from "../support/images";
import { quickFirst } from "../support/long";
import { FIXTURE_TREE, pattern, ROOT, Workspace } from "../support/tools";

test("the JSON that the tools load, and the schema, are up to date with their sources", (t) => {
  const w = new Workspace(t);
  w.ok(`node ${ROOT}/scripts/formats.mjs .`);
  for (const path of ["packages/core/src/formats/described/shipped.json", "formats/schema.json"])
    t.is(String(w.read(path.split("/").at(-1)!)), readFileSync(join(ROOT, path), "utf8"), "run npm run formats");
});

testIf("strace")("[long] a shipped format is opened without the libraries that read descriptions", (t) => {
  const w = new Workspace(t);
  const libraries = (command: string) =>
    w.ok(`strace -f -e trace=openat ${command} 2>&1 | grep -cE 'node_modules/(yaml|zod)/' || true`);
  w.ok("mkfs -t xv6 a.img");
  t.is(libraries("fsck a.img"), "0\n");
  t.not(libraries(`fsck --format ${ROOT}/formats/xv6.yaml a.img`), "0\n");
});

test("each format and edition is detected as itself, empty or filled", (t) => {
  for (const geometry of EVERY) t.is(checkImage(newImage(geometry).buffer!).format, geometry.name);
  for (const format of ["ufs:ostep", "fsx600:2020", "minix1:14", "minix2:14", "xv6-lab", "xv6"]) {
    const { buffer } = createImage({ format, from: FIXTURE_TREE, size: 2 ** 21 });
    t.like(checkImage(buffer!), { format: format.split(":")[0], clean: true });
    t.deepEqual(checkImage(buffer!).findings, []);
  }
});

test("[long] no random file, and no file of small numbers, is mistaken for an image", (t) => {
  for (let seed = 1; seed <= 600; seed++) {
    const bytes = pattern(2 ** 16, seed);
    // Formats with no magic number begin with small counts.
    if (seed % 3 > 0)
      for (let at = 0; at < bytes.length; at += 4) bytes.writeUInt32LE(bytes[at] % (seed % 3 === 1 ? 4 : 100), at);
    if (seed % 5 === 0) bytes.writeUInt16LE(0x138f, 1040);
    t.throws(() => openImage(bytes), { message: /not an image|holds no|magic/ }, `seed ${seed}`);
  }
});

test("[long] xv6 gets the geometry of its own mkfs", (t) => {
  const wanted = {
    xv6: [2000, 33, 46],
    "xv6-lab": [200_000, 33, 46],
    "xv6-x86": [1000, 32, 58],
    "xv6-2011": [1024, 2, 28],
    "xv6-old": [1024, 2, 28],
  };
  for (const [format, figures] of Object.entries(wanted)) {
    const { blocks, regions }: any = inspectImage(createImage({ format }).buffer!);
    const startOf = (name: string) => regions.find((region) => region.name === name).start;
    t.deepEqual([blocks, startOf("inode table"), startOf("block bitmap")], figures, format);
  }
});

const MINIXES = { minix1: "-1", "minix1:14": "-1 -n 14", minix2: "-2", "minix2:14": "-2 -n 14", minix3: "-3" };

for (const [[format, options], long] of quickFirst(Object.entries(MINIXES))) {
  testIf("fsck.minix")(
    `${long}${format}: fsck.minix accepts the images that we build and edit, and we have the geometry of mkfs.minix`,
    (t) => {
      const w = new Workspace(t);
      w.write("large", pattern(900_000));
      w.ok(`cp -r ${FIXTURE_TREE} in; cp large in; ln in/large in/again; ln -s hello.txt in/link; mkfifo in/pipe
      truncate -s 70M in/holey; echo end >> in/holey
      mkfs -t ${format} -d in a.img 4M; fsck.minix -f a.img
      fssh a.img -c 'mv /src /docs/code; rm /again; truncate -s 9000 /large; mkdir /d; copyin large /d/new; rm -r /docs/code/lib'
      fsck.minix -f a.img`);
      t.regex(w.ok("fsck.minix -fl a.img"), /\/d\/new/);
      for (const size of ["1440K", "20M"]) {
        w.ok(
          `rm -f b.img; truncate -s ${size} b.img; mkfs.minix ${options} b.img; fsck b.img; mkfs -F -t ${format} c.img ${size}`,
        );
        const [theirs, ours] = ["b.img", "c.img"].map((name) => w.read(name).subarray(1024, 1024 + 14));
        t.deepEqual(ours, theirs);
        w.ok("fscp large b.img:/; fsck.minix -f b.img");
      }
      w.ok(`mkfs -F -t ${format} -N 5000 c.img 20M; fsck.minix -f c.img`);
    },
  );
}

test("xv6 content that outgrows the usual size leaves room to boot, and x86's size limit is reported", (t) => {
  const w = new Workspace(t);
  for (let index = 0; index < 210; index++) w.write(`in/${index}`, pattern(index < 20 ? 70_000 : 0));
  const { freeBlocks, freeInodes } = w.json("mkfs --json -t xv6-old -d in a.img");
  t.true(freeBlocks >= 32 && freeInodes >= 16);
  t.regex(w.run("mkfs -t xv6-x86 b.img 1M").stderr, /FSSIZE/);
});

test("one wrong byte in xv6's count of inodes is reported and repaired", (t) => {
  const bytes = createImage({ format: "xv6", from: FIXTURE_TREE }).buffer!;
  const valid = Buffer.from(bytes);
  bytes[1036] = 17;
  t.like(checkImage(bytes).findings, [{ field: "ninodes", expected: 200 }]);
  repairImage(bytes);
  t.true(bytes.equals(valid));
});

test("salvage does not report success if a wrong zone size puts the files past the end of the image", (t) => {
  const w = new Workspace(t);
  w.ok("echo x > x; mkfs -t minix3 a.img 600K; fscp x a.img:/; printf '\\4' | dd of=a.img bs=1 seek=1036 conv=notrunc");
  t.like(w.run("fscp --salvage a.img:/ out"), { status: 1 });
});
