// Images with verity, encrypt, casefold or ea_inode: only the inodes that use such a feature cannot be changed.
import { openImage } from "inodekit";
import { openVolume } from "#core/check/open";
import { corpusImage, corpusTest } from "../support/corpus";
import { e2fsckComplaints, extTest, hasE2fsprogs, inKernel, kernelTest } from "../support/ext";
import { mountTest, whileMounted } from "../support/mounts";
import { pattern, Workspace } from "../support/tools";
import { inodesOf } from "../resizing/support/resize-state";

const FILES = { verity: "/top/verity", ea_inode: "/top/value", encrypt: "/top/secret" };
const DIRECTORIES = { casefold: "/top/folded", encrypt: "/top/locked" };
const PROTECTED = [...Object.entries(FILES), ...Object.entries(DIRECTORIES)];

/** The verity file has three blocks past its size, as if for its Merkle tree. */
const REQUESTS = `mkdir top
cd top
write data plain
write data verity
sif verity size 1000
sif verity flags 0x180000
write data value
ea_set -f large value user.large
sif value blocks 10
write data secret
sif secret flags 0x80800
ea_set -f context secret c
mkdir locked
sif locked flags 0x80800
ea_set -f context locked c
mkdir folded
write data folded/inside
mkdir folded/sub
sif folded flags 0x40080000`;

function assertClean(t, w: Workspace) {
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  const { clean, findings } = w.json("fsck --json a.img");
  t.true(clean, JSON.stringify(findings));
}

function made(t, requests = REQUESTS, options = "") {
  const w = new Workspace(t);
  w.write("data", pattern(4096));
  w.write("large", pattern(1024));
  w.write("context", Buffer.concat([Buffer.of(1, 1, 4, 0), pattern(24)]));
  w.ok(`mke2fs -q -t ext4 -b 1024 -O verity,encrypt,casefold,ea_inode,^metadata_csum ${options} a.img 8M`);
  w.ok("debugfs -wf - a.img", { input: requests });
  // debugfs cannot give an attribute the prefix of an encryption context, which is number 9.
  const [bytes, sizeField] = [w.read("a.img"), Buffer.of(0, 0, 0, 0, 28, 0, 0, 0)];
  for (let at = bytes.indexOf(sizeField); at >= 0; at = bytes.indexOf(sizeField, at + 1))
    if (bytes[at - 4] === 1 && bytes.toString("latin1", at + 12, at + 13) === "c") bytes[at - 3] = 9;
  w.write("a.img", bytes);
  w.ok("tune2fs -O metadata_csum a.img; tune2fs -O quota a.img; e2fsck -fy a.img || test $? = 1");
  return w;
}

/** The fields, attributes and blocks of inodes, without the checksum that a new UUID changes. */
function described(w: Workspace, paths = PROTECTED.map(([, path]) => path)) {
  const text = w.ok("debugfs -f - a.img", { input: paths.map((path) => `stat ${path}`).join("\n") });
  const blocks = w.ok(`debugfs -R 'blocks ${FILES.verity}' a.img`).match(/\d+/g) ?? [];
  const bytes = w.read("a.img");
  return [
    text.replaceAll(/checksum.*/g, ""),
    ...blocks.map((block) => bytes.subarray(+block * 1024).toString("hex", 0, 1024)),
  ];
}

