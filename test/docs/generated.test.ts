import { readdirSync } from "node:fs";
import { join } from "node:path";
import { FINDING_KINDS } from "#core/check/findings";
import { MAX_DEPTH } from "#core/volume/walk";
import test from "ava";
import { testIf } from "../support/conditions";
import { ROOT, Workspace } from "../support/tools";

const DOCS = `node ${ROOT}/scripts/docs.mjs`;
const { bin, man } = require("inodekit/package.json");
const marked = (name: string) => `<!-- generated: ${name} -->\nold text\n<!-- end -->\n`;

test("the man pages and the generated sections of the manual are up to date", (t) => {
  t.like(new Workspace(t).run(`${DOCS} --check`), { status: 0, stderr: "" });
});

test("the generator fills every kind of section, keeps the text around it, and notices a change", (t) => {
  const w = new Workspace(t);
  const names = ["formats", "limits", "findings", "causes", "options common", "options fsls", "options mke2fs"];
  const example = `\`\`\`\n${marked("example")}\`\`\`\n`;
  w.write("README.md", `Before\n${names.map(marked).join("Between\n")}${example}`);
  w.write("docs/a.md", marked("options mkfs"));
  w.ok(`${DOCS} .`);
  const text = w.read("README.md").toString();
  t.true(text.startsWith("Before\n") && text.endsWith(`<!-- end -->\n${example}`));
  t.is(text.match(/^Between$/gm)?.length, names.length - 1);
  t.notRegex(text.replace(example, ""), /old text|undefined|NaN/);
  for (const { name } of w.json("mkfs --list-formats --json")) t.true(text.includes(`| \`${name}\` |`), name);
  for (const code of Object.keys(FINDING_KINDS)) t.true(text.includes(`| \`${code}\` |`), code);
  t.regex(text, /^\| `minix3` .* 512 GiB to 32 TiB \| 2 GiB \| 60 bytes /m);
  t.true(text.includes(`| ${MAX_DEPTH.toLocaleString("en-US")} levels`));
  t.true(text.includes("| `--checksum md5\\|sha256` |"));

  w.ok("sed -i s/quiet/silent/ docs/a.md man/fsck.1");
  t.like(w.run(`${DOCS} --check .`), {
    status: 1,
    stderr: "man/fsck.1 is out of date; run npm run docs\ndocs/a.md is out of date; run npm run docs\n",
  });
});

test("the generator refuses an unknown or unfinished section", (t) => {
  const w = new Workspace(t);
  w.write("docs/a.md", marked("options nothing"));
  t.regex(w.run(`${DOCS} .`).stderr, /^docs\/a.md:1: unknown section/);
  w.write("docs/a.md", `<!-- generated: limits -->\nprose\n${marked("formats")}`);
  t.like(w.run(`${DOCS} .`), { status: 2, stderr: 'docs/a.md:1: the section "limits" has no <!-- end -->\n' });
});

test("package.json lists a man page for each installed command, and there are no others", (t) => {
  const pages = Object.keys(bin).map((name) => `${name}.1`);
  t.deepEqual(readdirSync(join(ROOT, "man")).toSorted(), pages.toSorted());
  t.deepEqual(
    man,
    pages.map((page) => `man/${page}`),
  );
});

testIf("mandoc")("the man pages pass mandoc's checks, and show commands as they must be typed", (t) => {
  const w = new Workspace(t);
  t.like(w.run(`mandoc -T lint -W warning ${ROOT}/man/*.1`), { status: 0, stdout: "" });
  const shown = (page: string) => w.ok(`mandoc -T utf8 ${ROOT}/${page}`).replaceAll(/.[\b]/g, "");
  for (const page of man) {
    const headings = ["NAME", "SYNOPSIS", "DESCRIPTION", "OPTIONS", "EXIT STATUS", "EXAMPLES", "SEE ALSO"];
    t.deepEqual(shown(page).match(/^[A-Z ]*[A-Z]$/gm), headings, page);
  }
  t.true(shown("man/fssh.1").includes("fssh disk.img -c 'mkdir /a; ln /x /a/y'"));
  t.true(shown("man/mkfs.1").includes("-O, --features [^]NAME,..."));
});

testIf("groff")("groff has no warning about the man pages", (t) => {
  t.like(new Workspace(t).run(`for page in ${ROOT}/man/*.1; do groff -man -ww -z -T utf8 $page; done`), {
    status: 0,
    stderr: "",
  });
});
