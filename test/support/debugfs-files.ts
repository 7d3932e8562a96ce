import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import tmp from "tmp";
import { ENV } from "./tools";

/** A larger file is not read, because damage can make a size enormous. */
const LARGEST_READ = 2 ** 21;

export interface DebugfsFile {
  inode: number;
  mode: number;
  uid: number;
  gid: number;
  size: number;
  flags: number;
  /** A file's bytes, or a symlink's target. */
  content?: Buffer;
}

/** Runs the commands, and returns the output of each. */
function debugfs(image: string, commands: string[]) {
  const options = { env: ENV, input: commands.join("\n"), encoding: "latin1", maxBuffer: 2 ** 28 } as const;
  return spawnSync("debugfs", ["-c", "-f", "-", image], options)
    .stdout.split(/^debugfs: .*\n/m)
    .slice(1);
}

/** Lists one level of directories at a time and enters each directory once. Unlike rdump, it is safe with cycles. */
function listTree(image: string) {
  const files = new Map<string, DebugfsFile>([["/", { inode: 2, mode: 0, uid: 0, gid: 0, size: 0, flags: 0 }]]);
  const entered = new Set([2]);
  for (let level = [""]; level.length > 0;) {
    const listings = debugfs(
      image,
      level.map((path) => `ls -p <${files.get(path || "/")!.inode}>`),
    );
    level = level.flatMap((directory, index) =>
      [...(listings[index] ?? "").matchAll(/^\/(\d+)\/(\d+)\/(-?\d+)\/(-?\d+)\/([^/]*)\/(\d*)\/$/gm)].flatMap((row) => {
        const [inode, mode, name] = [Number(row[1]), parseInt(row[2], 8), row[5]];
        const file = { inode, mode, uid: Number(row[3]), gid: Number(row[4]), size: Number(row[6]), flags: 0 };
        const path = directory === "" && name === "." ? "/" : `${directory}/${name}`;
        if (inode === 0 || (path !== "/" && [".", ".."].includes(name))) return [];
        if (path === "/" ? inode === 2 : !files.has(path)) files.set(path, file);
        if (mode >> 12 !== 4 || entered.has(inode)) return [];
        entered.add(inode);
        return path;
      }),
    );
  }
  return files;
}

/** Everything that debugfs can read in an ext image, by path. The image may be damaged. */
export function filesByDebugfs(image: string) {
  const files = listTree(image);
  const { name: scratch, removeCallback } = tmp.dirSync({ unsafeCleanup: true });
  try {
    const all = [...files.values()];
    const readable = all.filter(({ mode, size }) => [8, 10].includes(mode >> 12) && size <= LARGEST_READ);
    const output = debugfs(image, [
      ...all.map(({ inode }) => `stat <${inode}>`),
      ...readable.map(({ inode }) => `dump <${inode}> ${join(scratch, String(inode))}`),
    ]);
    all.forEach((file, index) => {
      const stat = output[index] ?? "";
      const target = /^Fast link dest: "(.*)"$/m.exec(stat)?.[1];
      const dumped = join(scratch, String(file.inode));
      file.flags = Number(/Flags: (0x\w+)/.exec(stat)?.[1] ?? 0);
      if (target !== undefined) file.content = Buffer.from(target, "latin1");
      // debugfs dumps the whole inline area, whatever the size.
      else if (existsSync(dumped)) file.content = readFileSync(dumped).subarray(0, file.size);
    });
    return files;
  } finally {
    removeCallback();
  }
}
