import test from "ava";
import { assertClean, GEOMETRIES, newImage, storedId } from "../support/images";
import { pattern } from "../support/tools";

for (const geometry of GEOMETRIES.filter(({ hasNames }) => hasNames)) {
  const { long, title, blockSize, maxNameBytes, maxDirectoryEntries, nameAlphabet, hardLinks, owners, holes } =
    geometry;

  test(`${long}${title}: the longest name works, and a longer or ill-formed one is refused`, (t) => {
    const image = newImage(geometry);
    const longest = "n".repeat(maxNameBytes);
    image.writeFileSync(longest, "x");
    t.true(image.readdirSync("/").includes(longest));
    t.throws(() => image.writeFileSync(`${longest}n`, "x"), { code: nameAlphabet ? "EINVAL" : "ENAMETOOLONG" });
    t.throws(() => image.writeFileSync("a\0b", "x"), { code: "EINVAL" });
    const notUtf8 = Buffer.from([0x61, 0xff, 0xc3, 0xa9]);
    if (nameAlphabet) t.throws(() => image.writeFileSync(notUtf8, "x"), { code: "EINVAL" });
    else {
      image.writeFileSync(notUtf8, "bytes");
      t.true(image.readdirSync("/").includes("a\udcffé"));
      t.is(image.readFileSync("a\udcffé", "utf8"), "bytes");
    }
    assertClean(t, image);
  });

  test(`${long}${title}: a directory grows to its limit, reuses its gaps, and frees everything`, (t) => {
    const count = Math.min(maxDirectoryEntries ?? 600, 2100);
    const image = newImage(geometry, 3000, count + 20);
    image.writeFileSync("/first", "");
    const empty = image.statfsSync();
    const names = Array.from({ length: count }, (_, index) =>
      `file ${index}`.padEnd(Math.min(maxNameBytes, 8 + (index % 40)), "x"),
    );
    image.transaction(() => {
      image.mkdirSync("/d");
      for (const name of names) image.writeFileSync(`/d/${name}`, "");
    });
    t.deepEqual(image.readdirSync("/d"), names.toSorted());
    if (count === maxDirectoryEntries) t.throws(() => image.writeFileSync("/d/more", ""), { code: "ENOSPC" });
    assertClean(t, image);

    const full = image.statfsSync();
    for (const name of names.slice(1, 9)) image.unlinkSync(`/d/${name}`);
    for (const name of names.slice(1, 9)) image.writeFileSync(`/d/${name}`, "");
    t.deepEqual(image.statfsSync(), full);
    image.rmSync("/d", { recursive: true });
    t.deepEqual(image.statfsSync(), empty);
    assertClean(t, image);
  });

  test(`${long}${title}: paths and namespace calls fail as POSIX says`, (t) => {
    const image = newImage(geometry);
    image.mkdirSync("/a/b/c", { recursive: true });
    image.writeFileSync("/a/f", "f");
    t.is(image.readFileSync("//a/./b/../../../a//f", "utf8"), "f");
    const failures = {
      ENOENT: [() => image.statSync("/a/x/.."), () => image.mkdirSync("/x/y"), () => image.unlinkSync("/x")],
      ENOTDIR: [
        () => image.statSync("/a/f/"),
        () => image.statSync("/a/f/.."),
        () => image.rmdirSync("/a/f"),
        () => image.renameSync("/a/b", "/a/f"),
      ],
      EISDIR: [
        () => image.readFileSync("/a"),
        () => image.unlinkSync("/a"),
        () => image.renameSync("/a/f", "/a/b"),
        () => image.writeFileSync("/new/", ""),
      ],
      EEXIST: [
        () => image.mkdirSync("/a"),
        () => image.mkdirSync("/"),
        () => image.mkdirSync("/a/f", { recursive: true }),
      ],
      ENOTEMPTY: [() => image.rmdirSync("/a"), () => image.renameSync("/a/b/c", "/a")],
      EINVAL: [() => image.renameSync("/a", "/a/b/inside"), () => image.rmdirSync("/a/b/c/.")],
      EBUSY: [() => image.rmSync("/", { recursive: true })],
    };
    for (const [code, calls] of Object.entries(failures))
      for (const call of calls) t.throws(call, { code }, String(call));
    image.renameSync("/a/b", "/moved");
    t.is(image.realpathSync("/moved/c/../.."), "/");
    assertClean(t, image);
  });

  test(`${long}${title}: links, owners and holes are kept, or refused or dropped where the format has none`, (t) => {
    const image = newImage(geometry);
    image.writeFileSync("/f", pattern(2 * blockSize));
    if (hardLinks) {
      image.linkSync("/f", "/g");
      t.is(image.statSync("/f").nlink, 2);
      image.unlinkSync("/f");
      t.true(image.readFileSync("/g").equals(pattern(2 * blockSize)));
      image.renameSync("/g", "/f");
    } else t.throws(() => image.linkSync("/f", "/g"), { code: "EPERM", message: /has no hard links/ });

    if (geometry.types.includes("symlink")) {
      for (const length of [1, 59, 60, 61, geometry.name === "xv6-lab" ? 127 : 1000]) {
        image.symlinkSync("t".repeat(length), `/link${length}`);
        t.is(image.readlinkSync(`/link${length}`), "t".repeat(length));
      }
      image.symlinkSync("loop", "/loop");
      t.throws(() => image.statSync("/loop"), { code: "ELOOP" });
    } else t.throws(() => image.symlinkSync("f", "/s"), { code: "EPERM", message: /has no symlinks/ });

    image.chownSync("/f", 70_000, 4_000_000_000);
    image.chmodSync("/f", 0o4751);
    image.utimesSync("/f", 5, 2_208_988_800);
    t.like(
      image.statSync("/f"),
      owners
        ? { uid: storedId(geometry.name, 70_000), gid: storedId(geometry.name, 4_000_000_000, 1), mode: 0o104751 }
        : { uid: 0, mode: 0o100644 },
    );
    t.is(image.statSync("/f").mtimeMs, geometry.times ? 2_208_988_800_000 : 0);

    const free = image.statfsSync().bfree;
    image.truncateSync("/f", 4 * blockSize);
    t.is(image.statfsSync().bfree === free, holes);
    assertClean(t, image);
  });
}
