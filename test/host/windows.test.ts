import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { e2fsckComplaints } from "../support/ext";
import { BIN, ENV, hasProgram, ROOT, snapshot, Workspace } from "../support/tools";

const NODE = process.env.INODEKIT_WINDOWS_NODE ?? join(ROOT, "node_modules/.cache/windows/node.exe");
const canRun = existsSync(NODE) && hasProgram("wine") && hasProgram("e2fsck");
const windowsTest = canRun ? test.serial : test.serial.skip;

let home: Workspace;
let removeHome: () => void;
let env;

test.before(() => {
  if (!canRun) return;
  home = new Workspace({ teardown: (callback) => (removeHome = callback) });
  env = { ...ENV, WINEPREFIX: home.path("wine"), WINEDEBUG: "-all" };
  home.ok("wine winecfg -v win10 > log 2>&1", { env });
});

test.after.always(() => {
  if (!canRun) return;
  spawnSync("sh", ["-c", "wineserver -k; wineserver -w"], { env, stdio: "ignore" });
  removeHome();
});

/** Runs a tool under Node for Windows. Its output goes through files, as Wine's pipes fail. */
function onWindows(w: Workspace, command: string) {
  const { status } = w.run(`wine ${NODE} ${BIN}/${command} < /dev/null > ${home.path("out")} 2> ${home.path("err")}`, {
    env,
  });
  return { status, stdout: home.read("out").toString(), stderr: home.read("err").toString() };
}

windowsTest("[long] on Windows, an image is built with usual modes, replaced, changed, checked and copied out", (t) => {
  const w = new Workspace(t);
  w.ok("mkdir -p in/d/e; seq 9000 > in/d/f; echo x > in/é");
  for (const command of [
    "mkfs -q a.img 1M",
    "mkfs -qF -t ext2 -d in a.img 4M",
    "mkfs -qF -t ext4 -d a.img a.img 4M",
    "fssh a.img -c 'mv /d /moved; mv /moved /d'",
    "fsck -q --junit report.xml a.img",
    `fscp -r 'Z:${w.path("a.img").replaceAll("/", "\\")}:/' out`,
    "fscp -r a.img:/ out",
  ])
    t.like(onWindows(w, command), { status: 0, stderr: "" }, command);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  t.deepEqual(
    w.json("fsls -R --json a.img:/d").map(({ mode }) => mode),
    [0o755, 0o644],
  );
  w.ok("rmdir out/lost+found");
  t.deepEqual(snapshot(w.path("out")), snapshot(w.path("in")));
  t.deepEqual(w.names(), ["a.img", "in", "out", "report.xml"]);
  t.regex(onWindows(w, "dumpfs --html A.IMG a.img").stderr, /is the image being read/);
});

windowsTest("on Windows, invalid names are refused before anything is written, or are changed by salvage", (t) => {
  const w = new Workspace(t);
  const bad = ["..\\..\\x", "a:b", "NUL.txt", "com1", "dot.", "space ", "q?", "make"];
  for (const name of [...bad, "Make", "fine"]) w.write(`in/${name}`, name);
  w.write("deep/er/FINE", "mine");
  w.ok("mkfs -d in a.img; rm -r in");
  const before = snapshot(w.directory);
  const { status, stderr } = onWindows(w, "fscp -r a.img:/ deep/er");
  t.is(status, 1);
  for (const name of [...bad, "fine"]) t.true(stderr.includes(`a.img:/${name} -> `), name);
  t.is(onWindows(w, "fscp 'a.img:/..\\..\\x' deep/er").status, 1);
  t.deepEqual(snapshot(w.directory), before);

  t.is(onWindows(w, "fscp --salvage a.img:/ saved").status, 1);
  t.deepEqual(
    w
      .names("saved")
      .map((name) => w.read(`saved/${name}`).toString())
      .toSorted(),
    [...bad, "Make", "fine"].toSorted(),
  );
});

windowsTest(
  "[long] on Windows, the names that a script copies are checked for collisions, and a report's name is checked",
  (t) => {
    const w = new Workspace(t);
    w.ok("mkdir in q; echo 1 > in/Ab; echo 2 > in/aB; mkfs -d in a.img");
    t.regex(
      onWindows(w, "fssh a.img -c 'copyout /Ab q; copyout /aB q'").stderr,
      /treats this name as the same name as "Ab"/,
    );
    t.is(w.read("q/Ab").toString(), "1\n");
    t.regex(onWindows(w, "fsck --junit a.img:report a.img").stderr, /Windows allows no ":"/);
  },
);
