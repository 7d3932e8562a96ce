import { statSync } from "node:fs";
import test from "ava";
import { openImage } from "inodekit";
import { showSkippedUnless } from "../support/conditions";
import {
  assertBothClean,
  DESCRIBE_TREE,
  extTest,
  hasKernel,
  inKernel,
  kernelTest,
  MAKE_EVERYTHING,
} from "../support/ext";
import { quickFirst } from "../support/long";
import { BIN, pattern, snapshot, Workspace } from "../support/tools";

const VARIANTS = [
  "-t ext2 -r 0",
  "-t ext2 -I 128 -O ^dir_index,^filetype",
  "-t ext3 -b 2048",
  "-t ext4 -b 1024",
  "-t ext4 -b 4096 -O orphan_file,metadata_csum_seed",
  "-t ext4 -b 65536",
  "-t ext4 -O ^metadata_csum,uninit_bg,^64bit,^flex_bg -g 1024",
  "-t ext4 -O ^metadata_csum,uninit_bg -I 128",
  "-t ext4 -O meta_bg,^resize_inode -g 512",
  "-t ext4 -O inline_data",
  "-t ext4 -O sparse_super2,large_dir,fast_commit -I 512 -g 2048",
];

const EDITS = `mkdir -p x/y; mv d/sub x/y; ln d/text x/hard; truncate -s 5000 d/text; truncate -s 70000 small; rm many/*7; mv many/n1 x
  ln -s ${"t".repeat(59)} s59; ln -s ${"t".repeat(60)} s60; rm -r gone; mkdir little/more; touch many/${"longer-name-".repeat(9)}{1..300}`;

for (const [options, long] of quickFirst(VARIANTS)) {
  extTest(`${long}mke2fs ${options}: we read what it wrote, and e2fsck and debugfs accept our edits`, (t) => {
    const w = new Workspace(t);
    w.write("in/d/large", pattern(1_500_000));
    w.ok(
      `cd in; mkdir -p d/sub many gone/a little; seq 9000 > d/text; echo small > small; seq 30 > little/f; echo x > gone/a/f; ln -s small link; touch many/n{1..300}`,
    );
    w.ok(
      `mke2fs -qF ${options} -N 2000 -d in a.img ${options.includes("65536") ? "256M" : "32M"} 2>/dev/null; e2fsck -fyD a.img || test $? = 1`,
    );
    w.ok("fsck a.img; fscp -r a.img:/ out; rmdir out/lost+found");
    t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));

    const script = w.ok(`cat <<E\n${EDITS.replace(/touch .*/, (command) => `$(echo ${command})`)}\nE`);
    w.ok("fssh a.img; fscp in/d/large a.img:/little/f", { input: script });
    w.ok(`cd in; ${EDITS}; cp d/large little/f`);
    assertBothClean(t, w);
    // debugfs pads inline files to 60 bytes, so a later test checks those files with the kernel.
    w.ok(
      `mkdir judge; ${options.includes("inline") ? "fscp -r a.img:/ judge" : "debugfs -R 'rdump / judge' a.img"}; rmdir judge/lost+found`,
    );
    t.deepEqual(snapshot(w.path("judge")), snapshot(w.path("in")));
  });
}

for (const hash of ["legacy", "half_md4", "tea"]) {
  for (const [sign, flags] of Object.entries({ signed: 1, unsigned: 2 })) {
    extTest(`[long] ${hash}, ${sign}: a hashed directory grows to two levels, splits, and empties`, (t) => {
      const w = new Workspace(t);
      w.ok(
        `mke2fs -q -t ext4 -b 1024 -N 4000 a.img 16M; tune2fs -E hash_alg=${hash} a.img; debugfs -w -R 'ssv flags ${flags}' a.img`,
      );
      const before = w.json("dumpfs --json a.img");
      const names = Array.from({ length: 2500 }, (_, index) => `d/é${index}${"ÿ-".repeat(index % 70)}`);
      w.ok("fssh a.img", { input: `mkdir d\n${names.map((name) => `touch ${name}`).join("\n")}` });
      t.regex(w.ok("debugfs -R 'htree d' a.img"), /Indirect levels: 1/);
      assertBothClean(t, w);
      if (hasKernel) inKernel(w, `for n in 0 70 1400 2450; do test -e d/é$n; done; touch d/by-kernel-{1..50}`);
      w.ok("fssh a.img -c 'rm -r d'");
      t.like(w.json("dumpfs --json a.img"), { freeBlocks: before.freeBlocks, freeInodes: before.freeInodes });
      assertBothClean(t, w);
    });
  }
}

