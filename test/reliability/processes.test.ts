import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { gunzipSync } from "node:zlib";
import test from "ava";
import { checkImage, openImage, resizeImage } from "inodekit";
import { testIf } from "../support/conditions";
import { contentsOf, EVERY } from "../support/images";
import { quickFirst } from "../support/long";
import { makeScatteredImage } from "../support/scattered";
import { ENV, hasProgram, isRoot, pattern, ROOT, snapshot, until, Workspace } from "../support/tools";

const LOCK_KINDS = { "kernel locks": {}, "ticket locks": { INODEKIT_NO_NATIVE: "1" } };
const straceTest = hasProgram("strace") ? test : test.skip;

/** Returns a command line that injects a signal or an error at the nth matching system call. */
function injecting(calls: string, what: string, nth: number, command: string) {
  return `strace -f -o /dev/null -e trace=${calls} -e inject=${calls}:${what}:when=${nth} ${command}`;
}

/** Starts a copy from a pipe, which holds the image until the pipe is closed. */
async function holdImage(w: Workspace, env = {}) {
  const holder = w.start("fscp - a.img:/held", env);
  await until(
    () => w.run("fstruncate --lock-timeout 0 -c -s 0 a.img:/none", { env: { ...ENV, ...env } }).status !== 0,
    "the lock",
  );
  return holder;
}

for (const { name } of EVERY) {
  straceTest(`[long] ${name}: SIGKILL at each write, sync and removal leaves the state before or after`, (t) => {
    const w = new Workspace(t);
    const [old, fresh] = [pattern(9000, 1), pattern(12_000, 2)];
    w.write("old", old);
    w.write("new", fresh);
    w.ok(`mkfs -t ${name} start.img 4M; fscp old start.img:/1`);
    const content = () => {
      const image = openImage(w.path("a.img"));
      const bytes = image.readFileSync("/1");
      image.close();
      return bytes;
    };
    // Starting fsck costs far more than the check, so most formats are checked through the library.
    const assertPassesCheck = () =>
      ["sfsh", "ext4"].includes(name) ? w.ok("fsck a.img") : t.true(checkImage(w.path("a.img")).clean);
    let kills = 0;
    for (const calls of ["pwrite64", "fdatasync", "fsync", "/^unlink"]) {
      for (
        let nth = 1;
        w.run(`cp start.img a.img; ${injecting(calls, "signal=KILL", nth, "fscp new a.img:/1")}`).status !== 0;
        nth++
      ) {
        kills++;
        const killed = w.hash("a.img");
        const seen = content();
        t.true(seen.equals(old) || seen.equals(fresh));
        t.is(w.hash("a.img"), killed, "a reader writes nothing");
        assertPassesCheck();
        w.ok("fscp old a.img:/2");
        assertPassesCheck();
        t.true(content().equals(seen));
        t.deepEqual(w.names(), ["a.img", "new", "old", "start.img"]);
      }
    }
    t.true(kills >= 8);
    t.log(`${kills} kills`);
  });
}

for (const size of [700, 4500]) {
  testIf("strace", "mke2fs")(
    `[long] SIGKILL during a resize to ${size}K leaves the state before or after, and it can be run again`,
    (t) => {
      const w = new Workspace(t);
      const files = makeScatteredImage(w, "ext4");
      const [path, sizes] = [w.path("a.img"), new Set<number>()];
      const isWhole = () => {
        const image = openImage(path);
        const isKept = isDeepStrictEqual(contentsOf(image), files);
        sizes.add(image.statfsSync().blocks);
        image.close();
        return isKept && checkImage(path).clean;
      };
      for (const calls of ["pwrite64", "fdatasync", "fsync", "ftruncate", "/^unlink"]) {
        const killedAt = (nth: number) =>
          w.run(`cp start.img a.img; ${injecting(calls, "signal=KILL", nth, `fsresize a.img ${size}K`)}`).status !== 0;
        // There are many writes, and the simulated power cuts try each of them.
        for (let nth = 1; killedAt(nth); nth += calls === "pwrite64" ? Math.ceil(nth / 2) : 1) {
          t.true(isWhole(), `${calls} ${nth}`);
          resizeImage(path, size * 1024);
          t.true(isWhole() && statSync(path).size === size * 1024);
          t.deepEqual(w.names(), ["a.img", "start.img"]);
        }
      }
      t.is(sizes.size, 2);
    },
  );
}

