import { ExtParts } from "#core/formats/ext/parts";
import test from "ava";
import { buildImage, createImage } from "inodekit";
import { assertBothClean, extTest } from "../support/ext";
import { pattern, Workspace } from "../support/tools";
import { bytesMovedBy } from "../support/work";

for (const format of ["ext2", "ext4"]) {
  extTest(`[long] ${format}: marking the bitmaps late changes no byte of a new image`, (t) => {
    const w = new Workspace(t);
    for (let index = 0; index < 2500; index++)
      w.write(`in/${index % 7}/${"n".repeat(index % 40)}${index}`, pattern(index % 500 === 0 ? 3e6 : 5 * index, index));
    w.ok(`cd in; ln -s ${"t".repeat(80)} long; ln 0/0 again; mkdir empty`);
    const { setFilling } = Object.getOwnPropertyDescriptors(ExtParts.prototype);
    const build = (name: string) => buildImage({ path: w.path(name), format, blockSize: 1024, from: w.path("in") });
    let calls = 0;
    process.env.SOURCE_DATE_EPOCH = "1";
    try {
      build("a.img");
      ExtParts.prototype.setFilling = () => calls++;
      build("b.img");
    } finally {
      Object.defineProperty(ExtParts.prototype, "setFilling", setFilling);
      delete process.env.SOURCE_DATE_EPOCH;
    }
    t.deepEqual([w.hash("a.img"), calls], [w.hash("b.img"), 2]);
    assertBothClean(t, w);
    w.ok("mkdir out; debugfs -R 'rdump / out' a.img; diff -r --no-dereference -x lost+found in out");
  });
}

extTest("a check reads only the parts in use, and still finds one wrong bit at the end of a huge image", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 -O ^has_journal -E lazy_itable_init=1 a.img 1T");
  t.true(bytesMovedBy(w, "fsck a.img") < 32 * 2 ** 20);
  w.ok("debugfs -wR 'setb 268435000' a.img");
  t.like(w.json("fsck --json a.img"), { findings: [{ code: "block-leaked", blocks: [268_435_000] }] });
});

test("[long] a write into an image of many inodes is preceded by a check", (t) => {
  const w = new Workspace(t);
  const image = createImage({ path: w.path("a.img"), format: "ext4", size: 2 ** 28, inodes: 110_000 });
  image.transaction(() => {
    for (let index = 0; index < 105_000; index++) {
      if (index % 200 === 0) image.mkdirSync(`/${index / 200}`);
      else image.writeFileSync(`/${Math.floor(index / 200)}/${index}`, "");
    }
  });
  image.close();
  const { position } = w.json("dumpfs --json --inode /500/100001 a.img").inode;
  w.ok(`printf x | dd of=a.img bs=1 seek=${position + 9} conv=notrunc`);
  w.refuses(t, "echo new | fscp - a.img:/new", /not safe to change.*100001/);
});
