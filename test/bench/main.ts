// npm run bench [-- GROUP...]. INODEKIT_BENCH_DIR keeps the workloads between runs.
import { mkdirSync } from "node:fs";
import { cpus } from "node:os";
import tmp from "tmp";
import { hasProgram } from "../support/tools";
import { basics } from "./basics";
import { building } from "./building";
import { checking } from "./checking";
import { copying } from "./copying";
import { Bench } from "./measure";
import { mount } from "./mount";
import { resizing } from "./resizing";

const GROUPS: Record<string, (bench: Bench) => void> = { checking, building, copying, resizing, basics, mount };

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS);
if (!chosen.every((name) => name in GROUPS) || !["time", "mke2fs", "e2fsck", "debugfs"].every(hasProgram)) {
  console.error(`The benchmark needs GNU time and e2fsprogs, and its groups are: ${Object.keys(GROUPS).join(", ")}`);
  process.exit(2);
}
tmp.setGracefulCleanup();
const directory = process.env.INODEKIT_BENCH_DIR ?? tmp.dirSync({ prefix: "inodekit-bench", unsafeCleanup: true }).name;
mkdirSync(directory, { recursive: true });
const bench = new Bench(directory, Number(process.env.INODEKIT_BENCH_RUNS ?? 5));

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}, medians of ${bench.runs} runs\n`);
console.log("| Work | Time | Peak memory | Against | Result |\n|---|---|---|---|---|");
for (const name of chosen) GROUPS[name](bench);
