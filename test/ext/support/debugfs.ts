// Reads an image with debugfs, so that a test does not rely on our own reader.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { digest, ENV } from "../../support/tools";

/** A damaged size can be enormous, so the content of a larger file is not read. */
const LARGEST_READ = 2 ** 25;
const ROOT = 2;

export interface DebugfsFile {
  readonly inode: number;
  readonly paths: string[];
  readonly type: string;
  /** The digest of a file's bytes, a symlink's target, or a device's numbers. It is empty for other types. */
  readonly content: string;
  readonly size: number;
  /** The permissions, the owner and, except for a directory, the modification time. */
  readonly metadata: string;
  readonly attributes: string[];
  /** The blocks that hold the content, the mapping and the attributes. */
  readonly layout: string;
}

/** Runs each image's commands, all in one process, and returns the output of each command. */
async function runCommands(images: readonly string[], commands: readonly string[][]) {
  const scripts = images.map((image, index) => [`open ${image}`, ...commands[index], "close"]);
  const running = promisify(execFile)("debugfs", ["-f", "-"], { env: ENV, encoding: "buffer", maxBuffer: 2 ** 29 });
  running.child.stdin!.end(`${scripts.flat().join("\n")}\n`);
  const { stdout } = await running;
  const outputs = images.map(() => new Map<string, Buffer>());
  let end = stdout.length;
  for (const [index, script] of [...scripts.entries()].toReversed()) {
    for (const command of script.toReversed()) {
      const echo = `debugfs: ${command}\n`;
      const at = stdout.lastIndexOf(echo, end - 1);
      if (at < 0) throw new Error(`debugfs did not run "${command}"`);
      outputs[index].set(command, stdout.subarray(at + echo.length, end));
      end = at;
    }
  }
  return outputs;
}

interface Listed {
  readonly inode: number;
  readonly path: string;
  readonly mode: number;
  readonly size: number;
}

const isDirectory = ({ mode }: Listed) => mode >> 12 === 4;

function commandsFor(file: Listed) {
  const { inode, mode, size } = file;
  const hasBytes = (mode >> 12 === 8 && size <= LARGEST_READ) || (mode >> 12 === 10 && size >= 60 && size < 65_536);
  return [`stat <${inode}>`, ...(isDirectory(file) ? [`ls -p <${inode}>`] : hasBytes ? [`cat <${inode}>`] : [])];
}

function parseListing(directory: string, listing: Buffer): Listed[] {
  return [...listing.toString("latin1").matchAll(/^\/(\d+)\/(\d+)\/-?\d+\/-?\d+\/([^]*?)\/(\d*)\/$/gm)]
    .filter(([, inode, , name]) => inode !== "0" && name !== "." && name !== "..")
    .map(([, inode, mode, name, size]) => ({
      inode: Number(inode),
      path: `${directory}/${name}`,
      mode: Number.parseInt(mode, 8),
      size: Number(size),
    }));
}

function describe(file: Listed, stat: string, bytes: Buffer | undefined): DebugfsFile {
  const field = (pattern: RegExp) => pattern.exec(stat)?.[1] ?? "";
  const modified = isDirectory(file) ? "" : field(/mtime: (\S+)/);
  return {
    inode: file.inode,
    paths: [file.path],
    type: field(/Type: (.*?) +Mode/),
    // debugfs prints the whole area of an inline file, whatever its size.
    content: bytes ? digest(bytes.subarray(0, file.size)) : field(/(?:Fast link dest|minor number): (.*)/),
    size: file.size,
    metadata: [field(/Mode: +(\d+)/), field(/User: +(\S+)/), field(/Group: +(\S+)/), modified].join(" "),
    attributes: (field(/Extended attributes:\n((?: {2}.*\n)*)/).match(/\S.*/g) ?? [])
      .filter((line) => !line.startsWith("system.data "))
      .toSorted(),
    layout: `${field(/File ACL: (\d+)/)} ${field(/(?:EXTENTS|BLOCKS):\n(.*)/)}`,
  };
}

export type DebugfsTree = Map<number, DebugfsFile>;

/**
 * For each image file, every inode that the root leads to, by number. debugfs runs once for each level of the trees.
 */
export async function readWithDebugfs(images: readonly string[]): Promise<DebugfsTree[]> {
  const trees = images.map((): DebugfsTree => new Map());
  let levels = images.map((): Listed[] => [{ inode: ROOT, path: "", mode: 0o40000, size: 0 }]);
  while (levels.some((level) => level.length > 0)) {
    const commands = levels.map((level) => [...new Set(level.flatMap(commandsFor))]);
    const outputs = await runCommands(images, commands);
    levels = levels.map((level, index) =>
      level.flatMap((file) => {
        const [{ inode, path }, tree, output] = [file, trees[index], outputs[index]];
        if (tree.get(inode)?.paths.push(path)) return [];
        tree.set(
          inode,
          describe(file, output.get(`stat <${inode}>`)!.toString("latin1"), output.get(`cat <${inode}>`)),
        );
        return isDirectory(file) ? parseListing(path, output.get(`ls -p <${inode}>`)!) : [];
      }),
    );
  }
  for (const tree of trees) for (const { paths } of tree.values()) paths.sort();
  return trees;
}
