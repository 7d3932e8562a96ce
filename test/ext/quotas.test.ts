// Writing to images with quota files, and the rules for projects.
import { type Image, openImage } from "inodekit";
import { corpusImage, corpusTest } from "../support/corpus";
import { e2fsckComplaints, extTest, hasE2fsprogs } from "../support/ext";
import { longUnless } from "../support/long";
import { mountTest, whileMounted } from "../support/mounts";
import { randomFrom } from "../support/power";
import { isRoot, pattern, Workspace } from "../support/tools";

const ALL_QUOTAS = "-O quota,project -E quotatype=usrquota:grpquota:prjquota";
/** /p is a directory of project 7, and new files in it inherit that project. */
const PROJECT = "mkdir p\nsif p projid 7\nsif p flags 0x20080000";

function made(t, options = `-t ext4 -b 1024 ${ALL_QUOTAS}`, requests = PROJECT) {
  const w = new Workspace(t);
  w.ok(`mke2fs -q ${options} a.img 8M; debugfs -wf - a.img; e2fsck -fy a.img || test $? = 1`, { input: requests });
  return w;
}

function assertClean(t, w: Workspace, message?: string) {
  t.deepEqual(e2fsckComplaints(w.path("a.img")), [], message);
}

/** For each ID, as debugfs lists them: the bytes, their two limits, the inodes and their two limits. */
function listed(w: Workspace, kind: string) {
  const rows = w.ok(`debugfs -R 'lq ${kind}' a.img`).trim().split("\n").slice(1);
  return new Map(rows.map((row) => row.trim().split(/\s+/).map(Number)).map(([id, ...counts]) => [id, counts]));
}

/** The position in the image of a block of the user quota file, on an image with blocks of 1 KiB. */
function positionOf(w: Workspace, block: number) {
  return Number(w.ok(`debugfs -R 'bmap <3> ${block}' a.img`)) * 1024;
}

/** In a new quota file, block 5 is the only leaf, and root has its first record. */
const FIRST_LEAF = 5;

function patch(w: Workspace, block: number, change: (bytes: Buffer) => void) {
  const bytes = w.read("a.img");
  change(bytes.subarray(positionOf(w, block)));
  w.write("a.img", bytes);
}

function changeAtRandom(image: Image, random: (limit: number) => number, depth = 0) {
  const path = () =>
    `${["", "/p", "/d0", "/p/d1"][random(4)]}/${["d0", "d1", `f${random(6)}`, `f${random(6)}`][random(4)]}`;
  const id = () => [0, random(40), 65_530 + random(12), random(2 ** 32 - 1)][random(4)];
  const changes = [
    () => image.writeFileSync(path(), pattern(random(30_000))),
    () => image.writeFileSync(path(), pattern(random(100))),
    () => image.writeSync(path(), pattern(1 + random(3000)), random(3_000_000)),
    () => image.truncateSync(path(), random(20_000)),
    () => image.chownSync(path(), id(), id()),
    () => image.chownSync(path(), -1, id()),
    () => image.chownSync(path(), id(), -1),
    () => image.setAttributeSync(path(), "user.a", pattern(random(700))),
    () => image.removeAttributeSync(path(), "user.a"),
    () => image.mkdirSync(path(), { recursive: true }),
    () => image.symlinkSync("x".repeat(1 + random(120)), path()),
    () => image.linkSync(path(), path()),
    () => image.renameSync(path(), path()),
    () => image.rmSync(path(), { recursive: random(4) === 0 }),
    () => image.writeFileSync(`${path()}-${"n".repeat(200)}${random(50)}`, ""),
    () =>
      image.transaction(() => {
        for (let left = depth < 2 ? 5 : 0; left > 0; left--) changeAtRandom(image, random, depth + 1);
        if (random(2)) image.statSync("/missing");
      }),
  ];
  try {
    changes[random(changes.length)]();
  } catch (error: any) {
    if (error.kind !== "request") throw error;
  }
}

