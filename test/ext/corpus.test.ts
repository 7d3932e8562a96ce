import { readFileSync } from "node:fs";
import test from "ava";
import { checkImage, repairImage } from "inodekit";
import { CORPUS, corpusImage, corpusPath, corpusTest } from "../support/corpus";
import { e2fsckComplaints, e2fsckComplaintsOf, hasE2fsprogs, writeSparse } from "../support/ext";
import { readableFiles } from "../support/sweep";
import { digest, Workspace } from "../support/tools";

function verdictsIn(folder: string) {
  const lines = CORPUS
    ? readFileSync(corpusPath(`${folder}/verdicts.tsv`), "utf8")
        .trim()
        .split("\n")
    : ["each image\t"];
  return lines
    .map((line) => line.split("\t"))
    .map(([name, verdict]) => ({ name: `${folder}/${name.replace(/\.gz$/, "")}`, verdict }));
}

const IMAGES = ["ext", "ext-features"].flatMap(verdictsIn);

for (const { name, verdict } of IMAGES) {
  corpusTest(`${name} is ${verdict} to us too, and e2fsck agrees with any "now clean"`, (t) => {
    const bytes = corpusImage(name);
    t.is(checkImage(bytes).clean, verdict === "clean");
    const before = readableFiles(bytes);
    const { clean, findings } = repairImage(bytes);
    if (!clean) t.log(`not repaired: ${findings.find(({ severity }) => severity === "error")?.message}`);
    else if (hasE2fsprogs) t.notRegex(e2fsckComplaintsOf(bytes).join("\n"), /^exit/);
    const after = new Set([...readableFiles(bytes).values()].map((content) => digest(content)));
    if (verdict === "clean") t.true([...before.values()].every((content) => after.has(digest(content))));
  });
}

(CORPUS && hasE2fsprogs ? test : test.skip)("repair reaches 85% of what e2fsck repairs", (t) => {
  const w = new Workspace(t);
  const counts = { byUs: 0, byE2fsck: 0 };
  for (const { name } of IMAGES.filter(({ verdict }) => verdict === "damaged")) {
    const bytes = corpusImage(name);
    writeSparse(w.path("a.img"), bytes);
    w.run("e2fsck -fy a.img");
    counts.byE2fsck += Number(!e2fsckComplaints(w.path("a.img"))[0]?.startsWith("exit"));
    counts.byUs += Number(repairImage(bytes).clean);
  }
  t.log(JSON.stringify(counts));
  t.true(counts.byE2fsck > 50 && counts.byUs >= 0.85 * counts.byE2fsck, JSON.stringify(counts));
});
