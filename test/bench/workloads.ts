import { closeSync, existsSync, mkdirSync, openSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { createImage } from "inodekit";
import { randomFrom } from "../support/power";
import { pattern } from "../support/tools";
import type { Bench } from "./measure";

const MIB = 2 ** 20;
const NOISE = pattern(2 * MIB);

/** Creates a workload unless it exists, and returns its name in the benchmark's directory. */
function once(bench: Bench, name: string, make: (path: string) => void) {
  const path = join(bench.directory, name);
  if (!existsSync(path)) make(path);
  return name;
}

/** A directory that holds one file, "data", of 1 GiB. */
export function largeFile(bench: Bench) {
  return once(bench, "large", (path) => {
    mkdirSync(path);
    const fd = openSync(join(path, "data"), "w");
    for (let index = 0; index < 1024; index++) writeSync(fd, NOISE, index, MIB);
    closeSync(fd);
  });
}

export function flatDirectory(bench: Bench, files: number) {
  return once(bench, `flat${files}`, (path) => {
    mkdirSync(path);
    for (let index = 0; index < files; index++)
      writeFileSync(join(path, `file-${index}.txt`), NOISE.subarray(index, index + 200));
  });
}

/** Creates 20 files in each directory. They average 12 KB and are mostly small, as in a root file system. */
export function sourceTree(bench: Bench, files = 50_000) {
  return once(bench, `tree${files}`, (path) => {
    const random = randomFrom(7);
    for (let folder = 0; folder < files / 20; folder++) {
      const directory = join(path, `top${folder % 50}`, folder < 50 ? "" : `folder${folder}`);
      mkdirSync(directory, { recursive: true });
      for (let index = 0; index < 20; index++) {
        const size = 1 + random([2048, 8192, 8192, 81_000][random(4)]);
        const from = random(MIB);
        writeFileSync(join(directory, `file-${folder}-${index}.dat`), NOISE.subarray(from, from + size));
      }
    }
  });
}

/** An ext4 image with 500,000 inodes in use, in directories of 200. */
export function crowdedImage(bench: Bench) {
  return once(bench, "crowded.img", (path) => {
    const image = createImage({ path, format: "ext4", size: 4096 * MIB, inodes: 520_000 });
    image.transaction(() => {
      for (let index = 0; index < 500_000; index++) {
        const folder = `/folder${Math.floor(index / 200)}`;
        if (index % 200 === 0) image.mkdirSync(folder);
        else image.writeFileSync(`${folder}/file-${index}`, index % 10 === 1 ? "data" : "");
      }
    });
    image.close();
  });
}

export function treeImage(bench: Bench) {
  return once(bench, "tree.img", (path) => bench.shell(`mkfs -q -t ext4 -d ${sourceTree(bench)} '${path}' 1G`));
}

/** A copy of the readable files in this machine's /usr/include and /usr/share. */
export function systemTree(bench: Bench) {
  const tree = once(bench, "system", (path) =>
    bench.shell(`mkdir '${path}'; cp -a /usr/include /usr/share '${path}' 2>/dev/null || true`),
  );
  const number = (command: string) => Number.parseInt(bench.shell(command));
  return { tree, files: number(`find ${tree} | wc -l`), megabytes: number(`du -s -BMB ${tree}`) };
}
