// Bundles the tool in the working directory into one file, and saves its bytecode, so that it starts fast.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const { version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const clipanion = join(root, "node_modules", "clipanion", "lib");

/**
 * Merely loading clipanion opens all three standard streams. That costs 10 ms and turns pipes non-blocking, and the
 * tools do their own output, so it gets its platform-neutral build and no streams.
 */
const clipanionWithoutStreams = {
  name: "clipanion-without-streams",
  setup(bundler) {
    let streamsRemoved = 0;
    bundler.onResolve({ filter: /^clipanion$/ }, () => ({ path: join(clipanion, "advanced", "index.mjs") }));
    bundler.onResolve({ filter: /^\.\.\/platform$/ }, () => ({ path: join(clipanion, "platform", "browser.mjs") }));
    bundler.onLoad({ filter: /clipanion.lib.advanced.Cli\.mjs$/ }, ({ path }) => {
      const pieces = readFileSync(path, "utf8").split(/process\.std(?:in|out|err),/);
      streamsRemoved = pieces.length - 1;
      return { contents: pieces.join("undefined,") };
    });
    bundler.onEnd(() => {
      const text = `clipanion has changed: ${streamsRemoved} uses of the standard streams were found in Cli.mjs, not 3`;
      return streamsRemoved === 3 ? undefined : { errors: [{ text }] };
    });
  },
};

rmSync("dist", { recursive: true, force: true });
const common = {
  outdir: "dist",
  bundle: true,
  platform: "node",
  target: "node20",
  format: "cjs",
  conditions: ["inodekit-source"],
  external: ["koffi", "typanion", "cli-progress", "minizlib", "yaml", "zod", "zstddec", "xz-decompress"],
  define: { INODEKIT_VERSION: JSON.stringify(version) },
  // Every byte costs time to start; a debugging build keeps its names.
  minify: !process.env.INODEKIT_KEEP_NAMES,
  minifyWhitespace: true,
  lineLimit: 200,
  logLevel: "warning",
};
await build({
  ...common,
  entryPoints: { main: "src/main.ts" },
  plugins: [clipanionWithoutStreams],
  // The launcher compiles it as it stands.
  banner: { js: "(function (module, require, __dirname) {" },
  footer: { js: "})" },
});
// The core looks for its worker beside itself.
await build({ ...common, entryPoints: { worker: "../core/src/parallel/worker.ts" } });

if (existsSync("page")) {
  const entryPoints = ["page/main.ts", "page/style.css"].map((path) => ({ in: path, out: "page" }));
  await build({ entryPoints, outdir: "dist", bundle: true, minify: true, target: "es2023", logLevel: "warning" });
}

const training = spawnSync(process.execPath, [join(root, "scripts", "train.mjs")], { encoding: "utf8" });
if (training.status !== 0) throw new Error(`the bytecode could not be saved:\n${training.stderr}`);
