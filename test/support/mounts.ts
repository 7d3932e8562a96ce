import { readFileSync } from "node:fs";
import test from "ava";
import { hasFuse, type Workspace } from "./tools";

/** Mount tests run serially, because the mount's process needs CPU time while a test waits for it. */
export function mountTest(...conditions: unknown[]) {
  return hasFuse && conditions.every(Boolean) ? test.serial : test.serial.skip;
}

export function isMounted(w: Workspace) {
  return readFileSync("/proc/mounts", "utf8").includes(` ${w.path("mnt")} `);
}

/** Mounts a.img on mnt, runs `work`, unmounts, and checks the image immediately. */
export function whileMounted<Result>(w: Workspace, work: () => Result, options = "") {
  w.ok(`mkdir -p mnt; fsmount ${options} a.img mnt`);
  const result = work();
  w.ok("fusermount3 -u mnt; fsck a.img");
  return result;
}
