import fs from "node:fs";
import test from "ava";
import { sfshSample } from "../support/damage";
import { assertBothClean, hasKernel, inKernel } from "../support/ext";
import { quickFirst } from "../support/long";
import { isMounted, mountTest, whileMounted } from "../support/mounts";
import { ENV, pattern, until, Workspace } from "../support/tools";

async function inForeground(w: Workspace) {
  const mount = w.start("fsmount -f a.img mnt");
  await until(() => isMounted(w), "the mount");
  return mount;
}

mountTest()("EdFS gives the errors that its course expects, and a failure leaves no trace", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t edfs a.img 1M");
  const at = (name: string) => w.path(`mnt/${name}`);
  whileMounted(w, () => {
    fs.mkdirSync(at("d"));
    for (let index = 0; index < 16; index++) fs.writeFileSync(at(`d/${index}`), "kept");
    const before = fs.statfsSync(at(""));
    const failures = {
      ENOSPC: [() => fs.mkdirSync(at("d/more"))],
      EINVAL: [
        () => fs.mkdirSync(at("a_b")),
        () => fs.writeFileSync(at("n".repeat(60)), ""),
        () => fs.renameSync(at("d/0"), at("a-b")),
      ],
      EFBIG: [() => fs.truncateSync(at("d/0"), 262_145), () => fs.appendFileSync(at("d/0"), pattern(262_144))],
      ENOENT: [() => fs.statSync(at("absent"))],
      ENOTDIR: [() => fs.rmdirSync(at("d/0"))],
      EISDIR: [() => fs.unlinkSync(at("d"))],
      ENOTEMPTY: [() => fs.rmdirSync(at("d"))],
      EEXIST: [() => fs.mkdirSync(at("d"))],
      EPERM: [() => fs.linkSync(at("d/0"), at("l")), () => fs.symlinkSync("x", at("s"))],
    };
    for (const [code, calls] of Object.entries(failures))
      for (const call of calls) t.throws(call, { code }, String(call));
    // The kernel splits a long write into pieces, and the pieces before the limit remain written.
    fs.truncateSync(at("d/0"), 4);
    t.deepEqual(fs.statfsSync(at("")), before);
  });
  t.is(w.ok("fsls a.img; fscp a.img:/d/0 a.img:/d/15 -"), "d\nkeptkept");
});

mountTest()(
  "a file unlinked or replaced while open exists until it is closed, and SIGKILL leaves a clean image and no dead mount",
  async (t) => {
    const w = new Workspace(t);
    w.ok("mkfs a.img 8M; mkdir mnt");
    const { child, done } = await inForeground(w);
    const [unlinked, replaced] = ["a", "b"].map((name) => fs.openSync(w.path(`mnt/${name}`), "w+"));
    fs.writeSync(unlinked, "first ");
    fs.writeSync(replaced, "old");
    w.ok("rm mnt/a; echo new > mnt/c; mv mnt/c mnt/b");
    fs.writeSync(unlinked, "second");
    t.like(fs.fstatSync(unlinked), { nlink: 0, size: 12 });
    t.is(
      w.ok(
        `dd if=/proc/${process.pid}/fd/${unlinked} iflag=direct status=none; cat /proc/${process.pid}/fd/${replaced}; ls -A mnt`,
      ),
      "first secondoldb\n",
    );
    fs.closeSync(replaced);
    w.ok("sync mnt/b");
    child.kill("SIGKILL");
    await done;
    await until(() => !isMounted(w), "the dead mount to disappear");
    fs.closeSync(unlinked);
    t.is(w.ok("fsck -q a.img; fsls a.img; fscp a.img:/b -"), "b\nnew\n");
  },
);

for (const [signal, long] of quickFirst(["SIGINT", "SIGTERM"] as const)) {
  mountTest()(`${long}${signal} commits and unmounts`, async (t) => {
    const w = new Workspace(t);
    w.ok("mkfs a.img 1M; mkdir mnt");
    const { child, done } = await inForeground(w);
    w.ok("echo kept > mnt/f");
    child.kill(signal);
    t.like(await done, { status: 0, stderr: "" });
    t.false(isMounted(w));
    t.is(w.ok("fscp a.img:/f -"), "kept\n");
  });
}

mountTest()("a mount commits by itself, and locks out other writers", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs a.img 1M");
  whileMounted(w, () => {
    t.is(w.ok("echo unsynced > mnt/f; fscp a.img:/f -"), "unsynced\n");
    w.refuses(t, "fssh --lock-timeout 0 a.img -c 'rm f'", /is locked/, "a.img");
    w.refuses(t, "mkfs --lock-timeout 0 -F a.img 1M", /is locked/, "a.img");
    w.refuses(t, "mkdir two; fsmount --lock-timeout 0 a.img two", /is locked/);
  });
  whileMounted(w, () => t.regex(w.run("touch mnt/g").stderr, /Read-only/), "-o ro");
});

