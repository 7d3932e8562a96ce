// Installs the build tools if they are missing, then builds. npm runs this on install, on pack and for a git URL.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, lstatSync, mkdirSync, readdirSync, realpathSync, renameSync, unlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { nodeBuild } from "../bin/launch.js";

const root = fileURLToPath(new URL("..", import.meta.url));

// A global install hands its settings down, and they would send the build tools to the wrong place.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^npm_config_(global|location|prefix|omit|dry_run)$/i.test(name),
);
const env = {
  ...Object.fromEntries(inherited),
  PATH: [join(root, "node_modules", ".bin"), process.env.PATH].join(delimiter),
  TURBO_TELEMETRY_DISABLED: "1",
  // Part of turbo's cache key, so that a build under another Node saves its own bytecode.
  INODEKIT_BUILT_BY: nodeBuild,
};

function run(command) {
  // All output goes to stderr, as npm pack prints its result on stdout.
  const { status } = spawnSync(command, { cwd: root, env, shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * To prepare a global install from git, npm runs a second global install in a temporary clone. That one moves the
 * half-made package aside and links the clone in its place, and the clone is then deleted. This puts the package back.
 */
function mendGlobalGitInstall() {
  const { _PACOTE_NO_PREPARE_: gitUrl, npm_config_global: isGlobal, npm_config_global_prefix: prefix } = process.env;
  if (!gitUrl || isGlobal !== "true" || !prefix) return;
  const modules = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules");
  const target = join(modules, "inodekit");
  if (!existsSync(target) || !lstatSync(target).isSymbolicLink() || realpathSync(target) !== realpathSync(root)) return;
  unlinkSync(target);
  const aside = readdirSync(modules).find((name) => name.startsWith(".inodekit-"));
  if (aside) renameSync(join(modules, aside), target);
  else mkdirSync(target);
  // Dependencies that arrived while the link stood went into the clone.
  const strays = join(root, "node_modules");
  if (existsSync(strays)) cpSync(strays, join(target, "node_modules"), { recursive: true, force: false });
}

mendGlobalGitInstall();
if (!["turbo", "esbuild", "ava", "@inodekit/core"].every((name) => existsSync(join(root, "node_modules", name)))) {
  run("npm ci --global=false --include=dev --ignore-scripts --no-audit");
}
run("turbo run build");
