import test from "ava";
import { openImage } from "inodekit";
import { assertClean, GEOMETRIES, newImage } from "../support/images";
import { pattern } from "../support/tools";

// Files are named by number, which every format allows.
for (const geometry of GEOMETRIES) {
  const { long, title, blockSize, boundaries, maxFileSize, holes } = geometry;
  const sizes = boundaries.flatMap((block) => [-1, 0, 1].map((delta) => block * blockSize + delta));
  const source = () => pattern(Math.max(...sizes) + blockSize);
  const roomy = () => newImage(geometry, Math.max(...boundaries) + 3000);

  test(`${long}${title}: a file at each pointer boundary reads back, and frees all its blocks when removed`, (t) => {
    const image = roomy();
    const data = source();
    image.writeFileSync("/1", "keeps the directory's block");
    const empty = image.statfsSync();
    for (const size of [0, 1, ...sizes]) {
      image.writeFileSync("/2", data.subarray(0, size));
      t.true(openImage(image.buffer!).readFileSync("/2").equals(data.subarray(0, size)), `${size} bytes`);
      assertClean(t, image, `${size} bytes`);
      image.unlinkSync("/2");
      t.deepEqual(image.statfsSync(), empty);
    }
    assertClean(t, image);
  });

  test(`${long}${title}: appending across each boundary keeps what was there`, (t) => {
    const image = roomy();
    const data = source();
    let size = 0;
    for (const next of sizes) {
      image.appendFileSync("/1", data.subarray(size, next));
      size = next;
      assertClean(t, image, `${size} bytes`);
    }
    t.true(image.readFileSync("/1").equals(data.subarray(0, size)));
  });

  test(`${long}${title}: shrinking across each boundary leaves as many free blocks as writing a shorter file`, (t) => {
    const [shrunk, written] = [roomy(), roomy()];
    const data = source();
    shrunk.writeFileSync("/1", data);
    for (const size of [...sizes.toReversed(), 0]) {
      shrunk.truncateSync("/1", size);
      written.writeFileSync("/1", data.subarray(0, size));
      t.true(shrunk.readFileSync("/1").equals(data.subarray(0, size)), `${size} bytes`);
      t.is(shrunk.statfsSync().bfree, written.statfsSync().bfree, `${size} bytes`);
      assertClean(t, shrunk, `${size} bytes`);
    }
  });

  test(`${long}${title}: grown space reads as zeros, though its blocks once held data`, (t) => {
    const image = roomy();
    const data = source();
    image.writeFileSync("/1", data);
    image.truncateSync("/1", 100);
    image.truncateSync("/1", data.length - 10);
    image.writeSync("/1", "end", data.length);
    const expected = Buffer.concat([data.subarray(0, 100), Buffer.alloc(data.length - 100), Buffer.from("end")]);
    t.true(image.readFileSync("/1").equals(expected));
    assertClean(t, image);
  });

  test(`${long}${title}: the largest file works, and one byte more is refused`, (t) => {
    const image = holes ? roomy() : newImage(geometry, maxFileSize / blockSize + 3000);
    image.writeFileSync("/1", "");
    image.writeSync("/1", "z", maxFileSize - 1);
    const last = Buffer.alloc(2, "?");
    t.is(image.readSync("/1", last, maxFileSize - 2), 2);
    t.is(last.toString(), "\0z");
    t.throws(() => image.appendFileSync("/1", "z"), { code: "EFBIG" });
    t.throws(() => image.truncateSync("/1", maxFileSize + 1), { code: "EFBIG" });
    t.is(image.statSync("/1").size, maxFileSize);
    assertClean(t, image);
  });

  test(`${long}${title}: a full image refuses more data, keeps its files, and can replace a file`, (t) => {
    const image = newImage(geometry, 400);
    const data = pattern(Math.min(maxFileSize, 90 * blockSize));
    let count = 0;
    let before = image.statfsSync();
    const fill = () => {
      for (;;) {
        image.writeFileSync(`/${count}`, data);
        count++;
        before = image.statfsSync();
      }
    };
    t.throws(fill, { code: "ENOSPC" });
    t.deepEqual(image.statfsSync(), before);
    t.false(image.existsSync(`/${count}`));
    const other = pattern(data.length, 2);
    image.writeFileSync("/0", other);
    t.true(image.readFileSync("/0").equals(other));
    t.true(image.readFileSync(`/${count - 1}`).equals(data));
    assertClean(t, image);
  });

  test(`${long}${title}: a failed transaction changes no byte, and a failed call within one undoes only itself`, (t) => {
    const image = newImage(geometry, 400);
    image.writeFileSync("/1", pattern(3 * blockSize));
    const before = Buffer.from(image.buffer!);
    const abandoned = () => {
      image.writeFileSync("/1", pattern(5 * blockSize, 2));
      image.writeFileSync("/2", "two");
      t.is(image.readFileSync("/2", "utf8"), "two");
      throw new RangeError("abandoned");
    };
    t.throws(() => image.transaction(abandoned), { instanceOf: RangeError });
    t.true(image.buffer!.equals(before));

    image.transaction(() => {
      image.writeFileSync("/2", "kept");
      t.throws(() => image.writeFileSync("/2", pattern(2049 * blockSize)), { message: /full|too large/ });
    });
    t.is(image.readFileSync("/2", "utf8"), "kept");
    assertClean(t, image);
  });
}
