import { readFileSync } from "node:fs";
import { checkImage, repairImage } from "inodekit";
import { CORPUS, corpusImage, corpusPath, corpusTest } from "../support/corpus";
import { e2fsckComplaintsOf, hasE2fsprogs } from "../support/ext";

const verdicts = CORPUS ? readFileSync(corpusPath("ext/verdicts.tsv"), "utf8").trim().split("\n") : ["each image\t"];

for (const [name, verdict] of verdicts.map((line) => line.split("\t"))) {
  corpusTest(`${name} is ${verdict} to us too, and e2fsck agrees with any "now clean"`, (t) => {
    const bytes = corpusImage(`ext/${name.replace(/\.gz$/, "")}`);
    t.is(checkImage(bytes).clean, verdict === "clean");
    const { clean, findings } = repairImage(bytes);
    if (!clean) t.log(`not repaired: ${findings.find(({ severity }) => severity === "error")?.message}`);
    else if (hasE2fsprogs) t.notRegex(e2fsckComplaintsOf(bytes).join("\n"), /^exit/);
  });
}
