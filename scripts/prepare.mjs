// Installs the build tools if they are missing, then builds. npm runs this on install, on pack and for a git URL.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, lstatSync, mkdirSync, readdirSync, realpathSync, renameSync, unlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { nodeBuild } from "../bin/launch.js";

const root = fileURLToPath(new URL("..", import.meta.url));

// npm passes the settings of a global install to this script. They would make `npm ci` install the build tools globally.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^npm_config_(global|location|prefix|omit|dry_run)$/i.test(name),
);
const env = {
  ...Object.fromEntries(inherited),
  PATH: [join(root, "node_modules", ".bin"), process.env.PATH].join(delimiter),
  TURBO_TELEMETRY_DISABLED: "1",
  // This is part of turbo's cache key, so that a build with a different Node binary saves its own bytecode.
  INODEKIT_BUILT_BY: nodeBuild,
};

function run(command) {
  // All output goes to stderr, because npm pack prints its result on stdout.
  const { status } = spawnSync(command, { cwd: root, env, shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * Works around a bug in npm that breaks `npm install --global git+URL` for a package that must be built.
 *
 * npm clones the repository into a temporary directory, and runs a second `npm install` there to build it. The second
 * install inherits --global. So it renames the half-installed package to .inodekit-XXXX, and puts a symlink to the clone
 * in its place. npm then deletes the clone, which leaves a dangling symlink where the package should be.
 *
 * This function runs during the second install. It removes the symlink, and renames the package back. It changes nothing
 * unless npm is preparing a git URL for a global install and the symlink points to this very clone.
 */
function repairGlobalGitInstall() {
  const { _PACOTE_NO_PREPARE_: gitUrl, npm_config_global: isGlobal, npm_config_global_prefix: prefix } = process.env;
  if (!gitUrl || isGlobal !== "true" || !prefix) return;
  const modules = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules");
  const target = join(modules, "inodekit");
  if (!existsSync(target) || !lstatSync(target).isSymbolicLink() || realpathSync(target) !== realpathSync(root)) return;
  unlinkSync(target);
  const renamed = readdirSync(modules).find((name) => name.startsWith(".inodekit-"));
  if (renamed) renameSync(join(modules, renamed), target);
  else mkdirSync(target);
  // Dependencies that npm unpacked while the symlink existed were written into the clone.
  const misplaced = join(root, "node_modules");
  if (existsSync(misplaced)) cpSync(misplaced, join(target, "node_modules"), { recursive: true, force: false });
}

repairGlobalGitInstall();
if (!["turbo", "esbuild", "ava", "@inodekit/core"].every((name) => existsSync(join(root, "node_modules", name)))) {
  run("npm ci --global=false --include=dev --ignore-scripts --no-audit");
}
run("turbo run build");
