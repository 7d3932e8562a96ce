import { copyOf } from "../base/buffers";
import { despiteDamage, tolerating } from "../base/errors";
import { type Bytes, isDots, quoted } from "../base/text";
import { MOST_ENTRIES_APART } from "../check/describe";
import { ClaimWalker } from "../parts/claims";
import type { Entry } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { allowedName } from "../volume/allowed-name";
import { forEachPiece, writeData } from "../volume/file-data";
import { setMetadata } from "../volume/metadata";
import { nameFault } from "../volume/rules";
import { plausibleEntries, typeInEntry } from "./inodes";
import { claimsOf, forEachInode, inodesOf, type Mender, type Workshop } from "./workshop";

/** Decides what becomes of each entry of one directory, and says what it changed. */
class Sifter {
  readonly done: string[] = [];
  private readonly named = new Set<number>();
  private readonly inodeOfName = new Map<Bytes, number>();

  constructor(
    private readonly workshop: Workshop,
    private readonly directory: number,
    private readonly label: string,
  ) {}

  sift(entries: readonly Entry[]): Entry[] {
    const kept = entries.flatMap((entry) => this.keep(entry) ?? []);
    const { survey, volume } = this.workshop;
    // Sound names are reserved first, so that a mended one never pushes one of them aside.
    const sound = new Set(kept.map((entry) => entry.name));
    const used = new Set<Bytes>();
    return kept.map((entry) => {
      const isSound = !used.has(entry.name) && !nameFault(survey.rules, entry.name);
      const name = isSound
        ? entry.name
        : allowedName(volume.limits, entry.name, (other) => sound.has(other) || used.has(other));
      used.add(name);
      if (!isSound) this.done.push(`rename ${quoted(entry.name)} in ${this.label} to ${quoted(name)}`);
      return { ...entry, name };
    });
  }

  private keep(entry: Entry): Entry | undefined {
    const { survey, volume } = this.workshop;
    const type = survey.typeOf(entry.inode);
    if (isDots(entry.name) && (type ?? "directory") === "directory") return undefined;
    if (!type || survey.system.has(entry.inode)) return this.drop(entry, "it names no file");
    if (this.inodeOfName.get(entry.name) === entry.inode) return this.drop(entry, "it stands twice");
    const isFirstName = survey.parentOf(entry.inode) === this.directory && !this.named.has(entry.inode);
    if (type === "directory" && !isFirstName) return this.drop(entry, "that directory has another place");
    this.named.add(entry.inode);
    this.inodeOfName.set(entry.name, entry.inode);
    return isFirstName || volume.limits.maxLinks > 1 ? entry : this.copyFor(entry);
  }

  /** A second name, where there are no hard links, gets a file of its own. */
  private copyFor(entry: Entry): Entry | undefined {
    const { volume } = this.workshop;
    const number = tolerating(["ENOSPC"], () =>
      volume.transact(() => {
        const original = volume.inode(entry.inode);
        const copy = volume.fs.inodes.allocate("file");
        forEachPiece(volume, original, (bytes, position) => writeData(volume, copy, bytes, position));
        setMetadata(volume, copy, original);
        return copy.number;
      }),
    );
    if (number === undefined) return this.drop(entry, "the file has another name, and there is no room for a copy");
    this.done.push(`give ${quoted(entry.name)} in ${this.label} its own copy of the file`);
    return { ...entry, inode: number };
  }

  private drop(entry: Entry, reason: string): undefined {
    this.done.push(`drop ${quoted(entry.name)} from ${this.label}, as ${reason}`);
    return undefined;
  }
}

/**
 * A file whose type was changed by mistake must not lose its content to a rebuild. Its bytes may read as entries by
 * chance, but those name inodes that have all their names elsewhere.
 */
function isReallyFile(workshop: Workshop, inode: Inode): boolean {
  const { volume, survey } = workshop;
  const stated = typeInEntry(workshop, inode.number);
  if (inode.number === volume.fs.root || inode.size === 0 || stated === "directory") return false;
  const { all, plausible } = plausibleEntries(workshop, inode);
  const isNeeded = ({ name, inode: number }: Entry): boolean => {
    if (isDots(name)) return number === inode.number;
    const type = survey.typeOf(number);
    if (type === "directory") return survey.parentOf(number) === inode.number;
    return type !== undefined && survey.foundLinks[number]! <= survey.storedLinks[number]!;
  };
  if (plausible.some(isNeeded) || (stated === undefined && plausible.length >= all / 2)) return false;
  return claimsOf(new ClaimWalker(volume.fs), inode).runs.length > 0;
}

/** Writes a directory anew from the entries that can be read and kept. */
const rebuild = forEachInode("rebuild", (workshop, found, label) => {
  const { volume, survey } = workshop;
  const { number } = found;
  const sifter = new Sifter(workshop, number, label);
  const entries = sifter.sift(despiteDamage(() => volume.fs.directory(found).entries()) ?? []);

  const inode = volume.inode(number);
  volume.fs.content(inode).truncate(0);
  inode.size = 0;
  const directory = volume.fs.directory(inode);
  directory.initialise(survey.parentOf(number) ?? volume.fs.root);
  for (const entry of entries) {
    const target = volume.inode(entry.inode);
    const before = copyOf(target.raw);
    directory.insert(entry.name, target);
    if (!before.equals(target.raw)) volume.save(target);
  }
  volume.forget(number);
  volume.save(inode);
  const { done } = sifter;
  if (done.length > MOST_ENTRIES_APART)
    return [...done.slice(0, 3), `drop or rename ${done.length - 3} more entries of ${label}`];
  return done.length > 0 ? done : [`rebuild the directory ${label}`];
});

const makeFile = forEachInode("retype", ({ volume }, inode, label) => {
  volume.save({ ...inode, type: "file" });
  return [`make ${label} a file, as it holds no entries`];
});

/** Files come first, as rebuilding a parent would rewrite the entry that still has the right type. */
export const mendDirectories: Mender = (workshop, faults) => {
  const isFile = (number: number): boolean | undefined =>
    despiteDamage(() => isReallyFile(workshop, workshop.volume.inode(number)));
  const files = new Set(inodesOf(faults).filter(isFile));
  const aboutFiles = faults.filter(({ inode }) => files.has(inode ?? -1));
  return files.size > 0 ? makeFile(workshop, aboutFiles) : rebuild(workshop, faults);
};
