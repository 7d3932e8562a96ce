import { posix } from "node:path";
import { alignedLines, type Cell, localTime, parseCount, shortSize, UsageError } from "@inodekit/cli";
import { InodekitError } from "@inodekit/core";
import { filterMatcher, type Listed, listingsOf, printable } from "@inodekit/core/internal";
import type { Arguments, Call, ShellCommand } from "./command";
import { joinPath, Session } from "./session";
import type { Word } from "./words";

type Listing = ReturnType<typeof listingsOf> extends Iterable<infer Each> ? Each : never;

/** Shows everything that can be read. If anything could not be read, it fails afterwards. */
function forEachListing(
  session: Session,
  paths: readonly string[],
  options: Parameters<typeof listingsOf>[1],
  show: (listing: Listing, path: string) => void,
): void {
  const faults: string[] = [];
  for (const path of paths) {
    const onDamage = (message: string): void => void faults.push(message);
    for (const listing of listingsOf(session.image, { ...options, path, onDamage })) show(listing, path);
  }
  const last = faults.pop();
  for (const fault of faults) session.console.warn(fault);
  if (last !== undefined) throw new InodekitError("damage", "EIO", last);
}

function operandsOf({ session, words }: Pick<Call, "session" | "words">): string[] {
  return words.length > 0 ? session.paths(words) : [session.cwd];
}

/** Prints a directory in exactly the columns that the FSO course's program uses. */
function slotLines({ directory, entries }: Listing, path: string): string[] {
  const rows = [...entries].map((listed) => {
    const { inode, type, links, size } = listed.describe();
    const pad = (cell: Cell, width: number): string => String(cell).padStart(width);
    return `${pad(inode, 3)}:${pad(type === "directory" ? "D" : "F", 4)}:${pad(links, 3)}${pad(size, 9)} ${listed.name}`;
  });
  if (!directory) return rows;
  return [`listing dir ${path} (inode ${directory.inode.number}):`, "ino:type:nlk    bytes name", ...rows];
}

function tableOf({ directory, entries }: Listing, path: string, wantsTimes: boolean): string[] {
  const files = [...entries].map((listed) => ({ ...listed.describe(), name: directory ? listed.name : path }));
  const hasTimes = wantsTimes && (files[0] ?? directory?.describe())?.mtime !== undefined;
  const rows = files.map(({ inode, type, links, size, mtime, name, target }): Cell[] => [
    inode,
    type,
    links,
    size,
    ...(hasTimes ? [localTime(mtime!)] : []),
    target === undefined ? name : `${name} -> ${target}`,
  ]);
  const header = ["inode", "type", "links", "bytes", ...(hasTimes ? ["modified"] : []), "name"];
  return directory || rows.length > 0
    ? [
        ...alignedLines(
          [header, ...rows],
          header.map((_, column) => [0, 2, 3].includes(column)),
        ),
      ]
    : [];
}

function list(call: Call, wantsTimes: boolean): void {
  const { session, options } = call;
  const [paths, recursive, inSlots] = [operandsOf(call), options.has("R"), options.has("slots")];
  const listing = { recursive, inSections: true, hidesDots: true, order: inSlots ? "stored" : "name" } as const;
  forEachListing(session, paths, listing, (each, named) => {
    const path = recursive ? (each.directory?.name ?? named) : named;
    if (each.directory && !inSlots && (paths.length > 1 || recursive)) session.console.out.line(`${path}:`);
    session.console.out.lines(inSlots ? slotLines(each, path) : tableOf(each, path, wantsTimes));
  });
}

const TYPE_LETTERS: Record<string, string> = {
  f: "file",
  d: "directory",
  l: "symlink",
  p: "fifo",
  s: "socket",
  c: "character-device",
  b: "block-device",
};

interface Search {
  readonly operands: readonly Word[];
  readonly matchers: ((name: string) => boolean)[];
  readonly types: string[];
  minDepth: number;
  maxDepth: number;
}

