// Regenerates the man pages, and the marked sections of README.md and docs/*.md, from the built code.
//
//   node scripts/docs.mjs [--check] [DIRECTORY]
//
// With --check, it changes nothing, lists the files that are out of date, and exits with 1 if there are any.
// DIRECTORY contains README.md, docs/ and man/. The default is the root of the repository.
//
// A marked section is the text between two lines `<!-- generated: NAME -->` and `<!-- end -->`.
// scripts/docs/sections.mjs lists the names.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { definitions } from "../bin/commands.js";
import { dateOf, manPages } from "./docs/man-pages.mjs";
import { withFreshSections } from "./docs/sections.mjs";

const { values, positionals } = parseArgs({ options: { check: { type: "boolean" } }, allowPositionals: true });
const root = positionals[0] ?? fileURLToPath(new URL("..", import.meta.url));
const commands = definitions();

/** git may have converted the line endings on Windows. */
function read(name) {
  return existsSync(join(root, name)) ? readFileSync(join(root, name), "utf8").replaceAll("\r\n", "\n") : "";
}

/** Returns the name and the correct text of every generated file. */
function generatedFiles() {
  const today = new Date().toISOString().slice(0, 10);
  const pages = manPages(commands).map(({ name, render }) => {
    const old = read(`man/${name}.1`);
    // A page keeps its date until its text changes.
    return [`man/${name}.1`, render(dateOf(old)) === old ? old : render(today)];
  });
  const docs = readdirSync(join(root, "docs")).filter((name) => name.endsWith(".md"));
  const manual = ["README.md", ...docs.map((name) => `docs/${name}`)];
  return [...pages, ...manual.map((name) => [name, withFreshSections(name, read(name), commands)])];
}

try {
  for (const [name, text] of generatedFiles()) {
    if (text === read(name)) continue;
    if (values.check) {
      console.error(`${name} is out of date; run npm run docs`);
      process.exitCode = 1;
    } else {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), text);
      console.log(`wrote ${name}`);
    }
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}
