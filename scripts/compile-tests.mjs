// Strips the types from the tests; ava runs the JavaScript.
import { rmSync } from "node:fs";
import { buildSync } from "esbuild";

rmSync("test/dist", { recursive: true, force: true });
buildSync({
  entryPoints: ["test/**/*.ts"],
  outdir: "test/dist",
  outbase: "test",
  format: "cjs",
  target: "node20",
  sourcemap: "inline",
});
