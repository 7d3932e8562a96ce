import { checkImage } from "inodekit";
import { corpusImage, corpusTest } from "../support/corpus";
import { assertBothClean, extTest, inKernel, kernelTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { Workspace } from "../support/tools";

function made(t, options: string, size = "32M") {
  const w = new Workspace(t);
  w.ok(`mkdir in; seq 9000 > in/f; mke2fs -qF ${options} -d in a.img ${size} 2>/dev/null`);
  return w;
}

/** Asserts that both checkers find the image clean, and that a repair changes no byte. */
function assertLeftAlone(t, w: Workspace) {
  assertBothClean(t, w);
  const before = w.hash("a.img");
  t.like(w.json("fsck -y --json a.img"), { clean: true, remedies: [] });
  t.is(w.hash("a.img"), before);
}

for (const [feature, long] of quickFirst(["quota", "casefold", "encrypt", "verity"])) {
  extTest(`${long}${feature}: is read, written and checked, with a warning about what is not verified`, (t) => {
    const w = made(t, `-t ext4 -O ${feature}`);
    w.ok("e2fsck -fy a.img || test $? = 1; fscp a.img:/f - | cmp - in/f; dumpfs a.img");
    const { clean, findings } = w.json("fsck --json a.img");
    t.like({ clean, findings }, { clean: true, findings: [{ code: "not-verified", severity: "warning" }] });
    t.regex(findings[0].message, new RegExp(feature));
    w.ok("fscp in/f a.img:/g; e2fsck -fn a.img; debugfs -R 'cat g' a.img | cmp - in/f");
    w.ok("debugfs -wR 'sif f links_count 2' a.img");
    t.is(w.run("fsck a.img").status, 4);
    // No inode uses the feature, so the repair can proceed.
    t.is(w.run("fsck -y a.img").status, 1);
    w.ok("e2fsck -fn a.img");
  });
}

extTest("[long] bigalloc is read, and never reported as clean", (t) => {
  const w = made(t, "-t ext4 -O bigalloc");
  w.ok("fscp a.img:/f - | cmp - in/f; dumpfs a.img");
  t.is(w.run("fsck a.img").status, 8);
  for (const command of ["fsck -y a.img", "fscp in/f a.img:/g"]) w.refuses(t, command, /bigalloc/, "a.img");
});

extTest("an attribute that is stored in an inode of its own is read", (t) => {
  const w = made(t, "-t ext4 -O ea_inode");
  w.ok("head -c 1024 in/f > value; debugfs -wR 'ea_set -f value f user.large' a.img; e2fsck -fy a.img || test $? = 1");
  t.true(w.json("fsck --json a.img").clean);
  w.ok("mkfs -t ext4 -b 4096 -d a.img b.img; debugfs -R 'ea_get -f copy f user.large' b.img; cmp value copy");
});

corpusTest("ext-features")(
  "encrypted names are listed as opaque text, and a copy includes the unencrypted files and reports the rest",
  (t) => {
    const w = new Workspace(t);
    w.write("a.img", corpusImage("ext-features/f_bad_encryption.img"));
    t.regex(w.run("fsls -R a.img:/edir").stdout + w.run("fssh a.img -c 'ls /edir'").stdout, /^[\w-]{22}$/m);
    const { status, stderr } = w.run("fscp -r a.img:/ out");
    t.is(status, 1);
    t.regex(stderr, /^(fscp: a.img:\/edir\d?: is encrypted, and cannot be read without its key\n){3}$/);
    t.true(w.names("out").includes("lost+found"));
    t.true(checkImage(w.read("a.img")).findings.some(({ code }) => code === "attributes-invalid"));
  },
);

extTest("[long] a Hurd translator block belongs to its inode, and is freed with it", (t) => {
  const w = made(t, "-t ext2 -o hurd -b 4096");
  const free = () => w.json("dumpfs --json a.img").freeBlocks;
  const before = free();
  w.ok("debugfs -wf - a.img", {
    input: "write /dev/null node\nsif node translator 1000\nsif node blocks 8\nsetb 1000",
  });
  w.ok("e2fsck -fy a.img || test $? = 1");
  assertLeftAlone(t, w);
  w.ok("fssh a.img -c 'rm node'");
  t.is(free(), before);
  assertBothClean(t, w);
});

extTest("bad blocks may be listed in a backup", (t) => {
  const w = new Workspace(t);
  w.ok("printf '8193\\n8194\\n5000\\n' > bad; mke2fs -q -t ext2 -O ^resize_inode -b 1024 -l bad a.img 20M 2>&1");
  w.ok("e2fsck -fn a.img");
  t.like(w.json("fsck -y --json a.img"), { found: [], remedies: [] });
});

for (const [options, size] of [
  ["-t ext3 -b 4096", 2_196_873_666_560],
  ["-t ext2 -b 1024", 17_247_252_480],
  ["-t ext4 -b 4096 -O ^huge_file", 2 ** 41 - 4096],
] as const) {
  kernelTest(`[long] ${options}: the maximum file size is the same as the kernel's`, (t) => {
    const w = made(t, options);
    inKernel(w, `truncate -s ${size} f; ! truncate -s ${size + 1} f`);
    assertLeftAlone(t, w);
    w.refuses(t, "fstruncate -s +1 a.img:/f", /too large/, "a.img");
  });
}

extTest("attributes survive under every prefix, and on an inode with no extra fields", (t) => {
  const w = made(t, "-t ext4");
  const names = ["user.a", "trusted.b", "security.c", "system.d", "system.richacl", "gnu.translator"];
  w.ok("debugfs -wf - a.img", { input: names.map((name) => `ea_set f ${name} v`).join("\n") });
  w.ok(
    "mke2fs -q -t ext3 -I 128 -d in b.img 16M 2>&1; e2fsck -fy b.img; tune2fs -I 256 b.img; fscp -a a.img:/f b.img:/",
  );
  t.deepEqual(
    w
      .ok("debugfs -R 'ea_list f' b.img")
      .match(/\w+\.\w+/g)
      ?.toSorted(),
    names.toSorted(),
  );
  w.ok("e2fsck -fn b.img");
});

extTest("[long] an image that lacks only free blocks is read with a warning, and one that lacks more is not", (t) => {
  const w = made(t, "-t ext4 -b 4096");
  w.ok("truncate -s -1M a.img");
  const { status, stderr } = w.run("fscp a.img:/f - | cmp - in/f");
  t.is(status, 0);
  t.regex(stderr, /only free blocks are missing, and truncate -s 33554432/);
  w.refuses(t, "fscp in/f a.img:/g", /cut off/, "a.img");
  t.is(w.run("fsck a.img").status, 4);
  w.ok("truncate -s 3M a.img");
  w.refuses(t, "fsls a.img", /cut off/);
});

extTest("a journal replay keeps unknown features, so a change is still refused", (t) => {
  const w = made(t, "-t ext4");
  w.ok("debugfs -wR 'feature FEATURE_R20 needs_recovery' a.img");
  w.refuses(t, "fssh a.img -c 'mkdir /x'", /unknown feature_ro_compat 0x100000/, "a.img");
});
