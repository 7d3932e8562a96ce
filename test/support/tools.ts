import { spawn, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  accessSync,
  constants,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { delimiter, dirname, join } from "node:path";
import tmp from "tmp";

export const ROOT = join(__dirname, "..", "..", "..");
export const BIN = join(ROOT, "bin");
export const FIXTURE_TREE = join(ROOT, "fixtures", "tree");

/** Makes the tests repeatable by fixing every UUID and hash seed, including those of mke2fs. */
process.env.INODEKIT_ENTROPY = process.env.INODEKIT_SEED ?? "tests";

// ava sets the tunables, which make the tests' many large buffers cheap. The tools run as users run them.
const {
  GLIBC_TUNABLES: _forTests,
  NODE_EXTRA_CA_CERTS: _slowsStart,
  SOURCE_DATE_EPOCH: _fixesTime,
  ...inherited
} = process.env;
const SYSTEM_PATH = [process.env.PATH, "/usr/sbin", "/sbin"].join(delimiter);
export const ENV = { ...inherited, PATH: [BIN, join(ROOT, "test", "support", "bin"), SYSTEM_PATH].join(delimiter) };

export const UNSEEDED_ENV = { ...ENV, INODEKIT_ENTROPY: "", PATH: [BIN, SYSTEM_PATH].join(delimiter) };

export function hasProgram(name: string) {
  return SYSTEM_PATH.split(delimiter).some((directory) => existsSync(join(directory, name)));
}

export const isRoot = process.getuid?.() === 0;

/** A prefix that runs a command as an ordinary user. */
export const AS_USER = isRoot ? "setpriv --reuid=65534 --regid=65534 --clear-groups" : "";

export function digest(bytes: Uint8Array, algorithm = "sha256") {
  return createHash(algorithm).update(bytes).digest("hex");
}

/** Returns nonzero bytes that differ from block to block, so that a misplaced or lost block is detected. */
export function pattern(length: number, seed = 1) {
  const bytes = Buffer.allocUnsafe(length);
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  for (let at = 0; at < length; at++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    bytes[at] = state & 0xff || 1;
  }
  return bytes;
}

export interface Outcome {
  status: number | null;
  signal?: string | null;
  stdout: string;
  stderr: string;
}

/** A temporary directory in which a test runs the tools. */
export class Workspace {
  readonly directory: string;

  constructor(t: { teardown(callback: () => void): void }) {
    this.directory = tmp.dirSync({ prefix: "inodekit-test" }).name;
    t.teardown(() => this.remove());
  }

  private remove() {
    // A test that fails may leave its mount point, always called mnt, mounted.
    if (!this.names().includes("mnt")) {
      try {
        return rmSync(this.directory, { recursive: true });
      } catch {
        // Node cannot remove some trees, such as one that is deeper than the longest path. rm can.
      }
    }
    const script = 'umount -l "$0/mnt" || fusermount3 -uz "$0/mnt"; rm -rf --one-file-system "$0"';
    spawnSync("sh", ["-c", script, this.directory]);
  }

  path(name: string) {
    return join(this.directory, name);
  }

  read(name: string) {
    return readFileSync(this.path(name));
  }

  write(name: string, content: string | Uint8Array) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  names(name = ".") {
    return readdirSync(this.path(name)).toSorted();
  }

  hash(name: string) {
    return digest(this.read(name));
  }

  /** Runs a shell command, with the tools on PATH. */
  run(command: string, options = {}): Outcome {
    const settings = { cwd: this.directory, env: ENV, timeout: 600_000, maxBuffer: 2 ** 28, ...options };
    return spawnSync("bash", ["-o", "pipefail", "-c", command], { ...settings, encoding: "utf8" });
  }

  /** Like `run`, but the command must succeed. Returns its standard output. */
  ok(command: string, options = {}) {
    const { status, stdout, stderr } = this.run(`set -e; ${command}`, options);
    if (status !== 0) throw new Error(`${command}\nexited with ${status}\n${stderr}${stdout}`);
    return stdout;
  }

  json(command: string) {
    return JSON.parse(this.run(command).stdout);
  }

  /** Starts one command, which replaces the shell, so that signals reach it. */
  start(command: string, env = {}) {
    const child = spawn("bash", ["-c", `exec ${command}`], { cwd: this.directory, env: { ...ENV, ...env } });
    const output = { stdout: "", stderr: "" };
    child.stdout.on("data", (chunk) => (output.stdout += chunk));
    child.stderr.on("data", (chunk) => (output.stderr += chunk));
    child.stdin.on("error", () => {});
    const done = new Promise<Outcome>((resolve) =>
      child.on("close", (status, signal) => resolve({ status, signal, ...output })),
    );
    return { child, output, done };
  }

  /** Asserts that a command fails with one line on stderr, and leaves every byte of `image` unchanged. */
  refuses(t, command: string, message: RegExp, image?: string) {
    const before = image && this.hash(image);
    const { status, stderr } = this.run(command);
    t.not(status, 0, command);
    t.regex(stderr, /^[\w.]+: [^\n]+\n$/, command);
    t.regex(stderr, message, command);
    if (image) t.is(this.hash(image), before, `${command} changed the image`);
  }
}

/** A host tree as paths mapped to "directory", "-> target" or a hash of the content. */
export function snapshot(top: string, below = "") {
  const found: Record<string, string> = {};
  for (const name of readdirSync(top + below)) {
    const path = `${below}/${name}`;
    const stats = lstatSync(top + path);
    if (stats.isDirectory()) Object.assign(found, { [path]: "directory" }, snapshot(top, path));
    else found[path] = stats.isSymbolicLink() ? `-> ${readlinkSync(top + path)}` : digest(readFileSync(top + path));
  }
  return found;
}

export async function until(condition: () => boolean, what: string) {
  for (const deadline = Date.now() + 60_000; !condition();) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

function canUseFuse() {
  try {
    accessSync("/dev/fuse", constants.R_OK | constants.W_OK);
    return hasProgram("fusermount3");
  } catch {
    return false;
  }
}

export const hasFuse = canUseFuse();