for (const type of ["ext2", "ext4"]) {
  extTest(
    `[long] ${type}: a file over 4 GiB reports its exact size and truncates, and a short symlink holds no block`,
    (t) => {
      const w = new Workspace(t);
      w.ok(
        `mke2fs -q -t ${type} -b 1024 -O ^large_file,^resize_inode a.img 8M; truncate -s 5G big; echo end >> big; fscp big a.img:/`,
      );
      t.is(w.json("fsls --json a.img:/big")[0].size, 5 * 2 ** 30 + 4);
      assertBothClean(t, w);
      t.is(w.ok("fstruncate -s -2 a.img:/big; fscp a.img:/big out; tail -c 2 out"), "en");
      w.ok("fstruncate -s 4097M a.img:/big");
      const free = () => w.json("dumpfs --json a.img").freeBlocks;
      const before = free();
      t.deepEqual(
        ["ln -s short s", "rm s"].map((command) => w.ok(`fssh a.img -c '${command}'`) + (free() - before)),
        ["0", "0"],
      );
      w.refuses(t, "fsls a.img:/missing", /no such file/);
      assertBothClean(t, w);
    },
  );
}

extTest("[long] a deep extent tree with unwritten extents reads, fills, and shrinks", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mke2fs -q -t ext4 -b 1024 a.img 32M; head -c 9M /dev/zero | tr '\\0' x | fscp - a.img:/old; fssh a.img -c 'rm old; touch f'",
  );
  w.ok("debugfs -w -R 'fallocate f 0 5999' a.img; fstruncate -s 6000K a.img:/f");

  const image = openImage(w.path("a.img"), { writable: true });
  const expected = Buffer.alloc(6000 * 1024);
  image.transaction(() => {
    for (let step = 0; step < 900; step++) {
      const position = ((step * 37) % 900) * 6 * 1024 + 700;
      image.writeSync("/f", pattern(900, step), position);
      pattern(900, step).copy(expected, position);
    }
  });
  t.true(image.readFileSync("/f").equals(expected));
  t.regex(w.ok("dumpfs --inode /f a.img"), /header.depth +2[^]*unwritten/);
  w.ok("e2fsck -fn a.img; debugfs -R 'dump f out' a.img");
  t.true(w.read("out").equals(expected));
  for (const size of [3_000_001, 70_000, 5000]) {
    image.truncateSync("/f", size);
    t.true(image.readFileSync("/f").equals(expected.subarray(0, size)));
    w.ok("e2fsck -fn a.img; fsck a.img");
  }
  image.close();
  assertBothClean(t, w);
});

extTest("[long] past 65,000 subdirectories, ext4 counts 1 link and ext2 refuses", (t) => {
  const w = new Workspace(t);
  const script = `mkdir d; cd d; mkdir ${Array.from({ length: 65_010 }, (_, index) => index).join(" ")}`;
  w.ok("mkfs -t ext4 -b 1k -N 66000 a.img 100M; fssh a.img > /dev/null", { input: script });
  t.is(w.json("fsls -d --json a.img:/d")[0].links, 1);
  assertBothClean(t, w);
  w.ok("debugfs -wf - a.img", { input: "feature -dir_nlink\nsif d links_count 65012" });
  t.like(w.json("fsck -y --json a.img"), { clean: true, found: [{ code: "link-count-wrong" }] });
  assertBothClean(t, w);
  t.regex(
    w.run("mkfs -qF -t ext2 -b 1k -N 66000 a.img 100M; fssh a.img > /dev/null", { input: script }).stderr,
    /too many links/,
  );
});

