import { Bitset, SparseBitset } from "../base/bitset";
import { catchingDamage } from "../base/errors";
import { contains } from "../base/run-set";
import { DOT, DOT_DOT, isDots } from "../base/text";
import type { Entry } from "../seam/file-system";
import type { FindingCode } from "../seam/problem";
import type { ValidListing } from "../seam/fast-path";
import type { Site } from "../seam/site";
import { nameFault } from "../volume/rules";
import { INODES_BETWEEN_TICKS, type Survey } from "./survey";

/** A directory's entries, as far as they can be read. */
export function readableEntries({ fs, log }: Survey, number: number): Entry[] {
  const entries = catchingDamage(
    () => {
      const inode = fs.inodes.read(number);
      return inode && fs.directory(inode).entries(true);
    },
    (cause) => log.report({ code: "entry-invalid", inode: number, message: `cannot be listed: ${cause}` }),
  );
  return entries ?? [];
}

interface Arrival {
  readonly parent: number;
  readonly inode: number;
  /** Or, in a directory that was vouched for, its place among the entries. */
  readonly entry: Entry | number;
}

const DOTS = 2;

/** The field of an entry that each of its faults lies in. */
const ENTRY_SITES: Partial<Record<FindingCode, Site>> = {
  "directory-linked-twice": { field: "inode", expected: "a directory with no other name" },
  "link-count-wrong": { field: "inode", expected: "an inode with no other name" },
  "inode-unmarked": { field: "inode", expected: "an inode in the used part of the table" },
  "entry-dangling": { field: "inode", expected: "an inode in use, or 0" },
  "name-invalid": { field: "name", expected: "a name that the format allows" },
  "entry-duplicate": { field: "name", expected: "a name that no other entry has" },
  "entry-invalid": { field: "file_type", expected: "the type of its inode" },
};

class TreePass {
  private readonly entered: Bitset;

  private readonly listings: Map<number, ValidListing> | undefined;
  private lastListed: { directory: number; entries: Entry[] } | undefined;
  private readonly lastSystem: number;
  private checked = 0;
  private readonly arrivals: Arrival[] = [];
  /** Subdirectories whose ".." names another parent. That parent gets the first chance to claim them. */
  private readonly doubtful: Arrival[] = [];

  constructor(private readonly survey: Survey) {
    this.entered = new SparseBitset(survey.foundLinks.length);
    this.lastSystem = [...survey.system].reduce((most, inode) => Math.max(most, inode), -1);
    const tick = (): void => this.noteChecked(1);
    this.listings = survey.shared.isEmpty ? survey.sifter?.listings(tick) : undefined;
  }

  run(): void {
    const { survey, entered } = this;
    const { root } = survey.fs;
    if (survey.typeOf(root) === "directory") this.descend(root, root);
    else {
      const message = `the root, inode ${root}, is ${survey.typeOf(root) ? "not a directory" : "not in use"}`;
      const site = { inode: root, field: "type", expected: "a directory" };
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

  /** Yields, one at a time, a directory not yet entered that has no unentered one above it, or lies on a cycle. */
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
      const trusted = this.arrivals.splice(0);
      const arrivals = trusted.length > 0 ? trusted : this.doubtful.splice(0, 1);
      if (arrivals.length === 0) return;
      for (const arrival of arrivals) this.arrive(arrival, trusted.length === 0);
    }
  }

  /** A listing that was vouched for, if its ".." and each entry agree with the inodes; or else the entries themselves. */
  private entriesOf(directory: number, parent: number | undefined): ValidListing | Entry[] {
    const { survey } = this;
    const listing = this.listings?.get(directory);
    return listing && listing.parent === parent && this.agrees(listing) ? listing : readableEntries(survey, directory);
  }

  private agrees({ inodes, types }: ValidListing): boolean {
    const { survey } = this;
    const { entryTypes } = survey.sifter!;
    for (let index = 0; index < inodes.length; index++) {
      const inode = inodes[index]!;
      const type = survey.typeOf(inode);
      if (!type || (entryTypes[types[index]!] ?? type) !== type) return false;
      if (inode <= this.lastSystem && survey.system.has(inode)) return false;
    }
    return survey.fs.limits.maxLinks > 1;
  }

