import { corpusImage, corpusPath, corpusTest, damageCases } from "../support/corpus";
import { errorCodes } from "../support/images";
import { quickFirst } from "../support/long";
import { pattern, snapshot, Workspace } from "../support/tools";

const COURSE_IMAGES = [
  { name: "edfs/populated.img", files: 35, victim: "/large.txt", fresh: "/sub1/new.txt" },
  { name: "fso/small.dsk", files: 8, victim: "/file10", fresh: "/dir1/new.txt" },
  { name: "simplefs/image.20", files: 2, victim: "/2", fresh: "/7", size: 5000 },
  { name: "simplefs/image.5", files: 1, victim: "/1", fresh: "/0", size: 4000 },
];

for (const [{ name, files, victim, fresh, size = 12_000 }, long] of quickFirst(COURSE_IMAGES)) {
  corpusTest(name.split("/")[0])(
    `${long}${name} is clean, copies out with its checksums, and stays clean after edits`,
    (t) => {
      const w = new Workspace(t);
      w.write("disk.img", corpusImage(name));
      t.regex(w.ok("fsck disk.img"), /clean/);
      t.is(w.json("fsls -R --json disk.img").filter((entry) => entry.type === "file").length, files);
      t.true(w.ok("fsls -R disk.img").includes(victim.slice(1)));
      w.ok(`fscp -r disk.img:/ out && cd out && md5sum -c ${corpusPath(`${name}.md5`)}`);

      w.write("new", pattern(size));
      w.ok(
        `fscp new disk.img:${victim} && fstruncate -s 700 disk.img:${victim} && fstruncate -s +900 disk.img:${victim}`,
      );
      w.ok(`fscp new disk.img:${fresh}; fsck disk.img; fscp -r disk.img:/ after`);
      w.ok(`cp new out${victim}; truncate -s 700 out${victim}; truncate -s +900 out${victim}; cp new out${fresh}`);
      t.deepEqual(snapshot(w.path("after")), snapshot(w.path("out")));
    },
  );
}

for (const { name, codes, image } of damageCases()) {
  corpusTest("edfs")(`edfs damage produces exactly the expected codes: ${name}`, (t) => {
    t.deepEqual(errorCodes(image()), codes.toSorted());
  });
}
