// ea_inode: attribute values that are stored in inodes of their own.
import { checkImage } from "inodekit";
import { corpusImage, corpusTest } from "../support/corpus";
import { assertBothClean, extTest, inKernel, kernelTest } from "../support/ext";
import { pattern, Workspace } from "../support/tools";
import { RawImage } from "./support/raw-image";

/** /f is inode 12, and its attribute's value is in inode 13. */
function withValue(t) {
  const w = new Workspace(t);
  w.write("value", pattern(1024));
  w.ok("mke2fs -q -t ext4 -b 1024 -O ea_inode,^has_journal a.img 1M");
  w.ok("debugfs -wf - a.img", { input: "write value f\nea_set -f value f user.large\nsif f blocks 4" });
  assertBothClean(t, w);
  return w;
}

function assertWrongCount(t, w: Workspace, inode: number) {
  t.regex(w.run("e2fsck -fn a.img").stdout, new RegExp(`Inode ${inode}, i_blocks is`));
  t.like(w.json("fsck --json a.img"), { clean: false, findings: [{ code: "count-wrong", inodes: [inode] }] });
}

extTest("[long] an image with ea_inode is repaired only if no inode uses the feature", (t) => {
  const w = withValue(t);
  w.ok("debugfs -wR 'sif f links_count 2' a.img");
  t.regex(w.run("fsck -y a.img").stdout, /could not repair.*ea_inode/);
  w.ok("mke2fs -Fq -t ext4 -O ea_inode a.img 4M; debugfs -wR 'sif <11> links_count 5' a.img");
  t.is(w.run("fsck -y a.img").status, 1);
  assertBothClean(t, w);
});

extTest("an inode must count the blocks of its attributes' values", (t) => {
  const w = withValue(t);
  for (const sectors of [0, 2, 6]) {
    w.ok(`debugfs -wR 'sif f blocks ${sectors}' a.img`);
    assertWrongCount(t, w, 12);
  }
});

extTest("a value inode must also count the blocks of its own attributes' values", (t) => {
  const w = withValue(t);
  const image = new RawImage(w);
  const [owner, value] = [image.inode("f"), image.inode("<13>")];
  image.bytes.copy(image.bytes, value.position + 160, owner.position + 160, owner.position + 256);
  image.seal(image.bytes, value);
  w.write("a.img", image.bytes);
  w.ok("debugfs -wR 'sif <13> version 2' a.img");
  assertWrongCount(t, w, 13);
});

extTest("a value that does not match its checksum is a warning, as e2fsck accepts it, and is not read", (t) => {
  const w = withValue(t);
  w.ok("debugfs -wR 'zap_block -f <13> -l 1 0' a.img; e2fsck -fn a.img");
  t.like(w.json("fsck --json a.img"), { clean: true, findings: [{ code: "attributes-invalid", severity: "warning" }] });
  w.refuses(t, "mkfs -t ext4 -b 4096 -d a.img b.img", /does not match its checksum/);
});

corpusTest("ext-features")(
  "[long] the inodes that have errors are those that e2fsck names, and Lustre's values are accepted",
  (t) => {
    const { findings } = checkImage(corpusImage("ext-features/f_ea_inode.img"));
    const inodes = new Set(findings.flatMap((finding) => finding.inodes ?? []));
    t.deepEqual(
      [...inodes].toSorted((a, b) => a - b),
      [16, 17, 18, 19, 20, 21],
    );
  },
);

kernelTest("[long] the kernel's block counts are accepted for every type of inode, with shared values", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 -b 1024 -O ea_inode,inline_data a.img 8M");
  inKernel(
    w,
    `seq 9000 > file; echo x > tiny; mkdir dir; ln -s x short; ln -s $(seq -s '' 200) long; mkfifo fifo
    for name in *; do for size in 900 2000 2001 2002 2003; do
      setfattr -hn trusted.v$size -v $(printf 'v%.0s' $(seq $size)) $name
    done; done`,
  );
  assertBothClean(t, w);
  for (const name of ["file", "tiny", "dir", "short", "long", "fifo"]) {
    w.ok(`cp a.img b.img; debugfs -wR 'sif ${name} blocks 2' b.img`);
    t.deepEqual([w.run("e2fsck -fn b.img").status, w.run("fsck b.img").status], [4, 4], name);
  }
});
