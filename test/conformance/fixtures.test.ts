import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import test from "ava";
import { openImage } from "inodekit";
import { assertClean, contentsOf, FORMATS } from "../support/images";
import { ROOT } from "../support/tools";

// A released version wrote these images, and every later version must read all their files. Never regenerate them.
const IMAGES = join(ROOT, "fixtures", "images");
const names = readdirSync(IMAGES).filter((name) => name.endsWith(".img.gz"));

test("every format has an image among the fixtures", (t) => {
  t.deepEqual(
    [...new Set(names.map((name) => name.split(/[_.]/)[0]))].toSorted(),
    FORMATS.map((format) => format.name).toSorted(),
  );
});

test("a description of version 1 still reads the image that was made from it", (t) => {
  const inFixtures = (name: string) => join(ROOT, "fixtures", "description", name);
  const image = openImage(gunzipSync(readFileSync(inFixtures("myfs.img.gz"))), { format: inFixtures("myfs.yaml") });
  t.deepEqual(contentsOf(image), JSON.parse(readFileSync(inFixtures("myfs.json"), "utf8")));
});

for (const name of names) {
  test(`${name} is read completely, and can be changed`, (t) => {
    const image = openImage(gunzipSync(readFileSync(join(IMAGES, name))), { writable: true });
    assertClean(t, image);
    t.deepEqual(contentsOf(image), JSON.parse(readFileSync(join(IMAGES, name.replace(".img.gz", ".json")), "utf8")));
    image.writeFileSync("/99", "new");
    assertClean(t, image);
  });
}
