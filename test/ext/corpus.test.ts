import { readFileSync } from "node:fs";
import test from "ava";
import { checkImage, repairImage } from "inodekit";
import { corpusImage, corpusPath, corpusTest, hasCorpus } from "../support/corpus";
import { e2fsckComplaints, hasE2fsprogs, writeSparse } from "../support/ext";
import { quickOneIn } from "../support/long";
import { Workspace } from "../support/tools";
import { type DebugfsTree, readWithDebugfs } from "./support/debugfs";

function verdictsIn(directory: string) {
  const lines = hasCorpus(directory)
    ? readFileSync(corpusPath(`${directory}/verdicts.tsv`), "utf8")
        .trim()
        .split("\n")
    : ["each image\t"];
  return lines
    .map((line) => line.split("\t"))
    .map(([name, verdict]) => ({ name: `${directory}/${name.replace(/\.gz$/, "")}`, verdict }));
}

const IMAGES = ["ext", "ext-features"].flatMap(verdictsIn);

const referenceTest = hasCorpus("ext") && hasCorpus("ext-features") && hasE2fsprogs ? test : test.skip;

/** The intended differences between our repair and e2fsck's: the image, the differences, and the reason. */
const DIFFERENCES: Record<string, [differences: string[], reason: string]> = {
  "ext/f_dup_de2.img": [["14 path", "19 path"], "of two entries with one name, the tools rename different ones"],
  "ext/f_dupfsblks.img": [
    ["13 content"],
    "the file has size 0 and points at the descriptors and a bitmap; e2fsck gives it a copy of those as its content",
  ],
  "ext-features/f_itable_collision.img": [["12 content"], "e2fsck drops the file's first block, and we keep it"],
  "ext-features/f_bad_fname.img": [["13 path", "14 path"], "casefold is not repaired, so the bad names stay"],
  "ext-features/f_ea_inode.img": [["21 attributes"], "ea_inode is not repaired, so the value inode lacks its flag"],
};

/**
 * Lists what e2fsck's result has and ours lacks. Ours may keep more. Each tool chooses its own names in lost+found, and
 * whether to create that directory.
 */
function differencesBetween(theirs: DebugfsTree, ours: DebugfsTree) {
  return [...theirs.values()].flatMap(({ inode, ...file }) => {
    const paths = file.paths.filter((path) => !path.startsWith("/lost+found"));
    if (file.type === "directory" && paths.length === 0) return [];
    const own = ours.get(inode);
    if (!own) return [`${inode} missing`];
    if (own.type !== file.type) return [`${inode} type`];
    const differs = {
      content: own.content !== file.content || own.size !== file.size,
      metadata: own.metadata !== file.metadata,
      attributes: file.attributes.some((attribute) => !own.attributes.includes(attribute)),
      path: paths.some((path) => !own.paths.includes(path)),
    };
    return Object.keys(differs).flatMap((key) => (differs[key] ? [`${inode} ${key}`] : []));
  });
}

for (const [{ name, verdict }, long] of quickOneIn(15, IMAGES)) {
  corpusTest(name.split("/")[0])(`${long}${name}: our verdict is also "${verdict}"`, (t) => {
    t.is(checkImage(corpusImage(name)).clean, verdict === "clean");
  });

  referenceTest(`${long}${name}: debugfs reads the same files after our repair as after e2fsck's`, async (t) => {
    const w = new Workspace(t);
    const bytes = corpusImage(name);
    const [ours, theirs] = [w.path("ours.img"), w.path("theirs.img")];
    writeSparse(theirs, bytes);
    if (verdict === "damaged") w.run("e2fsck -fy theirs.img");
    const { clean, findings } = repairImage(bytes);
    writeSparse(ours, bytes);
    if (clean) t.notRegex(e2fsckComplaints(ours).join("\n"), /^exit/);
    else t.log(`not repaired: ${findings.find(({ severity }) => severity === "error")?.message}`);
    const [expected, actual] = await readWithDebugfs([theirs, ours]);
    t.is(expected.get(2)?.type, "directory");
    if (verdict === "clean") t.deepEqual(actual, expected);
    else t.deepEqual(differencesBetween(expected, actual).toSorted(), DIFFERENCES[name]?.[0] ?? []);
  });
}

referenceTest("[long] repair fixes at least 85% as many images as e2fsck does", (t) => {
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