for (const [index, [options, requests]] of [
  [`-t ext4 -b 1024 ${ALL_QUOTAS}`, PROJECT],
  [`-t ext4 -b 4096 ${ALL_QUOTAS} -O inline_data,ea_inode`, "mkdir p\nsymlink f0 " + "x".repeat(70)],
  ["-t ext2 -b 2048 -I 128 -O quota", "mkdir p"],
].entries()) {
  extTest(`${longUnless(index === 0)}${options}: random changes keep the usage correct`, (t) => {
    const w = made(t, options, requests);
    const random = randomFrom(Number(process.env.INODEKIT_SEED ?? 0) * 3 + index);
    for (let round = 0; round < Number(process.env.INODEKIT_QUOTA_ROUNDS ?? 3); round++) {
      const image = openImage(w.path("a.img"), { writable: true });
      image.transaction(() => {
        for (let step = 0; step < 500; step++) changeAtRandom(image, random);
      });
      image.close();
      assertClean(t, w, `round ${round}`);
    }
    t.true(listed(w, "user").size > 14);
    t.true(w.json("fsck --json a.img").clean);
  });
}

extTest("[long] each tool keeps the usage correct in quota files from tune2fs", (t) => {
  const w = made(t, "-t ext4 -b 1024", "");
  w.ok("tune2fs -Q usrquota,grpquota a.img; head -c 5000 /dev/urandom > f; fscp f a.img:/f");
  w.ok("fssh a.img -c 'chown 1000:70000 f; label x; uuid random; trim'; fstruncate -s 2048 a.img:/f");
  t.deepEqual(listed(w, "user").get(1000), [2048, 0, 0, 1, 0, 0]);
  w.ok("fscp f a.img:/f");
  t.deepEqual(listed(w, "group").get(70_000), [5120, 0, 0, 1, 0, 0]);
  assertClean(t, w);
  w.ok("fssh a.img -c 'rm f'");
  t.deepEqual(listed(w, "user").get(1000), [0, 0, 0, 0, 0, 0]);
  assertClean(t, w);
});

extTest("[long] limits, deadlines and grace periods survive, and limits are not enforced", (t) => {
  const w = made(t);
  patch(w, 0, (header) => header.fill(9, 8, 16));
  patch(w, FIRST_LEAF, (leaf) => {
    for (const field of [8, 16, 32, 40, 56, 64]) leaf.writeUInt32LE(field === 56 || field === 64 ? 1e9 : 2, 16 + field);
  });
  const settings = () => {
    const [bytes, header, record] = [w.read("a.img"), positionOf(w, 0), positionOf(w, FIRST_LEAF) + 16];
    const spans = [header + 8, ...[8, 16, 32, 40, 56, 64].map((field) => record + field)];
    return spans.map((at) => bytes.toString("hex", at, at + 8));
  };
  const before = settings();
  w.ok("seq 9000 > f; fscp f a.img:/f; fscp f a.img:/g; fssh a.img -c 'chown 0:0 f; chown 5 g'");
  t.deepEqual(settings(), before);
  assertClean(t, w);
});

extTest("usage that was wrong is corrected by the first change", (t) => {
  const w = made(t);
  w.ok("seq 9000 > f; debugfs -wf - a.img", { input: "write f f\nsif f uid 77\nwrite f g" });
  w.ok("fssh a.img -c 'rm g'");
  assertClean(t, w);
});

extTest("[long] a malformed quota file stops a change until it is repaired", (t) => {
  const w = made(t);
  patch(w, 1, (root) => root.writeUInt32LE(900, 4));
  w.refuses(t, "fssh a.img -c 'mkdir d'", /user quota file lacks its block 900.*run fsck/, "a.img");
  w.ok("fsck -y a.img || test $? = 1; fssh a.img -c 'mkdir d'");
  assertClean(t, w);
});

