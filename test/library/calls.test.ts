import test from "ava";
import {
  buildImage,
  checkImage,
  copyFiles,
  createImage,
  diffImages,
  InodekitError,
  inspectImage,
  listFiles,
  openImage,
  repairImage,
  truncateFiles,
  undoRepair,
} from "inodekit";
import { extTest } from "../support/ext";
import { assertClean, contentsOf, EVERY, newImage } from "../support/images";
import { FIXTURE_TREE, pattern, snapshot, Workspace } from "../support/tools";

/** Creates an EdFS image of the fixture tree, and clears the first entry of its root directory. */
function damaged(w: Workspace) {
  const path = w.path("a.img");
  buildImage({ path, format: "edfs", from: FIXTURE_TREE, size: 2 ** 20 });
  const [slot] = inspectImage(path, { views: { inode: "/" } }).inode!.slots;
  w.write("a.img", w.read("a.img").fill(0, slot.block * 512, slot.block * 512 + 4));
  return path;
}

test("each call returns what its tool prints with --json", (t) => {
  const w = new Workspace(t);
  const [a, b, table] = [w.path("a.img"), w.path("b.img"), w.path("table")];
  w.write("table", "/dev/tty c 666 0 0 5 0");
  const options = {
    format: "ext4",
    from: FIXTURE_TREE,
    blockSize: 2048,
    inodes: 99,
    extra: { percent: 50 },
    owner: { uid: 7 },
    deviceTables: [table],
    label: "x",
    reserve: 1,
    features: ["^flex_bg"],
  };
  t.deepEqual(
    buildImage({ ...options, path: a }),
    w.json(
      `mkfs --json -F -t ext4 -d ${FIXTURE_TREE} -b 2k -N 99 --extra 50% --owner 7 -D table -L x -m 1 -O ^flex_bg ${a}`,
    ),
  );
  w.ok("cp a.img b.img; fssh b.img -c 'mv /hello.txt /docs; ln -s x /l'");
  t.deepEqual(listFiles(b, { recursive: true }), w.json(`fsls -R --json ${b}`));
  t.deepEqual(inspectImage(a), w.json(`dumpfs --json ${a}`));
  t.deepEqual(
    inspectImage(a, { views: { inodes: true, inode: "/docs", bitmap: true, block: 1, at: 1080, map: true } }),
    w.json(`dumpfs --json --inodes --inode /docs --bitmap --block 1 --at 1080 --map ${a}`),
  );
  t.deepEqual(diffImages(a, b), w.json(`dumpfs --json --diff ${a} ${b}`));
  w.ok("rm a.img");
  t.deepEqual({ image: damaged(w), ...repairImage(a, { dryRun: true }) }, w.json(`fsck --json --dry-run ${a}`));
});

test("a tree is unchanged after copying through the host, an image, a tar, a buffer and a partition", (t) => {
  const w = new Workspace(t);
  const memory = createImage({ format: "ext2", size: 2 ** 21 });
  t.deepEqual(copyFiles(`${FIXTURE_TREE}/.`, { image: memory }, { recursive: true }), {
    missed: [],
    notes: [],
    numbers: [],
  });
  memory.rmdirSync("/lost+found");
  const pieces: Buffer[] = [];
  copyFiles({ image: memory.buffer! }, { tar: (bytes) => pieces.push(Buffer.from(bytes)) });
  w.write("a.tar", Buffer.concat(pieces));
  w.write("disk.img", Buffer.alloc(2 ** 21));
  createImage({ path: w.path("disk.img"), offset: 2 ** 20 }).close();
  copyFiles({ tar: w.path("a.tar") }, { image: w.path("disk.img") }, { offset: 2 ** 20 });
  w.ok("mkdir out tar; tar xf a.tar -C tar");
  copyFiles({ image: w.path("disk.img"), path: "/*", wildcards: true }, w.path("out"), {
    offset: 2 ** 20,
    recursive: true,
  });
  for (const copy of ["tar", "out"]) t.deepEqual(snapshot(w.path(copy)), snapshot(FIXTURE_TREE));
  t.throws(() => copyFiles({ image: memory, path: "/*" }, w.path("out")), { code: "ENOENT" });
});