extTest("every change to an inode that uses a feature is refused, and changes nothing", (t) => {
  const w = made(t);
  assertClean(t, w);
  const before = w.hash("a.img");
  const image = openImage(w.path("a.img"), { writable: true });
  const refused = (feature: string, path: string, changes: (() => unknown)[]) => {
    for (const change of changes)
      t.throws(
        change,
        { code: "ENOTSUP", message: new RegExp(`${path}.*uses ${feature}`) },
        `${path}: ${String(change)}`,
      );
  };
  for (const [feature, path] of PROTECTED) {
    refused(feature, path, [
      () => image.chmodSync(path, 0o600),
      () => image.chownSync(path, 5, 5),
      () => image.utimesSync(path, 1, 1),
      () => image.setAttributeSync(path, "user.large", "x"),
      () => image.renameSync(path, "/moved"),
      () => image.rmSync(path, { recursive: true }),
    ]);
  }
  for (const [feature, path] of Object.entries(FILES)) {
    refused(feature, path, [
      () => image.writeFileSync(path, pattern(3_000_000)),
      () => image.appendFileSync(path, "x"),
      () => image.writeSync(path, "x", 0),
      () => image.truncateSync(path, 0),
      () => image.linkSync(path, "/link"),
      () => image.unlinkSync(path),
      () => image.renameSync("/top/plain", path),
    ]);
  }
  for (const [feature, path] of Object.entries(DIRECTORIES)) {
    refused(feature, path, [
      () => image.writeFileSync(`${path}/new`, pattern(3_000_000)),
      () => image.mkdirSync(`${path}/a/b`, { recursive: true }),
      () => image.symlinkSync("x", `${path}/new`),
      () => image.linkSync("/top/plain", `${path}/new`),
      () => image.renameSync("/lost+found", `${path}/new`),
      () => image.renameSync("/lost+found", path),
    ]);
  }
  refused("casefold", "/top/folded", [
    () => image.unlinkSync("/top/folded/inside"),
    () => image.rmdirSync("/top/folded/sub"),
    () => image.renameSync("/top/folded/sub", "/sub"),
    () => image.rmSync("/top", { recursive: true }),
  ]);
  refused("ea_inode", FILES.ea_inode, [() => image.removeAttributeSync(FILES.ea_inode, "user.large")]);
  t.throws(() => image.setAttributeSync("/top/plain", "user.a", pattern(5000)), { code: "ENOSPC" });
  image.close();
  t.is(w.hash("a.img"), before);
});

extTest("[long] a copy is refused in one line before it writes any data", (t) => {
  const w = made(t);
  w.write("in/top/a", pattern(3_000_000));
  w.ok("mkdir in/top/folded; touch in/top/folded/{x,y}");
  w.refuses(t, "fscp -r in/top a.img:/", /a.img:\/top\/folded\/x: its directory uses casefold/, "a.img");
  w.ok("rm in/top/folded/*");
  w.refuses(t, "fscp -a in/top a.img:/", /a.img:\/top\/folded: the directory uses casefold/, "a.img");
  w.ok("touch in/top/verity");
  w.refuses(t, "fscp -r in/top a.img:/", /a.img:\/top\/verity: the file uses verity/, "a.img");
  w.refuses(t, "fstruncate -s 0 a.img:/top/value", /a.img:\/top\/value: the file uses ea_inode/, "a.img");
  w.refuses(t, "fssh a.img -c 'uuid random'", /uses ea_inode, and its hash depends on the UUID/, "a.img");
});

extTest("[long] everything else can be changed, and leaves those inodes as they were", (t) => {
  const w = made(t);
  const before = described(w);
  w.ok("fscp large a.img:/top/folded/inside; fscp data a.img:/top/folded/sub; fscp -a a.img:/top/verity a.img:/copy");
  w.ok("fssh a.img -c 'rm top/plain; mv top other; mv other top; chmod 600 copy; label x; trim'; fsck -y a.img");
  t.deepEqual(described(w), before);
  assertClean(t, w);
});

extTest("a new UUID gives those inodes and their blocks new checksums", (t) => {
  const w = made(t, REQUESTS.replace(/.* value .*user.large\n.*\n/, ""));
  const before = described(w);
  w.ok("fssh a.img -c 'uuid random'");
  t.deepEqual(described(w), before);
  assertClean(t, w);
});

extTest("[long] a casefolded root keeps its entries, and the directories below it can be changed", (t) => {
  const w = made(t, "mkdir d\nrmdir lost+found\nsif / flags 0x40080000");
  w.refuses(t, "fscp data a.img:/", /a.img:\/data: its directory uses casefold/, "a.img");
  w.ok("fscp data a.img:/d; fssh a.img -c 'label x'");
  assertClean(t, w);
});

extTest("fsck replays the journal of such an image, but repairs nothing else", (t) => {
  const w = made(t);
  w.ok("debugfs -wR 'feature needs_recovery' a.img; fsck -p a.img || test $? = 1");
  t.notRegex(w.ok("dumpe2fs -h a.img"), /needs_recovery/);
  assertClean(t, w);
  w.ok("debugfs -wR 'sif top/plain links_count 2' a.img");
  t.regex(w.run("fsck -y a.img").stdout, /could not repair, as the image uses encrypt, casefold, ea_inode and verity/);
});

