// Runs the tool in the working directory on its usual work, and saves the bytecode of just the functions that this took.
// Loading bytecode costs time by its size; any other function is compiled if it is ever called.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { compile, save } from "../bin/launch.js";

const require = createRequire(import.meta.url);
const { buildImage } = require("../packages/core/dist/index.js");

// V8 rejects bytecode that was saved under other flags than a tool starts with.
require("node:v8").setFlagsFromString = () => {};

/** A line that starts with a name is for that variant of the tool. */
const USUAL_WORK = {
  mkfs: ["-t ext4 -d tree a.img 64M", "-d tree b.img"],
  fsck: ["ext4.img sfsh.img"],
  fsls: ["ext4.img sfsh.img"],
  fscp: ["-rp tree ext4.img:/copy", "tree/file-1 sfsh.img:/copy", "-rp ext4.img:/ out"],
  fssh: ["ext4.img -c ls", "sfsh.img -c ls"],
  fstruncate: ["-s 1 ext4.img:/file-1 sfsh.img:/file-1"],
  fsresize: ["ext4.img 16M"],
  dumpfs: ["ext4.img", "sfsh.img"],
  e2fsprogs: ["mke2fs -t ext4 -d tree a.img 64M", "e2fsck -fp ext4.img"],
  fsmount: [],
};

const [tool, directory] = [basename(process.cwd()), resolve("dist")];
const script = compile(join(directory, "main.js"));
const bundle = { exports: {} };
script.runInThisContext()(bundle, require, directory);

const scratch = mkdtempSync(join(tmpdir(), "inodekit-train"));
try {
  for (const name of Object.keys(process.env))
    if (/^(INODEKIT_|SOURCE_DATE_EPOCH)/.test(name)) delete process.env[name];
  process.chdir(scratch);
  mkdirSync("tree/folder", { recursive: true });
  for (let index = 0; index < 300; index++) writeFileSync(`tree/file-${index}`, "text");
  for (const format of ["ext4", "sfsh"]) buildImage({ path: `${format}.img`, format, from: "tree", size: 2 ** 23 });
  for (const line of ["--version", ...USUAL_WORK[tool]]) {
    const words = line.split(" ");
    const variant = tool === "e2fsprogs" ? (words.length > 1 ? words.shift() : "mke2fs") : undefined;
    process.argv = [process.execPath, tool, ...words];
    await bundle.exports.main(variant);
  }
} finally {
  process.chdir(directory);
  rmSync(scratch, { recursive: true, force: true });
}
writeFileSync("main.bytecode", save(script));
