// Runs the sweeps again, on every edition of every format, with other seeds than `npm test` and with every boundary value.
import { spawnSync } from "node:child_process";

const FILES = [
  "repair/teaching-sweep",
  "ext/boundaries",
  "repair/ext-sweep",
  "reliability/fuzz",
  "ext/editing",
  "resizing/sweep",
  "resizing/boot",
  "building/layers",
  "formats/c-structs",
  "formats/c-formulas",
];
const DEFAULTS = { INODEKIT_SWEEP: "1", INODEKIT_SEED: "1000", INODEKIT_SWEEP_CASES: "30", INODEKIT_FUZZ_CASES: "60" };

const { status } = spawnSync("ava", ["--timeout=20m", ...FILES.map((name) => `test/dist/${name}.test.js`)], {
  env: { ...DEFAULTS, ...process.env },
  stdio: "inherit",
});
process.exit(status ?? 1);
