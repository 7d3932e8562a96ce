import { spawnSync } from "node:child_process";
import { finish } from "#core/base/steps";
import { writeInPlace } from "#core/create/in-place";
import { planImage } from "#core/create/plan";
import { withLength } from "#core/device/new-length";
import { formatsNamed } from "#core/formats/index";
import test from "ava";
import { checkImage, createImage } from "inodekit";
import { testIf } from "../support/conditions";
import { Machine, randomFrom } from "../support/power";
import { BIN, pattern, Workspace } from "../support/tools";

const MIB = 2 ** 20;
const MKE2FS = `${BIN}/e2fsprogs/mke2fs -q`;
const canBind = spawnSync("unshare", ["-rm", "true"]).status === 0;

/** Makes a small tree, and one large enough to be written directly into a file of zeros. */
function withTrees(t) {
  const w = new Workspace(t);
  w.write("small/a", pattern(5000));
  w.write("large/a", pattern(5 * MIB));
  w.write("large/b", "b");
  return w;
}

for (const tree of ["small", "large"]) {
  test(`[long] mke2fs -d ${tree} gives an open descriptor the bytes that a new file gets, whatever the file held`, (t) => {
    const w = withTrees(t);
    const make = `SOURCE_DATE_EPOCH=1000000000 ${MKE2FS} -t ext4 -d ${tree}`;
    w.ok(`${make} new.img 12M; : > empty.img; truncate -s 12M sparse.img plain-sparse.img`);
    w.write("zeros.img", Buffer.alloc(12 * MIB));
    for (const name of ["short", "plain-short"]) w.write(`${name}.img`, pattern(3 * MIB + 5, 2));
    w.write("full.img", pattern(12 * MIB, 3));
    for (const name of ["empty", "sparse", "zeros", "short", "full", "plain-sparse", "plain-short"]) {
      const plain = name.startsWith("plain") ? "INODEKIT_NO_NATIVE=1" : "";
      t.is(w.run(`exec 7< ${name}.img; ${plain} ${make} ${name}.img 12M && cmp /dev/fd/7 new.img`).status, 0, name);
    }
    w.write("disk.img", pattern(MIB, 4));
    w.ok(`${make} -E offset=${MIB + 512} disk.img 12M`);
    t.true(w.read("disk.img").equals(Buffer.concat([pattern(MIB, 4), Buffer.alloc(512), w.read("new.img")])));
  });
}

test("discard erases the old bytes inside the file system only, and nodiscard keeps its free blocks", (t) => {
  const w = new Workspace(t);
  const old = Buffer.alloc(10 * MIB, "OLD-CONTENT\n");
  for (const option of ["discard", "nodiscard"]) {
    w.write("a.img", old);
    w.ok(`${MKE2FS} -t ext4 -E offset=${MIB + 512},${option} a.img 8M; fsck --offset ${MIB + 512} a.img`);
    const now = w.read("a.img");
    const isKept = (from: number, to?: number) => now.subarray(from, to).equals(old.subarray(from, to));
    t.true(isKept(0, MIB + 512) && isKept(9 * MIB + 512));
    if (option === "discard") t.false(now.subarray(MIB + 512, 9 * MIB + 512).includes("OLD"));
    else t.true(isKept(5 * MIB, 9 * MIB));
  }
});

test("[long] every command that changes an image shows the result through a hard link", (t) => {
  const w = withTrees(t);
  w.ok("truncate -s 8M a.img; ln a.img link.img");
  for (const command of [
    "mkfs -t ext4 a.img",
    "fscp small/a a.img:/",
    "fstruncate -s 10 a.img:/a",
    "fssh a.img -c 'mkdir d; trim'",
    "printf x | dd of=a.img bs=1 seek=2060 conv=notrunc",
    "fsck -y --undo-file undo a.img || test $? = 1",
    "fsck --undo undo a.img",
    "mkfs -F -t xv6 --offset 1M a.img",
  ]) {
    const before = w.hash("a.img");
    w.ok(command);
    t.not(w.hash("link.img"), before, command);
    t.is(w.hash("link.img"), w.hash("a.img"), command);
  }
});

testIf(canBind)("mkfs -F works on a bind-mounted file, and needs a writable directory only to replace data", (t) => {
  const w = withTrees(t);
  const mkfs = "SOURCE_DATE_EPOCH=1000000000 mkfs -q -F -t ext4 -d small";
  const bound = (readOnly: boolean, command: string) =>
    `unshare -rm sh -ec '${readOnly ? "mount --bind -o ro box box;" : ""} mount --bind a.img "box/b c.img"; ${command}'`;
  w.write("box/b c.img", "");
  w.write("a.img", pattern(6 * MIB));
  w.refuses(t, bound(true, `${mkfs} "box/b c.img" 4M`), /directory.* not writable/, "a.img");
  w.ok(`${mkfs} new.img 4M; ${bound(false, `${mkfs} "box/b c.img" 4M`)}; cmp a.img new.img`);
  w.ok(`: > a.img; truncate -s 5M a.img; ${bound(true, `${mkfs} "box/b c.img" 4M`)}; cmp a.img new.img`);
  t.deepEqual(w.names("box"), ["b c.img"]);
});

