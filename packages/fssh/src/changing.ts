import { posix } from "node:path";
import { parseNewSize, parseOwner, UsageError } from "@inodekit/cli";
import { type Image, InodekitError, listFiles, truncateFiles } from "@inodekit/core";
import type { Arguments, Call, ShellCommand } from "./command";
import { parseMode } from "./modes";
import type { Word } from "./words";
import { joinPath, type Session } from "./session";

function reportInode(session: Session, path: string, inode = session.image.lstatSync(path).ino): void {
  session.console.out.line(`created ${path}, inode ${inode}`);
}

function createFile({ session, words }: Call): void {
  const { image } = session;
  for (const path of words.length > 0 ? session.paths(words) : [image.unusedPath()]) {
    image.writeFileSync(path, "", { flag: "wx" });
    reportInode(session, path);
  }
}

function mkdir({ session, words, options }: Call): void {
  const { image } = session;
  for (const path of session.paths(words)) {
    if (options.has("p")) for (const made of image.makeDirectories(path)) reportInode(session, made.path, made.inode);
    else {
      image.mkdirSync(path);
      reportInode(session, path);
    }
  }
}

function touch({ session, words }: Call): void {
  const { image } = session;
  const now = image.now();
  for (const path of session.paths(words)) {
    if (image.existsSync(path)) image.utimesSync(path, now, now);
    else image.writeFileSync(path, "");
  }
}

/** Pairs each source with its destination: the last word, or a name within it if that is a directory. */
function intoTarget(session: Session, sources: string[], target: Word): [from: string, to: string][] {
  const { image } = session;
  const path = session.onePath(target);
  const isDirectory = image.existsSync(path) && image.statSync(path).isDirectory();
  if (!isDirectory && sources.length > 1)
    throw new InodekitError("request", "ENOTDIR", `${path}: is not a directory, so it cannot take several sources`);
  return sources.map((source) => [source, isDirectory ? joinPath(path, posix.basename(source)) : path]);
}

function moveFiles({ session, words }: Call): void {
  const { image } = session;
  const sourceOf = new Map<string, string>();
  for (const [from, to] of intoTarget(session, session.trees(words.slice(0, -1)), words.at(-1)!)) {
    if (sourceOf.has(to))
      throw new InodekitError("request", "EEXIST", `${sourceOf.get(to)} and ${from} would both become ${to}`);
    sourceOf.set(to, from);
    const moved =
      image.existsSync(from) && image.lstatSync(from).isDirectory() ? `${image.realpathSync(from)}/` : undefined;
    image.renameSync(from, to);
    const cwd = `${session.cwd}/`;
    if (moved && cwd.startsWith(moved)) session.cwd = image.realpathSync(`${to}/${cwd.slice(moved.length)}`);
  }
}

function makeLinks({ session, words, options }: Call): void {
  const isSymbolic = options.has("s");
  const sources = isSymbolic
    ? words.slice(0, -1).flatMap((word) => session.expand(word))
    : session.paths(words.slice(0, -1));
  for (const [from, to] of intoTarget(session, sources, words.at(-1)!)) {
    if (isSymbolic) session.image.symlinkSync(from, to);
    else session.image.linkSync(from, to);
  }
}

function newSizeIn({ words, options }: Arguments): (size: number) => number {
  const size = options.get("s") ?? (words.length > 1 ? words.at(-1)?.text : undefined);
  if (size === undefined) throw new UsageError("truncate: give a size, as in: truncate -s 100 PATH");
  return parseNewSize(size);
}

function truncate({ session, words, options }: Call): void {
  const newSize = newSizeIn({ words, options });
  const files = session
    .paths(options.has("s") ? words : words.slice(0, -1))
    .map((path) => ({ image: session.image, path }));
  truncateFiles(files, (old) => newSize(old), { noCreate: options.has("c") });
}

function removeDirectories({ session, words }: Call): void {
  for (const path of session.paths(words)) session.image.rmdirSync(path);
}

function remove({ session, words, options }: Call): void {
  const recursive = options.has("r") || options.has("R");
  for (const path of recursive ? session.trees(words) : session.paths(words)) {
    // For rm -f, a path that leads through a regular file also counts as missing. rmSync would fail on it.
    const isSkipped = options.has("f") && !session.image.lstatSync(path, { throwIfNoEntry: false });
    if (!isSkipped) session.image.rmSync(path, { recursive });
  }
}

/** Builds chmod and chown. `parse` reads the first operand, and the other operands are paths. */
function metadataCommand<Setting>(
  parse: (text: string) => Setting,
  change: (image: Image, path: string, setting: Setting) => void,
): Pick<ShellCommand, "operands" | "validate" | "run"> {
  return {
    operands: [2, Infinity],
    validate: ({ words }) => parse(words[0]!.text),
    run({ session, words }) {
      const { image, console } = session;
      const setting = parse(words[0]!.text);
      for (const path of session.paths(words.slice(1))) change(image, path, setting);
      if (listFiles(image, { directory: true })[0]?.mode === undefined)
        console.warn(`${image.format} stores no modes or owners, so ${words[0]!.text} has no effect`);
    },
  };
}

const COMMANDS: ShellCommand[] = [
  {
    names: ["mkdir"],
    synopsis: "[-p] PATH...",
    description: "Create directories; with -p, also their parents",
    options: "p",
    operands: [1, Infinity],
    run: mkdir,
  },
  {
    names: ["rmdir"],
    synopsis: "PATH...",
    description: "Remove empty directories",
    options: "",
    operands: [1, Infinity],
    run: removeDirectories,
  },
  {
    names: ["create"],
    synopsis: "[PATH...]",
    description: "Create empty files; on a format without names, leave out the path",
    options: "",
    operands: [0, Infinity],
    run: createFile,
  },
  {
    names: ["touch"],
    synopsis: "PATH...",
    description: "Create empty files, or set the times of existing files to now",
    options: "",
    operands: [1, Infinity],
    run: touch,
  },
  {
    names: ["rm", "remove", "del"],
    synopsis: "[-rf] PATH...",
    description: "Remove files; -r also removes directories, and -f ignores missing files",
    options: "rRf",
    operands: [1, Infinity],
    run: remove,
  },
  {
    names: ["mv"],
    synopsis: "PATH... TARGET",
    description: "Move or rename files, replacing an existing target",
    options: "f",
    operands: [2, Infinity],
    run: moveFiles,
  },
  {
    names: ["ln"],
    synopsis: "[-s] PATH... TARGET",
    description: "Create hard links, or symlinks with -s",
    options: "s",
    operands: [2, Infinity],
    run: makeLinks,
  },
  {
    names: ["chmod"],
    synopsis: "MODE PATH...",
    description: "Set the mode, such as 644 or u+x",
    ...metadataCommand(parseMode, (image, path, newMode) => image.chmodSync(path, newMode(image.statSync(path).mode))),
  },
  {
    names: ["chown"],
    synopsis: "UID[:GID] PATH...",
    description: "Set the numeric owner and group",
    ...metadataCommand(parseOwner, (image, path, { uid = -1, gid = -1 }) => image.chownSync(path, uid, gid)),
  },
  {
    names: ["truncate"],
    synopsis: "-s SIZE PATH... | PATH SIZE",
    description: "Shrink or grow files, as fstruncate does",
    options: "cs:",
    takesLastValue: true,
    validate: newSizeIn,
    operands: [1, Infinity],
    run: truncate,
  },
];

export const CHANGING_COMMANDS = COMMANDS.map((command): ShellCommand => ({ ...command, writes: true }));
