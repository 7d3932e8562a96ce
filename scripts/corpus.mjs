// Builds the ext part of the tests' corpus from an unpacked source tree of e2fsprogs. test/README.md describes the corpus.
import { spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, delimiter, dirname, join } from "node:path";
import { gunzipSync } from "node:zlib";

function fail(message) {
  console.error(`corpus: ${message}`);
  process.exit(1);
}

function runE2fsck(...options) {
  const env = { ...process.env, PATH: [process.env.PATH, "/usr/sbin", "/sbin"].join(delimiter) };
  return spawnSync("e2fsck", options, { env, encoding: "utf8" });
}

/** Returns what `e2fsck -fn` says about a compressed image. */
function verdictOf(compressed) {
  const scratch = mkdtempSync(join(tmpdir(), "inodekit-corpus"));
  try {
    const image = join(scratch, "image");
    writeFileSync(image, gunzipSync(readFileSync(compressed)));
    return runE2fsck("-fn", image).status === 0 ? "clean" : "damaged";
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

const [source, corpus, ...surplus] = process.argv.slice(2);
if (!corpus || surplus.length > 0) fail("usage: node scripts/corpus.mjs E2FSPROGS_SOURCE CORPUS_DIRECTORY");
const version = runE2fsck("-V");
if (version.error || version.stderr.includes("inodekit")) fail("the e2fsck of e2fsprogs is not on PATH; install it");

const names = readFileSync(new URL("../test/ext-corpus.txt", import.meta.url), "utf8")
  .trim()
  .split("\n");
const originalOf = (name) => join(source, "tests", basename(name, ".img.gz"), "image.gz");
const found = names.filter((name) => existsSync(originalOf(name)));
if (found.length === 0) fail(`${originalOf(names[0])} does not exist; name the top directory of e2fsprogs' source`);

for (const directory of new Set(found.map((name) => dirname(name)))) {
  mkdirSync(join(corpus, directory), { recursive: true });
  let verdicts = "";
  for (const name of found.filter((each) => dirname(each) === directory)) {
    copyFileSync(originalOf(name), join(corpus, name));
    verdicts += `${basename(name)}\t${verdictOf(originalOf(name))}\n`;
  }
  writeFileSync(join(corpus, directory, "verdicts.tsv"), verdicts);
}
for (const name of names.filter((each) => !found.includes(each)))
  console.error(`corpus: warning: ${name} was left out, because this version of e2fsprogs does not have it`);
console.log(`Copied ${found.length} of ${names.length} images. Set INODEKIT_CORPUS=${corpus} to use them.`);