mountTest()("[long] sfsh counts its mounts, and fsck warns when a check is due", (t) => {
  const w = new Workspace(t);
  const { bytes } = sfshSample({ checksums: false });
  bytes.writeUInt32LE(2, 56);
  w.write("a.img", bytes);
  for (const expected of [[], ["check-due"]]) {
    whileMounted(w, () => {});
    t.deepEqual(
      w.json("fsck --json a.img").findings.map((finding) => finding.code),
      expected,
    );
  }
  t.true(Math.abs(w.json("dumpfs --json a.img").superblock.last_mount_time - Date.now() / 1000) < 600);
  t.is(w.ok("fsck -y a.img > /dev/null; fsck a.img"), "a.img: clean (sfsh)\n");
});

for (const [behaviour, afterwards] of [
  [1, /^$/],
  [2, /Read-only/],
] as const) {
  mountTest()(`[long] sfsh error behaviour ${behaviour} is honoured, and the error is recorded`, (t) => {
    const w = new Workspace(t);
    const { bytes, inode } = sfshSample({ checksums: false });
    bytes.writeUInt16LE(behaviour, 62);
    bytes.writeUInt32LE(1e6, inode("/other") + 52);
    w.write("a.img", bytes);
    t.regex(w.run("mkdir mnt; fsmount a.img mnt").stderr, /points at block 1000000.*run fsck/);
    t.regex(w.run("cat mnt/other").stderr, /Input\/output error/);
    t.regex(w.run("cat mnt/a/small; touch mnt/new").stderr, afterwards);
    t.regex(w.run("fusermount3 -u mnt; fsck a.img").stdout, /warning errors-recorded/);
  });
}

mountTest()("[long] --trace logs each operation with its result and the blocks that it changed", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t edfs a.img 1M");
  whileMounted(
    w,
    () => w.run("mkdir mnt/d; echo hello > mnt/d/f; mv mnt/d/f mnt/g; rmdir mnt/d; mkdir mnt/_"),
    "--trace trace",
  );
  const lines = w
    .read("trace")
    .toString()
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const [data] = w.json("dumpfs --json --inode /g a.img").inode.tree;
  const changes = lines.filter(({ operation }) => ["mkdir", "write", "rename", "rmdir"].includes(operation));
  t.like(changes, [
    { operation: "mkdir", path: "/d", result: "ok" },
    { operation: "write", path: "/d/f", arguments: { offset: 0, size: 6 }, result: 6, blocks: [2, 3, data.start] },
    { operation: "rename", path: "/d/f", arguments: { to: "/g" } },
    { operation: "rmdir", path: "/d" },
    { operation: "mkdir", path: "/_", result: "EINVAL", blocks: [] },
  ]);
  t.false(Number.isNaN(Date.parse(lines[0].time)));
});

mountTest()("an invalid mount request is refused in one line", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs a.img 1M; mkdir mnt; seq 5000 > text");
  w.refuses(t, "fsmount a.img absent", /absent: no such file/);
  w.refuses(t, "fsmount a.img text", /not a directory/);
  w.refuses(t, "fsmount text mnt", /not an image/);
  w.refuses(t, "fsmount a.img .", /contains the image/);
  w.refuses(t, "fsmount -o bogus a.img mnt", /unknown mount option/);
  w.refuses(t, "fsmount --trace a.img a.img mnt", /would be overwritten/, "a.img");
});

test("without koffi, fsmount says what to install", (t) => {
  const { status, stderr } = new Workspace(t).run("mkfs -q a.img 1M; mkdir mnt; fsmount a.img mnt", {
    env: { ...ENV, INODEKIT_NO_NATIVE: "1" },
  });
  t.is(status, 1);
  t.regex(stderr, /^fsmount: .*npm install koffi.*\n$/);
});

mountTest(hasKernel)("[long] extended attributes on ext are served, and cp -a keeps them with the mode", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t ext4 a.img 8M; echo x > f; setfattr -n user.a -v one f; setfattr -n user.gone f; chmod 741 f");
  whileMounted(w, () => {
    w.ok(`cp -a f mnt; setfattr -n user.b -v ${"v".repeat(700)} mnt/f; setfattr -x user.gone mnt/f`);
    t.regex(w.run("getfattr -n user.gone mnt/f").stderr, /No such attribute/);
    t.regex(w.run(`setfattr -n user.c -v ${"v".repeat(3000)} mnt/f`).stderr, /No space/);
    t.regex(w.ok("getfattr -d mnt/f"), /user.a="one"\nuser.b="v{700}"\n\n$/);
  });
  assertBothClean(t, w);
  t.regex(inKernel(w, "stat -c %a f; getfattr -d f", "ro"), /^741\n.*\nuser.a="one"\nuser.b="v{700}"\n\n$/);
});

mountTest()("a file or directory that is removed while open remains usable, within the image's limits", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs a.img 1M");
  whileMounted(w, () => {
    fs.mkdirSync(w.path("mnt/d"));
    const [directory, file] = [fs.openSync(w.path("mnt/d"), "r"), fs.openSync(w.path("mnt/f"), "w")];
    w.ok("rm -r mnt/d mnt/f");
    t.is(fs.fstatSync(directory).nlink, 0);
    t.throws(() => fs.writeFileSync(file, pattern(3_000_000)), { code: "ENOSPC" });
    for (const fd of [directory, file]) fs.closeSync(fd);
    t.regex(w.run(`echo x | dd of=mnt/far bs=1 seek=${2n ** 62n} conv=notrunc`).stderr, /File too large/);
  });
});
