import { readFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { ROOT, Workspace } from "../support/tools";

test("each command of the tutorial prints what the tutorial shows", (t) => {
  const w = new Workspace(t);
  const text = readFileSync(join(ROOT, "docs/tutorial.md"), "utf8");
  const sessions = [...text.matchAll(/^```console\n([^]*?)^```/gm)].map((match) => match[1]);
  const steps = sessions.join("").split(/^\$ /m).slice(1);
  t.true(steps.length > 10);
  for (const step of steps) {
    const [command, ...output] = step.split("\n");
    t.like(w.run(command), { stdout: output.join("\n"), stderr: "" }, command);
  }
  t.deepEqual(Buffer.from(w.ok("fscp student.img:/notes.txt -")), Buffer.from("hello world\n".repeat(125)));
  w.ok("fsck --undo student.undo student.img");
  t.regex(w.run("fsck student.img").stdout, /cause size-not-updated/);
});
