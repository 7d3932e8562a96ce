import { openImage } from "inodekit";
import { contentsOf } from "./images";
import { pattern, type Workspace } from "./tools";

/**
 * Makes start.img, of 1,281K, with a few files at its start and a few at its end. On ext it has five small groups and no
 * reserved descriptor blocks, so that both shrinking and growing move something. Returns the contents of its files.
 */
export function makeScatteredImage(w: Workspace, format: "ext4" | "sfsh") {
  const options = "-b 1024 -g 256 -N 40 -O ^resize_inode,^has_journal,^flex_bg";
  w.ok(format === "ext4" ? `mke2fs -q -t ext4 ${options} start.img 1281K` : "mkfs -t sfsh start.img 1281K");
  const image = openImage(w.path("start.img"), { writable: true });
  const names = Array.from({ length: 24 }, (_, index) => `/${index}`);
  image.transaction(() => {
    names.forEach((name, index) => image.writeFileSync(name, pattern(index === 0 ? 270_000 : 30_000, index)));
    image.mkdirSync("/d");
    image.renameSync("/23", "/d/last");
    for (const name of names.slice(1, -3)) image.unlinkSync(name);
  });
  const files = contentsOf(image);
  image.close();
  return files;
}
