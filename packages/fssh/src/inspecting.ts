import {
  findingLines,
  geometryLine,
  inodeLines,
  inodeListLines,
  modeText,
  overviewLines,
  usageLines,
  verdictLine,
} from "@inodekit/cli";
import { checkImage, InodekitError, inspectImage, listFiles } from "@inodekit/core";
import { copySteps, type Steps } from "@inodekit/core/internal";
import type { Call, ShellCommand } from "./command";

function stat({ session, words }: Call): void {
  for (const path of session.paths(words)) {
    const entry = listFiles(session.image, { path, directory: true })[0]!;
    const { inode, type, size, links, target, major, minor, mode, uid, gid, atime, mtime, ctime } = entry;
    const facts = {
      path,
      inode,
      type,
      size,
      links,
      ...(target !== undefined && { target }),
      ...(major !== undefined && { device: `${major}, ${minor}` }),
      ...(mode !== undefined && {
        mode: `${mode.toString(8).padStart(4, "0")} (${modeText({ type, mode })})`,
        owner: `${uid}:${gid}`,
      }),
      ...(mtime !== undefined && { accessed: atime, modified: mtime, changed: ctime }),
    };
    session.console.out.lines(Object.entries(facts).map(([name, fact]) => `${`${name}:`.padEnd(10)}${fact}`));
    session.console.out.lines(
      Object.entries(entry.attributes ?? {}).map(([name, text]) => `xattr:    ${name}=${text}`),
    );
  }
}

export function* cat({ session, words }: Call): Steps {
  const sources = session.paths(words).map((path) => ({ image: session.image, path }));
  yield* copySteps(sources, (bytes) => session.console.out.bytes(bytes));
}

function showUsage({ session: { image, file, console } }: Call): void {
  const { bsize, blocks, bfree, files, ffree } = image.statfsSync();
  const usage = { format: image.format, blockSize: bsize, blocks, freeBlocks: bfree, inodes: files, freeInodes: ffree };
  console.out.lines([`${file}: ${geometryLine(usage)}`, ...usageLines(usage)]);
}

function debug({ session, words }: Call): void {
  const { out } = session.console;
  const options = { ...session.options, fieldsAsText: true };
  for (const inode of session.paths(words).map((path) => session.image.lstatSync(path).ino))
    out.lines(inodeLines(inspectImage(session.image, { ...options, views: { inode } }).inode!));
  if (words.length > 0) return;
  out.lines(overviewLines(inspectImage(session.imageOrFile, options)));
  const { inodes } = inspectImage(session.imageOrFile, { ...options, onWarning: undefined, views: { inodes: true } });
  if (inodes) out.lines(["", ...inodeListLines(inodes)]);
}

function check({ session }: Call): void {
  const result = checkImage(session.imageOrFile, session.options);
  session.console.out.lines([
    ...findingLines(session.file, result.findings, result.causes),
    verdictLine(session.file, result),
  ]);
  if (!result.clean)
    throw new InodekitError("damage", "EIO", "the check found errors; the image is damaged, run fsck on it");
}

function changeDirectory({ session, words }: Call): void {
  const path = words[0] ? session.onePath(words[0]) : "/";
  if (!session.image.statSync(path).isDirectory())
    throw new InodekitError("request", "ENOTDIR", `${session.file}:${path}: not a directory`);
  session.cwd = session.image.realpathSync(path);
}

export const INSPECTING_COMMANDS: ShellCommand[] = [
  {
    names: ["cd"],
    synopsis: "[PATH]",
    description: "Change the current directory",
    operands: [0, 1],
    run: changeDirectory,
  },
  {
    names: ["pwd"],
    synopsis: "",
    description: "Print the current directory",
    operands: [0, 0],
    run: ({ session }) => session.console.out.line(session.cwd),
  },
  { names: ["cat"], synopsis: "PATH...", description: "Print files", operands: [1, Infinity], run: cat },
  {
    names: ["stat"],
    synopsis: "PATH...",
    description: "Show the metadata of files",
    operands: [1, Infinity],
    run: stat,
  },
  {
    names: ["df"],
    synopsis: "",
    description: "Show used and free blocks and inodes",
    options: "hi",
    operands: [0, 0],
    run: showUsage,
  },
  {
    names: ["debug", "dumpe2fs"],
    synopsis: "[PATH...]",
    description: "Show the structures of the image or of files, as dumpfs does",
    operands: [0, Infinity],
    run: debug,
  },
  { names: ["check"], synopsis: "", description: "Check the image, as fsck does", operands: [0, 0], run: check },
];