extTest("a wrong list of quota blocks with free entries is not followed", (t) => {
  const w = made(t);
  patch(w, 0, (header) => header.writeUInt32LE(3, 28));
  w.ok("fssh a.img -c 'touch f; chown 300 f'");
  t.deepEqual([...listed(w, "user").keys()], [0, 300]);
  assertClean(t, w);
});

extTest("a new owner is refused if the quota file cannot grow", (t) => {
  const w = made(t);
  const image = openImage(w.path("a.img"), { writable: true });
  image.transaction(() => {
    for (let size = 2 ** 22; size >= 1024; size /= 2) {
      while (image.statfsSync().bfree * 1024 >= size) image.appendFileSync("/f", Buffer.alloc(size, 1));
    }
  });
  image.close();
  w.refuses(t, "fssh a.img -c 'chown 4000000000 f'", /\/f: the image is full/, "a.img");
  assertClean(t, w);
});

extTest(
  "[long] a project is inherited, and files of another project cannot be moved or linked into its directory",
  (t) => {
    const w = made(t);
    w.ok("seq 9000 > f; fssh a.img -c 'mkdir p/d; touch out; ln -s x p/link'; fscp f a.img:/p/d/f");
    t.regex(w.ok("debugfs -R 'stat p/d' a.img"), /Flags: 0x20080000[^]*Project: +7/);
    t.regex(w.ok("debugfs -R 'stat p/d/f' a.img"), /Flags: 0x80000[^]*Project: +7/);
    for (const command of ["mv out p/out", "ln out p/out", "mv out p/d/f"])
      w.refuses(
        t,
        `fssh a.img -c '${command}'`,
        /belongs to project 0, but the directory takes only project 7/,
        "a.img",
      );
    w.ok("fssh a.img -c 'mv p/d/f f; ln f p/back'");
    t.deepEqual(listed(w, "project").get(7), [2048 + 43 * 1024, 0, 0, 4, 0, 0]);
    assertClean(t, w);
  },
);

extTest("[long] orphans are finished before a write, and their usage is released", (t) => {
  const w = made(t);
  w.ok("seq 9000 > f; fscp f a.img:/f; fssh a.img -c 'chown 5:5 f'");
  w.ok("debugfs -wf - a.img", { input: "sif f links_count 0\nunlink f\nssv last_orphan 14" });
  w.ok("fssh a.img -c 'touch g'");
  t.deepEqual(listed(w, "user").get(5), [0, 0, 0, 0, 0, 0]);
  assertClean(t, w);
});

extTest("without the feature, aquota.user is an ordinary file", (t) => {
  const w = made(t, "-t ext4", "");
  w.ok(
    "seq 900 > f; fscp f a.img:/aquota.user; fssh a.img -c 'touch g; chown 5 g'; fscp a.img:/aquota.user - | cmp - f",
  );
  assertClean(t, w);
});

corpusTest("ext-features")("[long] quota files from the tests of e2fsprogs are kept correct", (t) => {
  const w = new Workspace(t);
  for (const name of ["f_quota", "f_quota_extent_opt"]) {
    w.write("a.img", corpusImage(`ext-features/${name}.img`));
    w.ok("fsck -y a.img || test $? = 1; fssh a.img -c 'mkdir new; chown 99999:5 new'");
    t.is(w.run("e2fsck -fn a.img").status, 0, name);
  }
});

mountTest(hasE2fsprogs, isRoot)("[long] a mount keeps the usage correct, and mv copies between projects", (t) => {
  const w = made(t);
  whileMounted(w, () =>
    w.ok(`cd mnt; seq 9000 > f; chown 5:6 f; fallocate -l 100K g; fallocate -p -o 4K -l 8K g; ! ln f p/f 2>&1
      mv f p/f; exec 3<> held; rm held; seq 9000 >&3; exec 3>&-`),
  );
  t.deepEqual(listed(w, "user").get(5), [43 * 1024, 0, 0, 1, 0, 0]);
  t.deepEqual(listed(w, "project").get(7), [44 * 1024, 0, 0, 2, 0, 0]);
  assertClean(t, w);
});
