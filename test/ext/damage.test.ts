import { readFileSync } from "node:fs";
import { assertBothClean, extTest, inKernel, kernelTest } from "../support/ext";
import { pattern, snapshot, Workspace } from "../support/tools";

function sample(t, options: string) {
  const w = new Workspace(t);
  w.write("in/file", pattern(400_000));
  w.ok("mkdir in/d in/many; touch in/many/name{1..300}; echo small > in/d/small");
  w.ok(`mke2fs -qF ${options} -d in a.img 9M; e2fsck -fyD a.img || test $? = 1`);
  return w;
}

const MENDABLE = [
  ["a file has lost its extents flag", "-t ext4", "sif /file flags 0"],
  ["a hashed directory has lost its extents flag", "-t ext4", "sif /many flags 0x1000"],
  ["a file has lost its inline flag", "-t ext4 -O inline_data", "sif /d/small flags 0"],
  ["an extent root has lost its header", "-t ext4", "sif /file block[0] 0"],
  ["a file is typed as a directory", "-t ext4", "sif /file mode 040755"],
  ["a plain directory records one link", "-t ext4", "sif /d links_count 1"],
  ['"." has no NUL', "-t ext2", "zap_block -f /d -o 9 -l 1 -p 65 0"],
  ['".." has no NUL', "-t ext2", "zap_block -f /d -o 22 -l 1 -p 65 0"],
];

for (const [name, options, damage] of MENDABLE) {
  extTest(`repair keeps every name and byte when ${name}`, (t) => {
    const w = sample(t, options);
    w.ok(`debugfs -wR '${damage}' a.img`);
    t.is(w.run("fsck a.img").status, 4);
    const { status, stdout } = w.run("fsck -y a.img");
    t.is(status, 1);
    t.true(stdout.split("\n").length < 30, stdout);
    assertBothClean(t, w);
    w.ok("fscp -r a.img:/ out; rmdir out/lost+found");
    t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));
  });
}

extTest("a hashed directory may record one link", (t) => {
  const w = sample(t, "-t ext2");
  w.ok("debugfs -wR 'sif /many links_count 1' a.img; fssh a.img -c 'mkdir many/more'; e2fsck -fn a.img");
  t.deepEqual(w.json("fsck --json a.img").findings, []);
});

extTest("a lost superblock is told from a foreign file, and the advice works", (t) => {
  const w = sample(t, "-t ext4");
  w.ok("dd if=/dev/zero of=a.img bs=4k count=1 conv=notrunc status=none");
  w.refuses(t, "fsck a.img", /holds a backup.*e2fsck -b 8193 -B 1024/);
  w.ok("e2fsck -y -b 8193 -B 1024 a.img || test $? = 1; fsck a.img");
});

kernelTest("an image that the kernel has mounted is read, but not written", (t) => {
  const w = sample(t, "-t ext4");
  const before = readFileSync(w.path("a.img"));
  const script = "fsls ../a.img; ! fssh ../a.img -c 'mkdir /new' 2>&1; ! mkfs -F ../a.img 2>&1";
  t.regex(inKernel(w, script, "ro"), /many\n(.*is mounted by the kernel on .*mnt; unmount it first\n){2}$/);
  t.true(readFileSync(w.path("a.img")).equals(before));
});
