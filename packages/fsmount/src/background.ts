import { spawn } from "node:child_process";
import { closeSync, writeSync } from "node:fs";
import type { Console } from "@inodekit/cli";

const READY_FD = 3;
const MARK = "INODEKIT_FSMOUNT_DAEMON";

export const isDaemon = process.env[MARK] !== undefined;

export function tellParentReady(): void {
  writeSync(READY_FD, "ready");
  closeSync(READY_FD);
  // A daemon should not keep its starting directory in use, which would prevent unmounting it.
  process.chdir("/");
}

/** Runs this same command as a daemon, forwards its messages until the mount is ready, and returns the exit status. */
export function startDaemon(console: Console): Promise<number> {
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    env: { ...process.env, [MARK]: "1" },
    stdio: ["ignore", "ignore", "pipe", "pipe"],
  });
  child.stderr?.on("data", (bytes: Buffer) => console.err.bytes(bytes));
  return new Promise((resolve, reject) => {
    child.on("error", reject);
    child.on("close", (status) => resolve(status || 1));
    child.stdio[READY_FD]?.once("data", () =>
      // Wait one turn of the event loop, so that warnings which the daemon printed earlier are forwarded first.
      setImmediate(() => {
        for (const stream of child.stdio) stream?.destroy();
        child.unref();
        resolve(0);
      }),
    );
  });
}
