import { existsSync } from "node:fs";
import test from "ava";
import { testIf } from "../support/conditions";
import { BIN, Workspace } from "../support/tools";

test("options are read as getopt reads them", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -qFtext2 ./-a.img 1M -b2048 --label= ; fstruncate --size=3K -- -a.img:/f; fstruncate ./-a.img:/f -cs -1K");
  t.like(w.json("dumpfs --json -- -a.img"), { format: "ext2", blockSize: 2048 });
  t.is(w.json("fsls ./-a.img:/f --json")[0].size, 2048);
  const refusals = {
    "--qui": /unknown option --qui;/,
    "--no-quiet": /unknown option --no-quiet;/,
    "--quiet=1": /--quiet takes no value/,
    "-qx": /unknown option -x;/,
    "-b": /-b needs a value/,
    "--type=": /--type needs a value/,
  };
  for (const [option, message] of Object.entries(refusals)) w.refuses(t, `mkfs b.img 1M ${option}`, message);
});

testIf(existsSync("/proc/self/fdinfo"))("no tool makes the pipes that it inherits non-blocking", (t) => {
  const w = new Workspace(t);
  // Node restores the flags when it exits, so they are read just before that.
  w.write(
    "flags.js",
    `const fs = require("fs");
    process.on("exit", () => {
      const flags = [0, 1, 2].map((fd) => /flags:\\s*(\\d+)/.exec(fs.readFileSync("/proc/self/fdinfo/" + fd, "utf8"))[1]);
      fs.appendFileSync("flags", flags.filter((octal) => parseInt(octal, 8) & fs.constants.O_NONBLOCK).length + "");
    });`,
  );
  const commands = ["mkfs a.img 1M", "fsck a.img", "dumpfs a.img", "fscp - a.img:/f", "e2fsprogs/e2fsck -V"];
  for (const command of commands) w.ok(`: | node -r ./flags.js ${BIN}/${command} 2>&1 | cat`);
  t.is(w.read("flags").toString(), "0".repeat(commands.length));
});

test("fsck shows a mode in octal, and keeps it as a number in JSON", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t ext2 a.img 1M; echo text | fscp - a.img:/f");
  const { position } = w.json("dumpfs --json --inode /f a.img").inode;
  const image = w.read("a.img");
  image.writeUInt16LE(0o170644, position);
  w.write("a.img", image);
  t.regex(w.run("fsck -v a.img").stdout, /, mode, block \d+, byte \d+: found 0170644\b/);
  t.is(w.json("fsck --json a.img").findings.find(({ field }) => field === "mode").found, 0o170644);
});
