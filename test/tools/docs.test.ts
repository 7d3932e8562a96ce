import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { FINDING_KINDS } from "@inodekit/core";
import test from "ava";
import { hasFuse, ROOT, Workspace } from "../support/tools";

const page = (name: string) => readFileSync(join(ROOT, name), "utf8");
const blocksIn = (name: string, language: string) =>
  [...page(name).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map((match) => match[1]);

function assertRuns(t, blocks: string[]) {
  const w = new Workspace(t);
  t.not(blocks.length, 0);
  t.notThrows(() => w.ok(`cp -r ${ROOT}/fixtures .\n${blocks.join("\n")}`));
}

// The README's npm commands are run by the install tests.
test("the README's commands work", (t) => assertRuns(t, blocksIn("README.md", "sh")));

test("the recipes work", (t) =>
  assertRuns(
    t,
    blocksIn("docs/recipes.md", "sh").filter((block) => !block.includes("fsmount")),
  ));

(hasFuse ? test : test.skip)("the recipes work with their mount", (t) =>
  assertRuns(t, blocksIn("docs/recipes.md", "sh")),
);

test("the library's example works", (t) => {
  const w = new Workspace(t);
  w.write("example.js", blocksIn("docs/library.md", "js")[0]);
  t.is(w.ok(`mkdir node_modules; ln -s ${ROOT} node_modules/inodekit; node example.js`), "board\n true\n");
});

test("the library exports what its page lists, and no more", (t) => {
  const listed = [...page("docs/library.md").matchAll(/^\| `(\w+)\(/gm)].map((match) => match[1]);
  t.deepEqual(Object.keys(require("inodekit")).toSorted(), [...listed, "InodekitError"].toSorted());
});

test("each finding and each option is in the manual", (t) => {
  for (const [code, { meaning }] of Object.entries(FINDING_KINDS))
    t.regex(page("docs/findings.md"), new RegExp(`\`${code}\` +\\| ${meaning}`));
  const w = new Workspace(t);
  for (const tool of Object.keys(require("inodekit/package.json").bin)) {
    for (const [, option] of w.ok(`${tool} --help`).matchAll(/^ {2}(?:-\w, | {4})(?:-\w, )?(--[\w-]+)/gm))
      t.true(page("docs/tools.md").includes(option), `${tool} ${option}`);
  }
});

test("the example of a format is its real source", (t) => {
  const squeezed = (text: string) => text.replaceAll(/\s/g, "");
  const source = squeezed(
    ["index.ts", "structs.ts"].map((name) => page(`packages/core/src/formats/simplefs/${name}`)).join(""),
  );
  for (const block of blocksIn("docs/architecture.md", "ts")) t.true(source.includes(squeezed(block)), block);
});

test("every link between pages leads somewhere", (t) => {
  for (const name of [
    "README.md",
    ...readdirSync(join(ROOT, "docs"))
      .filter((file) => file.endsWith(".md"))
      .map((file) => `docs/${file}`),
  ]) {
    for (const [, file, anchor] of page(name).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)) {
      const target = file ? join(dirname(name), file) : name;
      t.true(existsSync(join(ROOT, target)), `${name}: ${file}`);
      if (anchor) t.regex(page(target), new RegExp(`^#+ ${anchor.replaceAll("-", " ")}$`, "im"));
    }
  }
});
