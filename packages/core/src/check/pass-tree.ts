// Pass 3 walks the directory tree, and checks every entry.
//
// It needs the type of each inode from pass 1. It checks that a directory starts with correct "." and ".." entries, if
// the format stores them. It checks that every other entry has a valid and unique name, refers to an inode that is in
// use, and has that inode's type. While a directory is being listed, the format also checks its blocks, size and index.
//
// The pass collects the parent of each inode, the number of links to each inode, and the orphans.
//
// The walk is breadth first and starts at the root. Each directory is entered only once, so a cycle cannot make the
// walk endless, and a second entry for a directory is a fault. To blame the right one of two entries, the walk
// postpones a subdirectory whose ".." refers to another parent. That parent then has the chance to reach it first.
//
// Directories that the walk did not reach are then walked in the same way, starting from the top of each unreachable
// subtree. Only that top becomes an orphan, so one lost entry causes one fault, however many files are below it.
import { Bitset, SparseBitset } from "../base/bitset";
import { catchingDamage } from "../base/errors";
import { contains } from "../base/run-set";
import type { Statement } from "../base/statement";
import { DOT, DOT_DOT, isDots } from "../base/text";
import type { Entry } from "../seam/file-system";
import type { FindingCode } from "../seam/problem";
import type { ValidListing } from "../seam/fast-path";
import type { Site } from "../seam/site";
import { nameFault } from "../volume/rules";
import { directoryProblems, entryProblems } from "../wording/findings/directories";
import { EXPECTATIONS } from "../wording/findings/expectations";
import { inodeProblems } from "../wording/findings/inodes";
import { INODES_BETWEEN_TICKS, type Survey } from "./survey";

/** Returns those entries of a directory that can be read, and reports any damage. */
export function readableEntries({ fs, log }: Survey, number: number): Entry[] {
  const entries = catchingDamage(
    () => {
      const inode = fs.inodes.read(number);
      return inode && fs.directory(inode).entries(true);
    },
    (problem) => log.report({ code: "entry-invalid", inode: number, message: directoryProblems.unreadable(problem) }),
  );
  return entries ?? [];
}

/** An entry for a subdirectory that the walk has not followed yet. */
interface PendingEntry {
  readonly parent: number;
  readonly inode: number;
  /** If the fast path listed the parent, this is only the index of the entry. */
  readonly entry: Entry | number;
}

/** The number of entries, "." and "..", that a `ValidListing` leaves out. */
const DOTS = 2;

/** For each kind of fault in an entry, the field that is reported. */
const ENTRY_SITES: Partial<Record<FindingCode, Site>> = {
  "directory-linked-twice": { field: "inode", expected: EXPECTATIONS.directoryWithOneName },
  "link-count-wrong": { field: "inode", expected: EXPECTATIONS.inodeWithOneName },
  "inode-unmarked": { field: "inode", expected: EXPECTATIONS.inodeInUsedPart },
  "entry-dangling": { field: "inode", expected: EXPECTATIONS.inodeInUse },
  "name-invalid": { field: "name", expected: EXPECTATIONS.validName },
  "entry-duplicate": { field: "name", expected: EXPECTATIONS.uniqueName },
  "entry-invalid": { field: "file_type", expected: EXPECTATIONS.typeOfInode },
};

class TreePass {
  private readonly entered: Bitset;

  private readonly listings: Map<number, ValidListing> | undefined;
  private lastListed: { directory: number; entries: Entry[] } | undefined;
  private readonly lastSystem: number;
  private checked = 0;
  private readonly pending: PendingEntry[] = [];
  /** Subdirectories whose ".." refers to another parent. They are followed only when `pending` is empty. */
  private readonly postponed: PendingEntry[] = [];

  constructor(private readonly survey: Survey) {
    this.entered = new SparseBitset(survey.foundLinks.length);
    this.lastSystem = [...survey.system].reduce((most, inode) => Math.max(most, inode), -1);
    const tick = (): void => this.noteChecked(1);
    this.listings = survey.shared.isEmpty ? survey.fastPath?.listings(tick) : undefined;
  }