extTest("[long] optimising skips a casefolded directory", (t) => {
  const w = made(t, `${REQUESTS}\nexpand_dir folded\nexpand_dir locked\nexpand_dir /top`);
  const before = described(w);
  w.ok(`"$(dirname "$(which fscp)")/e2fsprogs/e2fsck" -fyD a.img || test $? = 1`);
  t.regex(w.ok("debugfs -R 'stat top' a.img"), /Size: 1024/);
  t.deepEqual(described(w), before);
  assertClean(t, w);
});

extTest("[long] an image is not rebuilt if that would drop a feature that is in use", (t) => {
  const w = made(t);
  const obstacle = () => {
    const volume = openVolume(w.read("a.img"), {});
    t.teardown(() => volume.close());
    return volume.fs.maintenance!.rebuildObstacle!();
  };
  t.regex(obstacle(), /quota/);
  w.ok("tune2fs -O ^quota a.img");
  t.regex(obstacle(), /encrypt/);
});

corpusTest("ext-features")("a real verity file survives changes to the rest of its image", (t) => {
  const w = new Workspace(t);
  w.write("a.img", corpusImage("ext-features/f_verity.img"));
  const [name] = w.ok("fssh a.img -c 'find . -type f'").split("\n");
  w.refuses(t, `fssh a.img -c 'rm ${name}'`, /uses verity/, "a.img");
  w.ok("fssh a.img -c 'mkdir new; uuid random; trim'");
  assertClean(t, w);
});

mountTest(hasE2fsprogs)(
  "[long] a mount refuses to open those inodes for writing, and leaves their access times",
  (t) => {
    const w = made(t);
    const before = described(w);
    const script = "cd mnt/top; cat verity value; ls folded locked; echo x > new; echo x >> folded/inside";
    const work = () => {
      w.ok(script);
      for (const command of ["exec 3<>verity", "rm value", "touch folded/x", "mv new locked/", "chmod 0 secret"])
        t.regex(w.run(`cd mnt/top; ${command}`).stderr, /Operation not supported/, command);
    };
    whileMounted(w, work, "-o strictatime");
    t.deepEqual(described(w), before);
    assertClean(t, w);
  },
);

kernelTest("[long] the kernel's value inodes are released with the orphans that use them", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 -b 1024 -O ea_inode,inline_data a.img 16M");
  const [shared, own] = ["s", "o"].map((letter) => letter.repeat(3000));
  inKernel(
    w,
    `for f in kept gone alone; do echo x > $f; for n in {1..9}; do setfattr -n user.s$n -v ${shared}$n $f; done; done
    setfattr -n user.own -v ${own} alone; exec 3<gone 4<alone; rm gone alone
    fsfreeze -f .; cp ../a.img ../frozen.img; fsfreeze -u .; exec 3<&- 4<&-`,
  );
  const { freeBlocks, freeInodes } = w.json("dumpfs --json a.img");
  for (const command of ["fssh a.img -c 'label x'", "fsck -y a.img || test $? = 1"]) {
    w.ok(`cp frozen.img a.img; ${command}`);
    assertClean(t, w);
    t.like(w.json("dumpfs --json a.img"), { freeBlocks, freeInodes });
  }
  w.refuses(t, "fssh a.img -c 'rm kept'", /uses ea_inode/, "a.img");
  t.is(inKernel(w, "getfattr --only-values -n user.s9 kept", "ro"), `${shared}9`);
});

extTest("[long] a shrink moves and renumbers these inodes, and a rebuild is refused", async (t) => {
  const fillers = Array.from({ length: 70 }, (_, index) => `filler${index}`);
  const requests = [
    ...fillers.map((name) => `write /dev/null ${name}`),
    "fallocate filler0 0 4000",
    REQUESTS,
    "cd locked\nmknod sixteen-or-more-bytes p\ncd /",
    ...fillers.map((name) => `rm ${name}`),
  ];
  const w = made(t, requests.join("\n"), "-g 1024 -N 256 -O ^has_journal");
  assertClean(t, w);
  const before = await inodesOf(w, "a.img");
  w.refuses(t, "fsresize --rebuild a.img", /cannot be rebuilt/, "a.img");
  w.ok("fsresize --fit a.img");
  assertClean(t, w);
  const after = await inodesOf(w, "a.img");
  for (const [path, { inode, fields, data }] of before) {
    t.deepEqual([after.get(path)!.fields, after.get(path)!.data.size], [fields, data.size], path);
    if (path.startsWith("/top")) t.true(after.get(path)!.inode < inode, path);
  }
});
