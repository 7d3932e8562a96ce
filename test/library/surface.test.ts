import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import test from "ava";
import { ROOT, Workspace } from "../support/tools";

const CORE = join(ROOT, "packages/core/src");

test("the library's declarations are those that were committed; npm run declarations rewrites them", (t) => {
  const w = new Workspace(t);
  w.ok(`node ${ROOT}/scripts/declarations.mjs .`);
  t.is(w.read("library.api.md").toString(), readFileSync(join(ROOT, "test/library/library.api.md"), "utf8"));
});

test("the list of internal exports for the tools stays short", (t) => {
  const lists = readFileSync(join(CORE, "internal.ts"), "utf8").matchAll(/^export (?:type )?\{([^}]*)\}/gm);
  const names = [...lists].flatMap((match) => match[1].split(","));
  t.true(names.length > 0 && names.length <= 30, String(names.length));
});

test("each directory of the core has one file whose opening comment states the directory's purpose", (t) => {
  const files = (readdirSync(CORE, { recursive: true }) as string[]).filter((path) => /\/.*\.ts$/.test(path));
  const opens = (path: string) => readFileSync(join(CORE, path), "utf8").startsWith(`// ${basename(dirname(path))}/: `);
  t.deepEqual(files.filter(opens).map(dirname).toSorted(), [...new Set(files.map(dirname))].toSorted());
});
