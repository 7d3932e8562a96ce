import { closeSync, existsSync, mkdirSync, openSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { pattern } from "../support/tools";
import type { Bench } from "./measure";

const MIB = 2 ** 20;
const NOISE = pattern(2 * MIB);

/** Makes a workload once, and gives its name in the benchmark's folder. */
function once(bench: Bench, name: string, make: (path: string) => void) {
  const path = join(bench.directory, name);
  if (!existsSync(path)) make(path);
  return name;
}

/** A folder that holds one file, "data", of 1 GiB. */
export function largeFile(bench: Bench) {
  return once(bench, "large", (path) => {
    mkdirSync(path);
    const fd = openSync(join(path, "data"), "w");
    for (let index = 0; index < 1024; index++) writeSync(fd, NOISE, index, MIB);
    closeSync(fd);
  });
}

export function flatFolder(bench: Bench, files: number) {
  return once(bench, `flat${files}`, (path) => {
    mkdirSync(path);
    for (let index = 0; index < files; index++)
      writeFileSync(join(path, `file-${index}.txt`), NOISE.subarray(index, index + 200));
  });
}