test("calls on an open image belong to its transaction, and obstacles are listed", (t) => {
  const w = new Workspace(t);
  const image = createImage({ format: "edfs", size: 2 ** 20 });
  const attempt = () => {
    copyFiles(`${FIXTURE_TREE}/hello.txt`, { image });
    truncateFiles([{ image, path: "/hello.txt" }], (size) => Math.min(size, 3));
    t.like(listFiles(image), [{ path: "/hello.txt", size: 3 }]);
    t.true(checkImage(image).clean);
    throw new Error("undone");
  };
  t.throws(() => image.transaction(attempt), { message: "undone" });
  t.deepEqual(contentsOf(image), {});
  w.ok("touch a_ b_");
  const error: any = t.throws(() => copyFiles([w.path("a_"), w.path("b_")], { image }));
  t.deepEqual(
    error.details.map(({ code }) => code),
    ["EINVAL", "EINVAL"],
  );
});

test("salvage names what it missed, and a repair can be undone", (t) => {
  const w = new Workspace(t);
  const path = damaged(w);
  const before = w.hash("a.img");
  t.regex(copyFiles({ image: path }, w.path("out"), { salvage: true }).missed.join(), /had no path/);
  t.deepEqual(
    Object.values(snapshot(w.path("out")))
      .filter((each) => each !== "directory")
      .toSorted(),
    Object.values(snapshot(FIXTURE_TREE))
      .filter((each) => each !== "directory")
      .toSorted(),
  );
  t.like(repairImage(path, { undoFile: w.path("undo") }), { clean: true, found: [{ code: "inode-orphaned" }] });
  t.not(w.hash("a.img"), before);
  undoRepair(path, w.path("undo"));
  t.is(w.hash("a.img"), before);
});

test("[long] long calls report their progress, and can be aborted at any report without leaving a change", (t) => {
  const w = new Workspace(t);
  const [broken, big, other] = [damaged(w), w.path("big.img"), w.path("other.img")];
  w.write("in/f", pattern(3 * 2 ** 20));
  for (const path of [big, other]) buildImage({ path, size: 2 ** 23, from: w.path("in") });
  const calls = {
    build: (options) => buildImage({ path: w.path("new.img"), from: w.path("in"), ...options }),
    copyIn: (options) => copyFiles(w.path("in/f"), { image: big, path: "/g" }, options),
    copyOut: (options) => copyFiles({ image: big }, w.path("out"), { recursive: true, ...options }),
    tar: (options) => copyFiles({ image: big }, { tar: w.path("out.tar") }, options),
    check: (options) => checkImage(big, options),
    diff: (options) => diffImages(big, other, options),
    repair: (options) => repairImage(broken, { undoFile: w.path("undo"), ...options }),
  };
  for (const [name, call] of Object.entries(calls)) {
    const before = snapshot(w.directory);
    for (let allowed = 0; ; allowed++) {
      const stopper = new AbortController();
      const reports: any[] = [];
      const onProgress = (progress) => reports.push(progress) > allowed && stopper.abort(new Error("enough"));
      try {
        call({ onProgress, signal: stopper.signal });
      } catch (error: any) {
        t.is(error.message, "enough", name);
        t.deepEqual(snapshot(w.directory), before, name);
        continue;
      }
      t.true(
        allowed > 2 && reports.every(({ done, total }) => done <= total) && reports.some(({ done }) => done > 0),
        name,
      );
      break;
    }
  }
});

