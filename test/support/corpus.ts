import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import test from "ava";

/** Images that other programs wrote. They belong to their authors, and so are not in this repository. */
const CORPUS = process.env.INODEKIT_CORPUS;

/** Says whether the corpus has this directory or file. Many people have only some of its directories. */
export function hasCorpus(name: string) {
  return Boolean(CORPUS) && existsSync(corpusPath(name));
}

/** A test that is skipped unless the corpus has all of these directories or files. */
export function corpusTest(...names: string[]) {
  return names.every(hasCorpus) ? test : test.skip;
}

export function corpusPath(name: string) {
  return join(CORPUS!, name);
}

export function corpusImage(name: string) {
  return gunzipSync(readFileSync(corpusPath(`${name}.gz`)));
}

/** The EdFS course image under each listed patch. Without the corpus there is one case, which shows as skipped. */
export function damageCases() {
  if (!hasCorpus("edfs")) return [{ name: "each listed damage", codes: [] as string[], image: () => Buffer.alloc(0) }];
  const cases: { case: string; codes: string[]; patch: Record<string, string> }[] = JSON.parse(
    readFileSync(corpusPath("edfs/damage.json"), "utf8"),
  );
  return cases.map(({ case: name, codes, patch }) => ({
    name,
    codes,
    image() {
      const image = corpusImage("edfs/populated.img");
      for (const [offset, hex] of Object.entries(patch)) image.write(hex, Number(offset), "hex");
      return image;
    },
  }));
}