  run(): void {
    const { survey, entered } = this;
    const { root } = survey.fs;
    if (survey.typeOf(root) === "directory") this.descend(root, root);
    else {
      const message = survey.typeOf(root) ? inodeProblems.rootNotDirectory(root) : inodeProblems.rootNotInUse(root);
      const site = { inode: root, field: "type", expected: EXPECTATIONS.directory };
      survey.log.report({ code: "inode-invalid", message, site, remedy: "root" });
    }
    for (const top of this.unreachedTops()) {
      survey.orphans.push(top);
      this.descend(top, undefined);
    }
    survey.forEachIn(survey.usage.inodes, (inode) => {
      const isNamed = survey.parentOf(inode) !== undefined || entered.has(inode);
      if (!isNamed && inode !== root && !survey.system.has(inode)) survey.orphans.push(inode);
    });
  }

  /**
   * Yields the top directory of each unreachable subtree, or one directory of a cycle. The caller must walk each one
   * before it takes the next.
   */
  private *unreachedTops(): Generator<number> {
    const { survey, entered } = this;
    const unreached: number[] = [];
    survey.forEachIn(survey.usage.directories, (inode) => {
      if (!entered.has(inode)) unreached.push(inode);
    });
    const above = new Map<number, number>();
    for (const directory of unreached) {
      for (const entry of readableEntries(survey, directory)) {
        if (!isDots(entry.name) && survey.typeOf(entry.inode) === "directory") above.set(entry.inode, directory);
      }
    }
    for (const directory of unreached) {
      while (!entered.has(directory)) {
        const climbed = new Set<number>();
        let top = directory;
        while (above.has(top) && !entered.has(above.get(top)!) && !climbed.has(top)) {
          climbed.add(top);
          top = above.get(top)!;
        }
        yield top;
      }
    }
  }

  private descend(top: number, parent: number | undefined): void {
    this.enter(top, parent, this.entriesOf(top, parent));
    for (;;) {
      const ready = this.pending.splice(0);
      const pending = ready.length > 0 ? ready : this.postponed.splice(0, 1);
      if (pending.length === 0) return;
      for (const next of pending) this.followEntry(next, ready.length === 0);
    }
  }

  /**
   * Returns the fast path's listing if its ".." and its entries agree with the inodes. Otherwise it reads the entries.
   */
  private entriesOf(directory: number, parent: number | undefined): ValidListing | Entry[] {
    const { survey } = this;
    const listing = this.listings?.get(directory);
    return listing && listing.parent === parent && this.agreesWithInodes(listing)
      ? listing
      : readableEntries(survey, directory);
  }

  private agreesWithInodes({ inodes, types }: ValidListing): boolean {
    const { survey } = this;
    const { entryTypes } = survey.fastPath!;
    for (let index = 0; index < inodes.length; index++) {
      const inode = inodes[index]!;
      const type = survey.typeOf(inode);
      if (!type || (entryTypes[types[index]!] ?? type) !== type) return false;
      if (inode <= this.lastSystem && survey.system.has(inode)) return false;
    }
    return survey.fs.limits.maxLinks > 1;
  }

  private followEntry(next: PendingEntry, wasPostponed: boolean): void {
    const { survey } = this;
    const { parent, inode } = next;
    if (this.entered.has(inode)) {
      const entry = typeof next.entry === "number" ? this.entryAt(parent, next.entry) : next.entry;
      this.reportEntry("directory-linked-twice", parent, entry, entryProblems.secondDirectoryName(), [entry.inode]);
      return;
    }
    const entries = this.entriesOf(inode, parent);
    const dotDot = Array.isArray(entries) && survey.fs.limits.dotEntries ? entries[1] : undefined;
    if (dotDot?.name === DOT_DOT && dotDot.inode !== parent && !wasPostponed) {
      this.postponed.push(next);
      return;
    }
    survey.setParent(inode, parent);
    if (survey.fs.conventions.directoryLinks.perSubdirectory) survey.foundLinks[parent]!++;
    this.enter(inode, parent, entries);
  }

  private entryAt(directory: number, index: number): Entry {
    if (this.lastListed?.directory !== directory)
      this.lastListed = { directory, entries: readableEntries(this.survey, directory) };
    return this.lastListed.entries[index]!;
  }