  private arrive(arrival: Arrival, lastChance: boolean): void {
    const { survey } = this;
    const { parent, inode } = arrival;
    if (this.entered.has(inode)) {
      const entry = typeof arrival.entry === "number" ? this.entryAt(parent, arrival.entry) : arrival.entry;
      this.reportEntry("directory-linked-twice", parent, entry, "is a second name for the directory {0}", [
        entry.inode,
      ]);
      return;
    }
    const entries = this.entriesOf(inode, parent);
    const dotDot = Array.isArray(entries) && survey.fs.limits.dotEntries ? entries[1] : undefined;
    if (dotDot?.name === DOT_DOT && dotDot.inode !== parent && !lastChance) {
      this.doubtful.push(arrival);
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
    if (!Array.isArray(entries)) return this.follow(directory, entries.inodes);
    const first = dotEntries ? this.checkDots(directory, parent, entries) : 0;
    const names = new Set<string>();
    for (let index = first; index < entries.length; index++) this.checkEntry(directory, entries[index]!, names);
  }

  private follow(parent: number, inodes: Uint32Array): void {
    const { survey } = this;
    const { foundLinks, usage } = survey;
    for (let index = 0; index < inodes.length; index++) {
      const inode = inodes[index]!;
      if (usage.directories.has(inode)) this.arrivals.push({ parent, inode, entry: DOTS + index });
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

  /** Gives the number of entries that were "." and "..". */
  private checkDots(directory: number, parent: number | undefined, entries: Entry[]): number {
    let next = 0;
    for (const [name, expected] of [
      [DOT, directory],
      [DOT_DOT, parent],
    ] as const) {
      const entry = entries[next]?.name === name ? entries[next++] : undefined;
      let message: string | undefined;
      if (!entry) message = `lacks "${name}" at its start`;
      else if (entry.inode !== (expected ?? entry.inode))
        message = `has a "${name}" that names inode ${entry.inode}, not ${expected}`;
      else if ((entry.type ?? "directory") !== "directory")
        message = `has a "${name}" that is not typed as a directory`;
      if (!message) continue;
      const site = !entry
        ? { entry: entries[next], field: "name", expected: name }
        : entry.inode === (expected ?? entry.inode)
          ? { entry, field: "file_type", expected: "directory" }
          : { entry, field: "inode", expected };
      this.survey.log.report({ code: "entry-invalid", inode: directory, message, site, remedy: "directory" });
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
      if (exists && survey.fs.inodes.read(inode)) {
        const message = `names inode ${inode}, which is in use but lies where the table is marked unused`;
        return this.reportEntry("inode-unmarked", directory, entry, message);
      }
      const what = exists ? "is free" : "is not one that an entry may name";
      this.reportEntry("entry-dangling", directory, entry, `names inode ${inode}, which ${what}`);
      return;
    }
    const badName = nameFault(survey.rules, name);
    const namesBefore = names.size;
    if (badName) this.reportEntry("name-invalid", directory, entry, `has a bad name: ${badName.message}`);
    else if (names.add(name).size === namesBefore) {
      this.reportEntry("entry-duplicate", directory, entry, `stands again in its directory, for inode ${inode}`);
    }
    if (entry.type && entry.type !== type && type !== "unknown") {
      this.reportEntry("entry-invalid", directory, entry, `is typed as ${entry.type}, but inode ${inode} is a ${type}`);
    }
    if (type === "directory") {
      if (!isDots(name)) this.arrivals.push({ parent: directory, inode, entry });
    } else if (survey.foundLinks[inode]! > 0 && survey.fs.limits.maxLinks === 1) {
      this.reportEntry(
        "link-count-wrong",
        directory,
        entry,
        "is a second name for {0}, but the format has no hard links",
        [inode],
      );
    } else if (survey.foundLinks[inode]!++ === 0) survey.setParent(inode, directory);
  }

  private reportEntry(code: FindingCode, directory: number, entry: Entry, message: string, others?: number[]): void {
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

/** Pass 3. Needs inode types. Checks every entry, and yields parents, true link counts and orphans. */
export function surveyTree(survey: Survey): void {
  new TreePass(survey).run();
}