for (const [type, long] of quickFirst(["ext2", "ext4 -O orphan_file", "ext4 -O inline_data"])) {
  kernelTest(
    `${long}${type}: an image that the kernel wrote is clean, and its files are copied out and back in unchanged`,
    (t) => {
      const w = new Workspace(t);
      w.ok(`mke2fs -q -t ${type} a.img 32M`);
      const shared =
        "touch same{1..3}; setfattr -n user.s -v $(printf 's%.0s' {1..500}) same*; touch gone{1..99}; rm gone*";
      const expected = inKernel(w, `${MAKE_EVERYTHING}; ${shared}; fallocate -l 1M prealloc || true; ${DESCRIBE_TREE}`);
      assertBothClean(t, w);
      t.is(w.ok(`fscp -a a.img:/ out; cd out; ${DESCRIBE_TREE}`), expected);
      w.ok("fssh a.img -c 'rm same1'");
      assertBothClean(t, w);
      w.ok("fssh a.img -c 'rm -r *; mkdir lost+found'; fscp -a out/. a.img:/");
      assertBothClean(t, w);
      t.is(inKernel(w, DESCRIBE_TREE, "ro"), expected);
    },
  );
}

for (const type of ["ext3", "ext4 -b 4096", "ext4 -O orphan_file,^64bit"]) {
  kernelTest(
    `[long] ${type}: a journal that needs recovery is replayed in memory for readers, and on disk before a write`,
    (t) => {
      const w = new Workspace(t);
      w.ok(`mke2fs -q -t ${type} a.img 32M`);
      const work =
        "mkdir d; touch d/{1..200}; sync -f .; rm -r d; seq 9000 > open; exec 3<open; rm open; mkdir kept; seq 5000 > kept/f; sync kept/f kept .";
      inKernel(w, `${work}; cp ../a.img ../crashed.img; exec 3<&-`);
      w.ok("mv crashed.img a.img");
      const before = w.hash("a.img");
      t.like(w.json("fsck --json a.img"), {
        clean: true,
        findings: [{ code: "journal-pending", severity: "warning" }],
      });
      t.is(w.ok("fsls a.img; fscp a.img:/kept/f - | tail -1"), "kept\nlost+found\n5000\n");
      w.ok("cp a.img b.img; fsck -y --undo-file undo b.img; e2fsck -fn b.img; fsck --undo undo b.img");
      t.deepEqual([w.hash("a.img"), w.hash("b.img")], [before, before]);
      w.ok("echo new | fscp - a.img:/new");
      assertBothClean(t, w);
      t.is(inKernel(w, "cat new; tail -1 kept/f"), "new\n5000\n");
    },
  );
}

(hasKernel ? test : test.skip)(
  "an ordinary user copies out root's files without owner errors, and -p keeps the times",
  (t) => {
    const w = new Workspace(t);
    w.ok(
      "mkdir -p in/d; echo x > in/d/f; ln -s f in/d/s; chmod 4400 in/d/f; touch -hd @1000000000 in/d/* in/d; chmod 500 in/d; mkfs -t ext4 -d in a.img",
    );
    w.ok(
      `chmod 777 .; mkdir -p tool/packages; cp -r ${BIN} tool; cp -r ${BIN}/../packages/fscp tool/packages; cp $(command -v node) tool/node`,
    );
    t.like(w.run("setpriv --reuid 65534 --regid 65534 --clear-groups tool/node tool/bin/fscp -rp a.img:/d out"), {
      status: 0,
      stderr: "",
    });
    t.like(statSync(w.path("out/f")), { uid: 65_534, mode: 0o100400 });
    t.is(w.ok("stat -c %Y out out/f out/s"), "1000000000\n".repeat(3));
  },
);

showSkippedUnless(hasKernel, "the kernel finds names in the hashed directories that we wrote");