test("stats count the blocks that a file uses, and entries record their parent directory", (t) => {
  for (const geometry of EVERY) {
    const image = newImage(geometry);
    image.writeFileSync("/1", "");
    const before = image.statfsSync().bfree;
    image.writeFileSync("/1", pattern(14 * geometry.blockSize));
    t.is(image.statSync("/1").blocks * 512, (before - image.statfsSync().bfree) * geometry.blockSize, geometry.name);
  }
  const image = createImage({ size: 2 ** 20 });
  image.mkdirSync("/a/b/c", { recursive: true });
  const entries = image.readdirSync("a", { withFileTypes: true, recursive: true });
  t.deepEqual(
    entries.map(({ parentPath, name }) => [parentPath, name]),
    [
      ["a", "b"],
      ["a/b", "c"],
    ],
  );
  t.deepEqual([image.globSync("/a/*/c"), image.globSync("/x*")], [["/a/b/c"], []]);
});

extTest("extended attributes are set, read, listed and removed, as debugfs sees them", (t) => {
  const w = new Workspace(t);
  const image = createImage({ path: w.path("a.img"), format: "ext4", size: 2 ** 21 });
  image.writeFileSync("/f", "");
  image.symlinkSync("f", "/l");
  for (const name of ["user.b", "user.a", "user.gone"]) image.setAttributeSync("/l", name, name);
  image.setAttributeSync("/l", "trusted.own", Uint8Array.of(65), { followSymlinks: false });
  image.removeAttributeSync("/f", "user.gone");
  t.throws(() => image.getAttributeSync("/f", "user.gone"), { code: "ENODATA" });
  t.throws(() => image.setAttributeSync("/f", "plain", ""), { code: "ENOTSUP" });
  image.close();
  t.regex(
    w.ok("e2fsck -fn a.img; debugfs -R 'ea_list /f' a.img; debugfs -R 'ea_list /l' a.img"),
    /"user.a"\n.*"user.b"\n.*\n.*trusted.own.*"A"/,
  );
  const copy = openImage(w.read("a.img"));
  t.deepEqual(
    [copy.listAttributesSync("/l"), String(copy.getAttributeSync("/l", "user.b"))],
    [["user.a", "user.b"], "user.b"],
  );
});

test("a callback that receives the bytes of a copy may keep the buffers", (t) => {
  const image = createImage({ size: 2 ** 23 });
  image.writeFileSync("/big", pattern(3_000_000));
  const pieces: Buffer[] = [];
  copyFiles({ image, path: "/big" }, (bytes) => pieces.push(bytes));
  t.true(Buffer.concat(pieces).equals(pattern(3_000_000)));
});

test("a misspelt option, or one of the wrong kind, is refused before anything changes", (t) => {
  const w = new Workspace(t);
  const path = damaged(w);
  const before = w.hash("a.img");
  t.throws(() => repairImage(path, { dryrun: true } as any), { code: "EINVAL", message: /write dryRun/ });
  t.is(w.hash("a.img"), before);
  for (const slip of [{ fromat: "ext4" }, { owner: "7:7" }, { force: "false" }, { extra: 100 }, { features: "^x" }])
    t.throws(() => createImage({ size: 2 ** 20, ...slip } as any), { code: "EINVAL", message: /option/ });
  const image = createImage({ size: 2 ** 20 });
  image.mkdirSync("/a/b", { recursive: true, mode: 0o6755 });
  t.throws(() => image.rmSync("/a", { recursive: "false" } as any), { code: "EINVAL" });
  t.is(image.statSync("/a/b").mode & 0o7777, 0o755);
});

test("an error from a progress callback is rethrown unchanged, and is never mistaken for damage", (t) => {
  const w = new Workspace(t);
  const path = damaged(w);
  for (const error of [new InodekitError("damage", "EIO", "of another image"), t.throws(() => w.read("absent"))]) {
    const onProgress = () => {
      throw error;
    };
    for (const call of [checkImage, repairImage]) t.throws(() => call(path, { onProgress }), { is: error });
  }
});

test("an open image in memory sees what another call wrote to its buffer", (t) => {
  const image = createImage({ format: "ext4", size: 2 ** 23 });
  image.writeFileSync("/a", "a");
  copyFiles(`${FIXTURE_TREE}/hello.txt`, { image: image.buffer!, path: "/b" });
  image.writeFileSync("/c", "c");
  t.deepEqual(image.readdirSync("/"), ["a", "b", "c", "lost+found"]);
  assertClean(t, image);
});
