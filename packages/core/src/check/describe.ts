// Turns faults, which refer to inodes by number, into findings, which have paths and a complete message.
import { RunSet, type Span } from "../base/run-set";
import { type Bytes, decode, isDots, joinPath, printable } from "../base/text";
import { bitmapProblems } from "../wording/findings/blocks";
import { findingText, withInodeLabels } from "../wording/findings/general";
import { type Fault, MAX_LISTED } from "./fault-log";
import type { Finding } from "./findings";
import { readableEntries } from "./pass-tree";
import type { StalePointer } from "./stale";
import type { Survey } from "./survey";

/** Finds the paths of the few inodes that findings mention. The passes record each inode's parent, but not its name. */
export class Namer {
  private readonly namesIn = new Map<number, Map<number, Bytes>>();
  private readonly paths = new Map<number, string | undefined>();

  constructor(private readonly survey: Survey) {
    this.paths.set(survey.fs.root, "/");
  }

  /** Returns undefined for an inode that cannot be reached from the root. */
  pathOf(inode: number): string | undefined {
    const below: number[] = [];
    let at: number | undefined = inode;
    for (; at !== undefined && !this.paths.has(at); at = this.survey.parentOf(at)) below.push(at);
    let path = at === undefined ? undefined : this.paths.get(at);
    for (const step of below.toReversed()) {
      path &&= joinPath(path, decode(this.nameOf(step, this.survey.parentOf(step)!)));
      this.paths.set(step, path);
    }
    return path;
  }

  /** Returns a label such as "/docs/a.txt (inode 5)". */
  labelOf(inode: number): string {
    return findingText.inodeLabel(inode, this.pathOf(inode));
  }

  /** Returns every path of each of these inodes. This reads all directories once. */
  allPathsOf(inodes: ReadonlySet<number>): Map<number, string[]> {
    const found = new Map([...inodes].map((inode): [number, string[]] => [inode, []]));
    if (inodes.size === 0) return found;
    this.survey.forEachIn(this.survey.usage.directories, (directory) => {
      for (const { name, inode } of readableEntries(this.survey, directory)) {
        const path = inodes.has(inode) && !isDots(name) && this.pathOf(directory);
        if (path) found.get(inode)?.push(joinPath(path, decode(name)));
      }
    });
    return found;
  }

  private nameOf(inode: number, directory: number): Bytes {
    let names = this.namesIn.get(directory);
    if (!names) {
      this.namesIn.set(directory, (names = new Map<number, Bytes>()));
      for (const entry of readableEntries(this.survey, directory)) {
        if (!isDots(entry.name) && !names.has(entry.inode)) names.set(entry.inode, entry.name);
      }
    }
    return names.get(inode) ?? ("?" as Bytes);
  }
}

function firstBlocks(spans: readonly Span[]): number[] {
  const blocks: number[] = [];
  for (const { start, count } of spans) {
    for (let index = 0; index < count && blocks.length < MAX_LISTED; index++) blocks.push(start + index);
  }
  return blocks;
}

function describe(fault: Fault, namer: Namer | undefined, linkedPaths: readonly string[]): Finding {
  const { inode, entry, others = [] } = fault;
  const label = (number: number): string => namer?.labelOf(number) ?? findingText.inodeLabel(number);
  const paths: (string | undefined)[] = [];
  let subject: string | undefined;
  if (inode !== undefined && entry) {
    const name = decode(entry.name);
    const directory = namer?.pathOf(inode);
    paths.push(directory && joinPath(directory, name));
    subject = findingText.entryLabel(name, inode, paths[0]);
  } else if (inode !== undefined) {
    paths.push(namer?.pathOf(inode), ...linkedPaths.slice(0, MAX_LISTED));
    subject = label(inode);
  }
  const involved = others.slice(0, MAX_LISTED);
  paths.push(...involved.map((number) => namer?.pathOf(number)));

  const text = withInodeLabels(fault.message.text, (index) =>
    index < others.length ? label(others[index]!) : undefined,
  );
  const finding: Finding = {
    code: fault.code,
    severity: fault.warning ? "warning" : "error",
    message: printable(findingText.message(subject, text, linkedPaths)),
  };
  const known = [...new Set(paths.filter((path) => path !== undefined))];
  const inodes = [...new Set([entry?.inode, inode, ...involved].filter((number) => number !== undefined))];
  if (known.length > 0) finding.paths = known;
  if (inodes.length > 0) finding.inodes = inodes;
  if (fault.blocks) finding.blocks = firstBlocks(fault.blocks);
  return finding;
}

/**
 * Returns one finding for each fault. If there is no survey because the check could not run, the findings have no
 * paths.
 */
export function findingsOf(faults: readonly Fault[], survey: Survey | undefined): Finding[] {
  const namer = survey && new Namer(survey);
  const isAboutLinks = (fault: Fault): boolean => fault.remedy === "links";
  const linked = namer?.allPathsOf(new Set(faults.filter(isAboutLinks).flatMap((fault) => fault.inode ?? [])));
  const pathsOf = (fault: Fault): string[] => (isAboutLinks(fault) && linked?.get(fault.inode ?? -1)) || [];
  return faults.map((fault) => describe(fault, namer, pathsOf(fault)));
}

/** If the fault is a block leak, adds the inodes that still have stale pointers to the leaked blocks. */
export function withStalePointers(fault: Fault, stale: readonly StalePointer[], survey: Survey | undefined): Fault {
  if (fault.code !== "block-leaked") return fault;
  const blocks = RunSet.of(fault.blocks ?? []);
  const others = [
    ...new Set(stale.filter(({ start, count }) => blocks.overlaps(start, count)).map(({ inode }) => inode)),
  ];
  if (others.length === 0) return fault;
  const areInUse = others.map((inode) => survey?.typeOf(inode) !== undefined);
  return { ...fault, others, message: bitmapProblems.withStalePointers(fault.message, areInUse) };
}
