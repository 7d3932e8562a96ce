import test from "ava";
import { ENV, ROOT, Workspace } from "../support/tools";

// The environment without this checkout's tools on PATH, and without the settings that npm passes to its scripts.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache|userconfig)$)/.test(name)),
  ),
  PATH: ENV.PATH.split(":")
    .filter((directory) => !directory.startsWith(ROOT))
    .join(":"),
};
const INSTALL = "npm install --no-audit --prefer-offline --loglevel=error";

/** Creates a repository that holds the current working tree, as a fresh clone would get it. */
function publish(w: Workspace) {
  w.ok(
    `mkdir repo; (cd ${ROOT}; git ls-files -zco --exclude-standard | tar -c --null --ignore-failed-read -T -) | tar -xC repo`,
  );
  w.ok(
    "cd repo; git init -q; git add -A; git -c user.name=test -c user.email=test@example.invalid commit -qm snapshot",
  );
  return `git+file://${w.path("repo")}`;
}

function assertToolsWork(t, w: Workspace, bin: string) {
  const script =
    "mkfs.edfs -F a.img 1M; echo hi | fscp - a.img:/x; fstruncate -s 2 a.img:/x; fsck a.img; dumpfs a.img; fsls 'a.img:/*'; fscp a.img:/x -";
  t.regex(w.ok(script, { env: { ...env, PATH: `${w.path(bin)}:${env.PATH}` } }), /clean[^]*\/x\nhi$/);
}

function assertLibraryWorks(t, w: Workspace) {
  const use =
    'const image = createImage({ size: 1e6 }); image.writeFileSync("/a", "b"); console.log(checkImage(image.buffer!).clean);';
  w.write("project/typed.mts", `import { checkImage, createImage } from "inodekit"; ${use}`);
  w.write("project/plain.cjs", `const { checkImage, createImage } = require("inodekit"); ${use.replace("!", "")}`);
  const compile = `${ROOT}/node_modules/.bin/tsc --strict --module node20 --types node typed.mts`;
  t.is(w.ok(`cd project; ${compile}; node typed.mjs; node plain.cjs`, { env }), "true\ntrue\n");
}

test.serial(
  "[long] a fresh clone starts with npm start, and its npm pack installs into a project and globally",
  (t) => {
    const w = new Workspace(t);
    publish(w);
    t.regex(w.ok("cd repo; npm start", { env }), /hello.txt[^]*clean[^]*Superblock/);
    w.ok(
      `cd repo; npm pack --pack-destination ..; mkdir ../project; cd ../project; echo {} > package.json; ${INSTALL} ../*.tgz`,
      { env },
    );
    w.ok(`${INSTALL} --global --prefix global ./*.tgz; rm -rf repo`, { env });
    assertToolsWork(t, w, "project/node_modules/.bin");
    assertToolsWork(t, w, "global/bin");
    t.regex(w.ok("cat global/share/man/man1/{inodekit,mkfs.edfs}.1"), /^\.TH INODEKIT 1 [^]*^\.TH MKFS.EDFS 1 /m);
    t.regex(w.ok("global/bin/inodekit completion bash", { env }), /--list-formats/);
    t.regex(w.ok("cd project; npx inodekit; npx inodekit mkfs b.img 1M", { env }), /Tools:[^]*b.img: sfsh/);
    assertLibraryWorks(t, w);
    w.ok("rm -r project/node_modules/koffi project/node_modules/@koromix");
    assertToolsWork(t, w, "project/node_modules/.bin");
  },
);

test.serial("[long] a git URL installs into a project and globally", (t) => {
  const w = new Workspace(t);
  const url = publish(w);
  w.ok(`mkdir project; cd project; echo {} > package.json; ${INSTALL} ${url}`, { env });
  w.ok(`${INSTALL} --global --prefix ${w.path("global")} ${url}; rm -rf repo`, { env });
  assertToolsWork(t, w, "project/node_modules/.bin");
  assertToolsWork(t, w, "global/bin");
  assertLibraryWorks(t, w);
});