/** Reads paths and then tests, as find does. A file must pass every test. The last -mindepth and -maxdepth count. */
function readSearch({ words }: Arguments): Search {
  const firstTest = words.findIndex(({ text }) => /^[-!(]/.test(text));
  const operands = firstTest < 0 ? words : words.slice(0, firstTest);
  const tests: Search = { operands, matchers: [], types: [], minDepth: 0, maxDepth: Infinity };
  let hasPrint = false;
  for (let at = operands.length; at < words.length; at++) {
    const test = words[at]!.text;
    if (hasPrint && ["-print", "-name", "-type"].includes(test))
      throw new UsageError(`find: ${test} cannot follow -print; put -print last, or leave it out`);
    hasPrint ||= test === "-print";
    if (test === "-print") continue;
    const given = words[++at]?.text;
    if (test === "-name" && given !== undefined) tests.matchers.push(filterMatcher(given));
    else if (test === "-type" && Object.hasOwn(TYPE_LETTERS, given ?? "")) tests.types.push(TYPE_LETTERS[given!]!);
    else if (test === "-maxdepth" || test === "-mindepth")
      tests[test === "-maxdepth" ? "maxDepth" : "minDepth"] = parseCount(given ?? "", "depth");
    else
      throw new UsageError(
        `find: cannot test "${[test, given].join(" ").trim()}"; use -name, -type, -mindepth or -maxdepth`,
      );
  }
  return tests;
}

/** Visits each file at or below the operands, with its path in the form that was typed. */
function forEachBelow(
  { session, words }: Pick<Call, "session" | "words">,
  visit: (listed: Listed, path: string) => void,
): void {
  for (const word of words.length > 0 ? words : [{ text: "." } as Word]) {
    forEachListing(session, session.paths([word]), { recursive: true }, ({ directory, entries }, path) => {
      const top = word.pattern === undefined ? word.text : path;
      if (directory) visit(directory, top);
      for (const listed of entries) {
        const below = directory && listed.describe().path.slice(joinPath(directory.name, "").length);
        visit(listed, below ? joinPath(top, below) : top);
      }
    });
  }
}

function find({ session, words, options }: Call): void {
  const { operands, matchers, types, minDepth, maxDepth } = readSearch({ words, options });
  forEachBelow({ session, words: operands }, ({ depth, inode }, path) => {
    const isNamed = matchers.every((matches) => matches(posix.basename(path) || path));
    if (isNamed && depth >= minDepth && depth <= maxDepth && types.every((type) => type === inode.type))
      session.console.out.line(path);
  });
}

/** Prints sizes in KiB, with each directory after its contents. A file with several names counts once. */
function diskUsage(call: Call): void {
  const { session, options } = call;
  const isHuman = [...options.keys()].findLast((letter) => letter === "h" || letter === "k") === "h";
  const seen = new Set<number>();
  const open: { path: string; blocks: number; isShown: boolean }[] = [];
  const closeTo = (depth: number): void => {
    while (open.length > depth) {
      const { path, blocks, isShown } = open.pop()!;
      const size = isHuman ? shortSize(512 * blocks) : Math.ceil(blocks / 2);
      if (open.length > 0) open.at(-1)!.blocks += blocks;
      if (isShown) session.console.out.unescaped(`${size}\t${printable(path)}\n`);
    }
  };
  try {
    forEachBelow(call, (listed, path) => {
      const { depth, inode } = listed;
      closeTo(depth);
      if (seen.has(inode.number) && inode.type !== "directory") return;
      seen.add(inode.number);
      const isShown = depth === 0 || (!options.has("s") && (inode.type === "directory" || options.has("a")));
      open.push({ path, blocks: listed.blocks, isShown });
    });
  } finally {
    closeTo(0);
  }
}

const LISTING = { options: "laiR", longOptions: ["slots"], operands: [0, Infinity] } as const;

export const LISTING_COMMANDS: ShellCommand[] = [
  {
    ...LISTING,
    names: ["ls"],
    synopsis: "[-R] [--slots] [PATH...]",
    description: "List inode, type, links, size and name; --slots lists in slot order, as the FSO course does",
    run: (call) => list(call, false),
  },
  {
    ...LISTING,
    names: ["list"],
    synopsis: "[-R] [--slots] [PATH...]",
    description: "The same as ls, but also show times if the format has them",
    run: (call) => list(call, true),
  },
  {
    names: ["find"],
    synopsis: "[PATH...] [-name PATTERN] [-type f|d|l]",
    description: "Print the paths of matching files, as find does",
    operands: [0, Infinity],
    validate: readSearch,
    run: find,
  },
  {
    names: ["du"],
    synopsis: "[-ash] [PATH...]",
    description: "Show disk usage in KiB; -a also shows files, and -s shows only totals",
    options: "ashk",
    operands: [0, Infinity],
    validate({ options }) {
      if (options.has("a") && options.has("s"))
        throw new UsageError("du: -a and -s contradict each other; leave out one of them");
    },
    run: diskUsage,
  },
];
