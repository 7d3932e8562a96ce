import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import test from "ava";

/** Images that other programs wrote. They belong to their authors, and so are not in this repository. */
export const CORPUS = process.env.INODEKIT_CORPUS;

export const corpusTest = CORPUS ? test : test.skip;

export function corpusPath(name: string) {
  return join(CORPUS!, name);
}

export function corpusImage(name: string) {
  return gunzipSync(readFileSync(corpusPath(`${name}.gz`)));
}

/** The EdFS course image under each listed patch. Without the corpus there is one case, which shows as skipped. */
export function damageCases() {
  if (!CORPUS) return [{ name: "each listed damage", codes: [] as string[], image: () => Buffer.alloc(0) }];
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
