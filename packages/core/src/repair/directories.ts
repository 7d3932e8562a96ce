import { copyOf } from "../base/buffers";
import { catchingDamage, tolerating } from "../base/errors";
import { type Bytes, isDots, quoted } from "../base/text";
import { shouldFold } from "../check/folding";
import { isPlausible } from "../check/stale";
import type { Entry } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { allowedName } from "../volume/allowed-name";
import { forEachPiece, writeData } from "../volume/file-data";
import { setMetadata } from "../volume/metadata";
import { nameFault } from "../volume/rules";
import type { Volume } from "../volume/volume";
import { failsChecksum } from "./evidence/trust";
import type { Mender, Round } from "./round";

/** Lays out a directory that has no blocks. The caller saves it. */
export function fillDirectory(
  volume: Volume,
  inode: Inode,
  parent: number,
  entries: readonly Entry[],
  compact = false,
): void {
  const directory = volume.fs.directory(inode);
  directory.initialise(parent, compact);
  for (const entry of entries) {
    const target = volume.fs.inodes.read(entry.inode);
    if (!target) continue;
    const before = copyOf(target.raw);
    directory.insert(entry.name, target);
    if (!before.equals(target.raw)) volume.save(target);
  }
}

/** For each inode, how many more entries name it than it counts. It falls as a round's jobs drop them. */
function surplusLinks(): Map<number, number> {
  return new Map();
}

/** Decides what becomes of each entry of one directory, and says what it changed. */
class Sifter {
  readonly done: string[] = [];
  private readonly named = new Set<number>();
  private readonly inodeOfName = new Map<Bytes, number>();

  constructor(
    private readonly round: Round,
    private readonly directory: number,
    private readonly label: string,
  ) {}

  sift(entries: readonly Entry[]): Entry[] {
    const kept = entries.flatMap((entry) => this.keep(entry) ?? []);
    const { survey, volume } = this.round;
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
    const { survey, volume } = this.round;
    const type = survey.typeOf(entry.inode);
    if (isDots(entry.name) && (type ?? "directory") === "directory") return undefined;
    if (!type || survey.system.has(entry.inode)) return this.drop(entry, "it names no file");
    if (this.inodeOfName.get(entry.name) === entry.inode) return this.drop(entry, "it stands twice");
    if (type !== "directory" && this.isUnconfirmed(entry))
      return this.drop(entry, "its block fails its checksum and that file has all of its names elsewhere");
    const isFirstName = survey.parentOf(entry.inode) === this.directory && !this.named.has(entry.inode);
    if (type === "directory" && !isFirstName && !this.mayBeItsPlace(entry))
      return this.drop(entry, "that directory has another place");
    this.named.add(entry.inode);
    this.inodeOfName.set(entry.name, entry.inode);
    return isFirstName || (volume.limits.maxLinks > 1 && type !== "directory") ? entry : this.copyFor(entry);
  }

  /** An entry in a block that fails its checksum is confirmed by an inode that would lack a name without it. */
  private isUnconfirmed({ inode }: Entry): boolean {
    const { survey, history } = this.round;
    if (!failsChecksum(this.round, this.directory, "directory") || history.untrusted.has(inode)) return false;
    const surplus = this.round.ask(surplusLinks);
    const left = surplus.get(inode) ?? survey.foundLinks[inode]! - Math.max(1, survey.storedLinks[inode]!);
    surplus.set(inode, left - 1);
    return left > 0;
  }

  /** Without "..", an orphan shows that one of a directory's two entries is wrong, and nothing shows which. */
  private mayBeItsPlace({ inode }: Entry): boolean {
    const { survey, volume, history } = this.round;
    if (volume.limits.dotEntries || survey.orphans.length === 0 || inode === volume.fs.root) return false;
    for (let above: number | undefined = this.directory; above !== undefined; above = survey.parentOf(above)) {
      if (above === inode) return false;
    }
    return history.directoryCopiesLeft-- > 0;
  }

  /** A second name that cannot be a hard link gets a copy. A directory's copy names the same files, until the next round. */
  private copyFor(entry: Entry): Entry {
    const { volume } = this.round;
    const original = volume.inode(entry.inode);
    const copy = volume.fs.inodes.allocate(original.type === "directory" ? "directory" : "file");
    if (original.type === "directory")
      fillDirectory(volume, copy, this.directory, volume.fs.directory(original).entries());
    else forEachPiece(volume, original, (bytes, position) => writeData(volume, copy, bytes, position));
    setMetadata(volume, copy, original);
    this.done.push(`give ${quoted(entry.name)} in ${this.label} its own copy of inode ${entry.inode}`);
    return { ...entry, inode: copy.number };
  }

  private drop(entry: Entry, reason: string): undefined {
    this.done.push(`drop ${quoted(entry.name)} from ${this.label}, as ${reason}`);
    return undefined;
  }
}

/** Lets the directory be written over its own blocks. One that does not read as a directory's may be data, and is left. */
function offerOwnBlocks(round: Round, inode: Inode): void {
  const { ledger } = round.history;
  const directory = round.volume.fs.directory(inode);
  const { runs, mapping } = round.claimsOf(inode);
  for (const { logical, start, count } of runs) {
    for (let index = 0; index < count; index++) {
      const entries = catchingDamage(() => directory.entriesIn(logical + index));
      const isItsOwn = entries && (entries.length === 0 || entries.some((entry) => isPlausible(round.survey, entry)));
      if (isItsOwn || !round.holdsData({ start: start + index, count: 1 }))
        ledger.rewriteInPlace(start + index, "directory");
    }
  }
  for (const { block, depth } of mapping) ledger.rewriteInPlace(block, depth);
}

function writeAnew(round: Round, number: number, entries: readonly Entry[], compact: boolean): true {
  const { volume, survey } = round;
  const inode = volume.inode(number);
  offerOwnBlocks(round, inode);
  volume.fs.content(inode).reset();
  inode.size = 0;
  fillDirectory(volume, inode, survey.parentOf(number) ?? volume.fs.root, entries, compact);
  volume.forget(number);
  volume.save(inode);
  return true;
}

/** Writes a directory anew from the entries that can be read and kept. */
export const mendDirectories: Mender = (round) =>
  round.jobsFor(round.suspects("directory"), "rebuild", (found, label) => {
    const { volume, history } = round;
    const sifter = new Sifter(round, found.number, label);
    const entries = sifter.sift(catchingDamage(() => volume.fs.directory(found).entries()) ?? []);
    const attempt = (compact: boolean): true =>
      history.ledger.track(() => volume.transact(() => writeAnew(round, found.number, entries, compact)));
    if (!tolerating(["ENOSPC"], () => attempt(false))) attempt(true);
    const { done } = sifter;
    if (shouldFold("entries", done))
      return [...done.slice(0, 3), `drop or rename ${done.length - 3} more entries of ${label}`];
    return done.length > 0 ? done : [`rebuild the directory ${label}`];
  });
