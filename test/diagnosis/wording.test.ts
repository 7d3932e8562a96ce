import { shouldFold } from "#core/check/folding";
import { FaultLog } from "#core/check/fault-log";
import { geometryProblems } from "#core/wording/findings/superblock";
import test from "ava";
import { checkImage } from "inodekit";
import { usedImage } from "../support/drivers";
import { Workspace } from "../support/tools";

test("a repeated fault is recognised by its facts, whatever its text is", (t) => {
  const log = new FaultLog();
  const [first, second] = [geometryProblems.blockSize(3, [512]), geometryProblems.blockSize(5, [512])];
  for (const message of [first, { ...first, text: "reworded" }, { ...second, text: first.text }])
    log.report({ code: "superblock-invalid", message });
  t.is(log.faults.length, 2);
});

test("items are folded only when there are more than the limit for their kind", (t) => {
  const limits = { entries: 25, orphans: 10, bitmapRuns: 20, lostRuns: 50, subtreePaths: 25 } as const;
  for (const kind of Object.keys(limits) as (keyof typeof limits)[]) {
    t.false(shouldFold(kind, Array.from({ length: limits[kind] })), kind);
    t.true(shouldFold(kind, Array.from({ length: limits[kind] + 1 })), kind);
  }
});

test("an orphan's line does not present its mode as wrong, and its finding keeps the location", (t) => {
  const u = usedImage("sfsh");
  u.bytes.writeUInt32LE(0, u.entry("last") + u.target);
  t.like(checkImage(u.bytes).findings, [{ code: "inode-orphaned", field: "mode", offset: u.inode(u.last) + 4 }]);
  const w = new Workspace(t);
  w.write("a.img", u.bytes);
  t.regex(w.run("fsck a.img").stdout, /inode-orphaned: inode \d+ is a file .* \[inode \d+, block \d+, byte \d+\]$/m);
});
