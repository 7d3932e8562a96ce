// Runs the tools with nothing but Node, so that `npm run test:portable` can include this file on macOS and Windows.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import test from "ava";
import { BIN, FIXTURE_TREE, snapshot, Workspace } from "../support/tools";

test("without a shell, the tools build, change, check, resize and unpack an image", (t) => {
  const w = new Workspace(t);
  const run = (tool: string, ...words: string[]) => {
    const options = { cwd: w.directory, encoding: "utf8" } as const;
    const { status, stdout, stderr } = spawnSync(process.execPath, [join(BIN, tool), ...words], options);
    t.is(status, 0, `${tool}: ${stderr}`);
    return stdout;
  };
  run("mkfs", "-t", "ext4", "-d", FIXTURE_TREE, "disk.img", "8M");
  w.write("note.txt", "a note");
  run("fscp", "note.txt", "disk.img:/");
  run("fsresize", "disk.img", "16M");
  t.like(JSON.parse(run("fsck", "--json", "disk.img")), { format: "ext4", findings: [] });
  t.is(run("fscp", "disk.img:/note.txt", "-"), "a note");
  run("fssh", "disk.img", "-c", "rm /note.txt");
  run("fscp", "-r", "disk.img:/", "out");
  t.deepEqual(snapshot(w.path("out")), { ...snapshot(FIXTURE_TREE), "/lost+found": "directory" });
});