straceTest("the journal of a different image is never applied, and a partly written journal is discarded", (t) => {
  const w = new Workspace(t);
  w.ok("echo 1 > x; mkfs a.img 1M; mkfs -t sfsh other.img 1M; fscp x other.img:/other; cp a.img clean.img");
  w.run(injecting("/^unlink", "signal=KILL", 1, "fscp x a.img:/"));
  w.ok("cp a.img-journal saved; cp other.img a.img");
  t.like(w.run("fsls a.img"), { status: 0, stdout: "other\n" });
  t.regex(w.run("fsls a.img").stderr, /a.img-journal .* not applied; delete it/);
  w.refuses(t, "fscp x a.img:/", /a.img-journal .* not applied; delete it/, "a.img");
  w.ok("mkfs -F a.img 1M; test ! -e a.img-journal");
  w.ok("cp clean.img a.img; head -c -9 saved > a.img-journal; fsck a.img; fscp x a.img:/; test ! -e a.img-journal");
});

test("a journal written by a released version is still recovered", (t) => {
  const w = new Workspace(t);
  for (const name of ["crashed.img", "crashed.img-journal"])
    w.write(name, gunzipSync(readFileSync(join(ROOT, "fixtures", "journal", `${name}.gz`))));
  t.is(w.ok("cp crashed.img bare.img; fscp crashed.img:/state bare.img:/state -"), "before\nafter\n");
  t.is(w.ok("fssh crashed.img -c 'touch x; cat state'; fsck -q crashed.img"), "before\n");
  t.deepEqual(w.names(), ["bare.img", "crashed.img"]);
});

for (const [[kind, env], long] of quickFirst(Object.entries(LOCK_KINDS))) {
  test.serial(
    `${long}${kind}: twenty writers at once all succeed, and readers among them see no partial commit`,
    async (t) => {
      const w = new Workspace(t);
      for (let index = 0; index < 20; index++) w.write(`in/${index}`, pattern(50_000, index));
      w.ok("mkfs a.img 8M");
      const commands = w
        .names("in")
        .flatMap((name, index) => [`fscp in/${name} a.img:/`, ...(index % 2 ? ["fsck a.img"] : [])]);
      for (const { status, stderr } of await Promise.all(commands.map((command) => w.start(command, env).done)))
        t.is(status, 0, stderr);
      w.ok("fsck a.img; fscp -r a.img:/ out");
      t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));
      t.deepEqual(w.names(), ["a.img", "in", "out"]);
    },
  );

  test.serial(`[long] ${kind}: a long wait is announced and limited, and a killed holder leaves no lock`, async (t) => {
    const w = new Workspace(t);
    w.ok("mkfs a.img 1M; echo x > x");
    const holder = await holdImage(w, env);
    const { status, stderr } = await w.start("fscp --lock-timeout 3 x a.img:/", env).done;
    t.is(status, 1);
    t.regex(stderr, /waiting up to 3 s for another writer.*\n.*is locked.*--lock-timeout\n$/);
    t.is((await w.start("fsck a.img", env).done).status, 0);
    holder.child.kill("SIGKILL");
    await holder.done;
    t.is((await w.start("fscp --lock-timeout 0 x a.img:/", env).done).status, 0);
    t.deepEqual(w.names(), ["a.img", "x"]);
  });
}

test("[long] one image can be both ends of a pipe, and two images can be copied crosswise", (t) => {
  const w = new Workspace(t);
  w.write("big", pattern(2 ** 21));
  w.ok("mkfs a.img 64M; mkfs b.img 64M; fscp big a.img:/; fscp big b.img:/; fscp a.img:/big - | fscp - a.img:/copy");
  w.ok("for n in 1 2 3; do fscp a.img:/big b.img:/$n & fscp b.img:/big a.img:/$n; wait $!; done; fsck a.img b.img");
  t.true(w.run("fscp a.img:/copy - | cmp - big").status === 0);
});