testIf("strace")(
  "[long] a failed or killed build leaves a file of zeros with no file system, or a complete one",
  (t) => {
    const w = withTrees(t);
    const run = (inject: string) =>
      w.run(
        `: > a.img; truncate -s 1M a.img; strace -o /dev/null -e inject=${inject} ${MKE2FS} -t ext4 -d large a.img 12M`,
      );
    for (const inject of ["pwrite64:when=3+", "fallocate:when=2", "fdatasync:when=1", "fdatasync:when=4"]) {
      t.regex(run(`${inject}:error=ENOSPC`).stderr, /host disk is full/, inject);
      t.true(w.read("a.img").equals(Buffer.alloc(MIB)), inject);
      t.deepEqual(w.names(), ["a.img", "large", "small"]);
    }
    for (const when of [1, 4]) {
      t.not(run(`fdatasync:signal=KILL:when=${when}`).status, 0);
      t.regex(w.run("fsls a.img").stderr, /no known file system/);
      w.ok(`${MKE2FS} -d small a.img; fsck a.img; test ! -e a.img-journal`);
    }
  },
);

const hasZeroRange = spawnSync("bash", ["-c", 'f=$(mktemp); trap "rm $f" EXIT; fallocate -z -l 1M $f']).status === 0;

testIf(hasZeroRange, "python3")("[long] an empty journal is allocated on the host, but is not data", (t) => {
  const w = withTrees(t);
  const script = `
import os, sys
fd = os.open(sys.argv[1], os.O_RDONLY); at = data = 0
while True:
    try: start = os.lseek(fd, at, os.SEEK_DATA)
    except OSError: break
    at = os.lseek(fd, start, os.SEEK_HOLE); data += at - start
print([data, os.fstat(fd).st_blocks * 512])`;
  w.ok("truncate -s 1G small.img large.img");
  for (const [name, tree] of [
    ["new", "small"],
    ["small", "small"],
    ["large", "large"],
  ]) {
    w.ok(`${MKE2FS} -t ext4 -J size=64 -d ${tree} ${name}.img 1G`);
    const [data, allocated] = JSON.parse(w.ok(`python3 - ${name}.img`, { input: script }));
    t.true(data < 32 * MIB && allocated > 64 * MIB, `${name}: ${data} bytes of data, ${allocated} allocated`);
  }
  for (const variable of ["UNIX_IO_NOZEROOUT", "INODEKIT_NO_ZERO_RANGE"]) {
    w.ok(`${variable}=1 ${MKE2FS} -t ext4 -J size=64 ${variable}.img 1G`);
    t.true(JSON.parse(w.ok(`python3 - ${variable}.img`, { input: script }))[0] > 64 * MIB, variable);
  }
});

testIf("python3", "e2fsck")(
  "[long] a copy of only the data of a new ext4 image is clean, whatever its holes hold",
  (t) => {
    const w = new Workspace(t);
    const script = `
import os
image = os.open("a.img", os.O_RDONLY); size = os.fstat(image).st_size; at = 0
with open("card.img", "wb") as card:
    card.write(bytes([255]) * size)
    while True:
        try: start = os.lseek(image, at, os.SEEK_DATA)
        except OSError: break
        at = os.lseek(image, start, os.SEEK_HOLE); card.seek(start); card.write(os.pread(image, at - start, start))`;
    for (const size of ["8M", "40M"]) {
      w.ok(`mkfs -F -t ext4 a.img ${size}; python3 -`, { input: script });
      t.is(w.run("e2fsck -fn card.img").status, 0, size);
    }
  },
);

for (const size of [100 * 1024, 300 * 1024]) {
  test(`a power cut while discarding and changing the length to ${size} leaves the old or the new file system`, (t) => {
    const image = createImage({ format: "ext2", size: 200 * 1024 });
    image.writeFileSync("/old", Buffer.alloc(100_000, "OLD"));
    const start = image.buffer!;
    const [machine, random] = [new Machine(start), randomFrom(size)];
    const crashes: Machine[] = [];
    machine.onStep = () => crashes.push(machine.afterPowerCut(random), machine.afterPowerCut(random));
    const blueprint = planImage({ format: formatsNamed("ext2")[0], label: "a", size });
    finish(writeInPlace(withLength(machine.store(), size), blueprint, { discard: true }));
    t.false(machine.afterPowerCut(random).view().includes("OLD"));
    for (const crashed of crashes) {
      const seen = crashed.view();
      t.true(seen.equals(start) || (seen.length === size && checkImage(seen).clean));
    }
  });
}
