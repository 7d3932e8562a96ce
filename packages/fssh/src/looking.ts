import {
  alignedLines,
  type Cell,
  findingLine,
  geometryLine,
  inodeLines,
  inodeListLines,
  modeText,
  overviewLines,
  usageLines,
  verdictLine,
} from "@inodekit/cli";
import {
  concerning,
  damage,
  decode,
  type Endpoint,
  find,
  imagePath,
  isoTime,
  listDirectory,
  listInodes,
  qualified,
  readSymlink,
  scanSources,
  type Steps,
  streamFile,
  summarise,
  viewInode,
} from "@inodekit/core";
import type { Call, ShellCommand } from "./command";

function list({ session, words }: Call): void {
  const { volume, console } = session;
  const paths = words.length > 0 ? session.paths(words) : [decode(session.cwd)];
  for (const text of paths) {
    const path = imagePath(text);
    const { inode } = concerning(qualified(volume, path), () => find(volume, path, false));
    const entries = inode.type === "directory" ? listDirectory(volume, inode.number, path) : [{ name: path, inode }];
    const rows = entries.map(({ name, inode: child }): Cell[] => {
      const target = child.type === "symlink" ? ` -> ${decode(readSymlink(volume, child))}` : "";
      return [child.number, child.type, child.links, child.size, decode(name) + target];
    });
    if (paths.length > 1 && inode.type === "directory") console.out.line(`${text}:`);
    console.out.lines(
      alignedLines([["inode", "type", "links", "bytes", "name"], ...rows], [true, false, true, true, false]),
    );
  }
}

function stat({ session, words }: Call): void {
  const { volume, console } = session;
  for (const path of session.paths(words).map(imagePath)) {
    const { inode } = concerning(qualified(volume, path), () => find(volume, path, false));
    const { owners, times } = volume.limits;
    const facts = {
      path: decode(path),
      inode: inode.number,
      type: inode.type,
      size: inode.size,
      links: inode.links,
      ...(inode.type === "symlink" && { target: decode(readSymlink(volume, inode)) }),
      ...(inode.device && { device: `${inode.device.major}, ${inode.device.minor}` }),
      ...(owners && {
        mode: `${inode.mode.toString(8).padStart(4, "0")} (${modeText(inode)})`,
        owner: `${inode.uid}:${inode.gid}`,
      }),
      ...(times && { accessed: isoTime(inode.atime), modified: isoTime(inode.mtime), changed: isoTime(inode.ctime) }),
    };
    console.out.lines(Object.entries(facts).map(([name, fact]) => `${`${name}:`.padEnd(10)}${fact}`));
  }
}

export function* cat({ session, words }: Call): Steps {
  const sources = session
    .paths(words)
    .map((path): Endpoint => ({ kind: "image", volume: session.volume, path: imagePath(path) }));
  for (const node of scanSources(sources, {})) yield* streamFile(node, (bytes) => session.console.out.bytes(bytes));
}

function debug({ session, words }: Call): void {
  const numbers = session.paths(words).map((path) => session.image.lstatSync(path).ino);
  session.inspect((inspector) => {
    const { volume } = inspector;
    const { out } = session.console;
    if (numbers.length === 0) out.lines(overviewLines(inspector.overview()));
    if (!volume) return;
    if (numbers.length === 0) out.lines(["", ...inodeListLines(listInodes(inspector, volume))]);
    for (const number of numbers) out.lines(inodeLines(viewInode(inspector, volume, number)));
  });
}

function check({ session }: Call): void {
  const { result } = session.check();
  const image = decode(session.file);
  session.console.out.lines([
    ...result.findings.map((finding) => findingLine(image, finding)),
    verdictLine(image, result),
  ]);
  if (!result.clean) throw damage("the check found errors");
}

function changeDirectory({ session, words }: Call): void {
  const [path = "/"] = session.paths(words);
  const { volume } = session;
  concerning(qualified(volume, imagePath(path)), () => {
    const found = find(volume, imagePath(path), true);
    volume.directory(found.inode.number);
    session.cwd = found.path;
  });
}

export const LOOKING_COMMANDS: ShellCommand[] = [
  {
    names: ["ls", "list"],
    synopsis: "[PATH...]",
    description: "List inode, type, links, bytes and name",
    options: "lai",
    operands: [0, Infinity],
    run: list,
  },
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
    run: ({ session }) => session.console.out.line(decode(session.cwd)),
  },
  { names: ["cat"], synopsis: "PATH...", description: "Print files", operands: [1, Infinity], run: cat },
  {
    names: ["stat"],
    synopsis: "PATH...",
    description: "Show what is known of files",
    operands: [1, Infinity],
    run: stat,
  },
  {
    names: ["df"],
    synopsis: "",
    description: "Show used and free blocks and inodes",
    options: "hi",
    operands: [0, 0],
    run({ session: { volume, console } }) {
      const summary = summarise(volume);
      console.out.lines([`${volume.label}: ${geometryLine(summary)}`, ...usageLines(summary)]);
    },
  },
  {
    names: ["debug", "dumpe2fs"],
    synopsis: "[PATH...]",
    description: "Show what dumpfs shows, of the image or of files",
    operands: [0, Infinity],
    run: debug,
  },
  { names: ["check"], synopsis: "", description: "Check the image, as fsck does", operands: [0, 0], run: check },
];