  private enter(directory: number, parent: number | undefined, entries: ValidListing | Entry[]): void {
    const { survey } = this;
    const { dotEntries } = survey.fs.limits;
    const { directoryLinks } = survey.fs.conventions;
    this.entered.add(directory);
    survey.foundLinks[directory]! += directoryLinks.own;
    if (!Array.isArray(entries)) return this.countListing(directory, entries.inodes);
    const first = dotEntries ? this.checkDots(directory, parent, entries) : 0;
    const names = new Set<string>();
    for (let index = first; index < entries.length; index++) this.checkEntry(directory, entries[index]!, names);
  }

  private countListing(parent: number, inodes: Uint32Array): void {
    const { survey } = this;
    const { foundLinks, usage } = survey;
    for (let index = 0; index < inodes.length; index++) {
      const inode = inodes[index]!;
      if (usage.directories.has(inode)) this.pending.push({ parent, inode, entry: DOTS + index });
      else if (foundLinks[inode]!++ === 0) survey.setParent(inode, parent);
    }
    this.noteChecked(inodes.length);
  }

  private noteChecked(entries: number): void {
    const { survey } = this;
    const isDue = (this.checked % INODES_BETWEEN_TICKS) + entries >= INODES_BETWEEN_TICKS;
    this.checked += entries;
    if (isDue) survey.noteProgress(Math.min(this.checked, survey.foundLinks.length));
  }

  /** Returns how many of "." and ".." were present. */
  private checkDots(directory: number, parent: number | undefined, entries: Entry[]): number {
    let next = 0;
    for (const [name, expected] of [
      [DOT, directory],
      [DOT_DOT, parent],
    ] as const) {
      const entry = entries[next]?.name === name ? entries[next++] : undefined;
      const report = (message: Statement, site: Site): void =>
        this.survey.log.report({ code: "entry-invalid", inode: directory, message, site, remedy: "directory" });
      if (!entry)
        report(directoryProblems.missingDotEntry(name), { entry: entries[next], field: "name", expected: name });
      else if (expected !== undefined && entry.inode !== expected)
        report(directoryProblems.wrongDotTarget(name, entry.inode, expected), { entry, field: "inode", expected });
      else if ((entry.type ?? "directory") !== "directory")
        report(directoryProblems.wrongDotType(name), { entry, field: "file_type", expected: "directory" });
    }
    return next;
  }

  private checkEntry(directory: number, entry: Entry, names: Set<string>): void {
    const { survey } = this;
    const { inode, name } = entry;
    const type = survey.typeOf(inode);
    this.noteChecked(1);
    if (!type || survey.system.has(inode)) {
      const exists = !type && contains(survey.fs.inodes.numbers, inode);
      if (exists && survey.fs.inodes.read(inode))
        return this.reportEntry("inode-unmarked", directory, entry, entryProblems.inodeInUnusedPart(inode));
      const message = exists ? entryProblems.freeInode(inode) : entryProblems.forbiddenInode(inode);
      this.reportEntry("entry-dangling", directory, entry, message);
      return;
    }
    const badName = nameFault(survey.rules, name);
    const namesBefore = names.size;
    if (badName) this.reportEntry("name-invalid", directory, entry, entryProblems.invalidName(badName.message));
    else if (names.add(name).size === namesBefore) {
      this.reportEntry("entry-duplicate", directory, entry, entryProblems.duplicateName(inode));
    }
    if (entry.type && entry.type !== type && type !== "unknown") {
      this.reportEntry("entry-invalid", directory, entry, entryProblems.wrongType(entry.type, inode, type));
    }
    if (type === "directory") {
      if (!isDots(name)) this.pending.push({ parent: directory, inode, entry });
    } else if (survey.foundLinks[inode]! > 0 && survey.fs.limits.maxLinks === 1) {
      this.reportEntry("link-count-wrong", directory, entry, entryProblems.unsupportedHardLink(), [inode]);
    } else if (survey.foundLinks[inode]!++ === 0) survey.setParent(inode, directory);
  }

  private reportEntry(code: FindingCode, directory: number, entry: Entry, message: Statement, others?: number[]): void {
    this.survey.log.report({
      code,
      inode: directory,
      entry,
      message,
      others,
      site: ENTRY_SITES[code],
      remedy: "directory",
    });
  }
}

export function surveyTree(survey: Survey): void {
  new TreePass(survey).run();
}