test("the library does not wait for a lock that its own program holds", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs a.img 1M");
  const [reader, writer] = [openImage(w.path("a.img")), openImage(w.path("a.img"), { writable: true })];
  t.throws(() => writer.mkdirSync("/d"), { code: "EBUSY", message: /same program/ });
  t.throws(() => reader.mkdirSync("/d"), { code: "EROFS" });
  reader.close();
  writer.mkdirSync("/d");
  writer.close();
  t.is(w.ok("fsls a.img"), "d\n");
});

test.serial("[long] Ctrl-C leaves the earlier state, and no temporary file", async (t) => {
  const w = new Workspace(t);
  w.ok("mkdir in; head -c 400M /dev/zero > in/big; mkfs a.img 900M; fscp in/big a.img:/");
  const isWritingBeside = () => w.names().some((name) => name.includes("partial"));
  const stamp = () => statSync(w.path("a.img")).mtimeMs;
  const before = stamp();
  const cases = {
    "fscp a.img:/big out": isWritingBeside,
    "mkfs -d in b.img": isWritingBeside,
    "fscp in/big a.img:/more": () => stamp() !== before,
  };
  for (const [command, isUnderWay] of Object.entries(cases)) {
    const { child, done } = w.start(command);
    await until(isUnderWay, command);
    t.false(existsSync(w.path("out")));
    child.kill("SIGINT");
    t.is((await done).signal, "SIGINT", command);
    t.deepEqual(w.names(), ["a.img", "in"]);
  }
  const holder = await holdImage(w);
  holder.child.kill("SIGINT");
  t.is((await holder.done).signal, "SIGINT");
  t.is(w.ok("fsck -q a.img; fsls a.img"), "big\n");
});

(isRoot ? test.serial : test.serial.skip)(
  "[long] a full host disk leaves the earlier state, and no temporary file",
  (t) => {
    const w = new Workspace(t);
    w.write("big", pattern(3 * 2 ** 20));
    w.ok("mkdir mnt; mount -t tmpfs -o size=1M inodekit-test mnt; mkfs b.img 8M; fscp big b.img:/");
    w.ok("mkfs -N 128 mnt/a.img 64M; echo kept | fscp - mnt/a.img:/f");
    for (const command of ["fscp b.img:/big mnt/out", "mkfs -d b.img mnt/c.img", "fscp big mnt/a.img:/f"]) {
      w.refuses(t, command, /host disk is full/);
      t.deepEqual(w.names("mnt"), ["a.img"]);
    }
    t.is(w.ok("fsck -q mnt/a.img; fscp mnt/a.img:/f -"), "kept\n");
  },
);

(isRoot && hasProgram("mke2fs") ? test.serial : test.serial.skip)(
  "a resize on a full host disk leaves the earlier state, and works once there is room",
  (t) => {
    const w = new Workspace(t);
    makeScatteredImage(w, "ext4");
    w.ok("mkdir mnt; mount -t tmpfs -o size=3M inodekit-test mnt; fscp -r start.img:/ files");
    for (const size of ["700K", "4500K"]) {
      let failures = 0;
      for (let room = 0; ; room = 2 * room + 8, failures++) {
        w.ok(
          `rm -f mnt/*; cp --sparse=always start.img mnt/a.img; ! cat /dev/zero > mnt/filler; truncate -s -${room}K mnt/filler`,
        );
        const { status, stderr } = w.run(`fsresize mnt/a.img ${size}`);
        w.ok("e2fsck -fn mnt/a.img; fsck --expect files mnt/a.img");
        t.deepEqual(w.names("mnt"), ["a.img", "filler"]);
        if (status === 0) break;
        t.regex(stderr, /^[^\n]*host disk is full[^\n]*\n$/);
        t.is(statSync(w.path("mnt/a.img")).size, statSync(w.path("start.img")).size);
      }
      t.true(failures > 1);
    }
  },
);

test.serial("[long] a file larger than the overlay can be replaced on a full image", (t) => {
  const w = new Workspace(t);
  w.write("in/f", pattern(40 * 2 ** 20, 1));
  w.write("f", pattern(40 * 2 ** 20, 2));
  t.is(w.json("mkfs --json -d in a.img").freeBlocks, 0);
  w.ok("fscp f a.img:/; fsck a.img; fscp a.img:/f - | cmp - f");
});
