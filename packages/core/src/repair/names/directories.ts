// names/: the repairs of directories and their entries, the root directory and lost+found.
import { copyOf } from "../../base/buffers";
import { catchingDamage, tolerating } from "../../base/errors";
import { type Bytes, isDots } from "../../base/text";
import { shouldFold } from "../../check/folding";
import { isPlausible } from "../../check/questions/entries";
import type { Entry } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { allowedName } from "../../volume/allowed-name";
import { forEachPiece, writeData } from "../../volume/file-data";
import { setMetadata } from "../../volume/metadata";
import { nameFault } from "../../volume/rules";
import type { Volume } from "../../volume/volume";
import type { DropReason } from "../../wording/repairs/actions";
import { type Action, action } from "../actions";
import { failsChecksum } from "../evidence/trust";
import type { Planner, Round } from "../round";

/** Initialises a directory that has no blocks, and adds these entries to it. The caller saves the directory's inode. */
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

/**
 * For each inode, the number of entries beyond its link count. A round's jobs lower the number as they drop entries.
 */
function surplusLinks(): Map<number, number> {
  return new Map();
}

/** Decides whether to keep, rename, copy or drop each entry of one directory, and records the changes. */
class EntryFilter {
  readonly done: Action[] = [];
  private readonly named = new Set<number>();
  private readonly inodeOfName = new Map<Bytes, number>();

  constructor(
    private readonly round: Round,
    private readonly directory: number,
    private readonly label: string,
  ) {}

  filter(entries: readonly Entry[]): Entry[] {
    const kept = entries.flatMap((entry) => this.keep(entry) ?? []);
    const { survey, volume } = this.round;
    // The existing names are reserved first, so that a corrected name never takes the place of a valid one.
    const reserved = new Set(kept.map((entry) => entry.name));
    const used = new Set<Bytes>();
    return kept.map((entry) => {
      const isValid = !used.has(entry.name) && !nameFault(survey.rules, entry.name);
      const name = isValid
        ? entry.name
        : allowedName(volume.limits, entry.name, (other) => reserved.has(other) || used.has(other));
      used.add(name);
      if (!isValid) this.done.push(action("renamedEntry", this.label, entry.name, name));
      return { ...entry, name };
    });
  }

  private keep(entry: Entry): Entry | undefined {
    const { survey, volume } = this.round;
    const type = survey.typeOf(entry.inode);
    if (isDots(entry.name) && (type ?? "directory") === "directory") return undefined;
    if (!type || survey.system.has(entry.inode)) return this.drop(entry, "namesNoFile");
    if (this.inodeOfName.get(entry.name) === entry.inode) return this.drop(entry, "duplicate");
    if (type !== "directory" && this.isUnconfirmed(entry)) return this.drop(entry, "unconfirmed");
    const isFirstName = survey.parentOf(entry.inode) === this.directory && !this.named.has(entry.inode);
    if (type === "directory" && !isFirstName && !this.mayBeTrueParent(entry)) return this.drop(entry, "secondParent");
    this.named.add(entry.inode);
    this.inodeOfName.set(entry.name, entry.inode);
    return isFirstName || (volume.limits.maxLinks > 1 && type !== "directory") ? entry : this.copyFor(entry);
  }

  /** An entry in a block that fails its checksum is confirmed only if its inode would have too few names without it. */
  private isUnconfirmed({ inode }: Entry): boolean {
    const { survey, history } = this.round;
    if (!failsChecksum(this.round, this.directory, "directory") || history.untrusted.has(inode)) return false;
    const surplus = this.round.ask(surplusLinks);
    const left = surplus.get(inode) ?? survey.foundLinks[inode]! - Math.max(1, survey.storedLinks[inode]!);
    surplus.set(inode, left - 1);
    return left > 0;
  }

  /**
   * Whether this second entry for a directory may be the right one. If there are orphans, one of the two entries was
   * probably meant for an orphan. On a format without "..", nothing shows which, so both are kept.
   */
  private mayBeTrueParent({ inode }: Entry): boolean {
    const { survey, volume, history } = this.round;
    if (volume.limits.dotEntries || survey.orphans.length === 0 || inode === volume.fs.root) return false;
    for (let above: number | undefined = this.directory; above !== undefined; above = survey.parentOf(above)) {
      if (above === inode) return false;
    }
    return history.directoryCopiesLeft-- > 0;
  }

  /**
   * Copies an inode for a second name that cannot be a hard link. The copy of a directory names the same files as the
   * original, until the next round copies those too.
   */
  private copyFor(entry: Entry): Entry {
    const { volume } = this.round;
    const original = volume.inode(entry.inode);
    const copy = volume.fs.inodes.allocate(original.type === "directory" ? "directory" : "file");
    if (original.type === "directory")
      fillDirectory(volume, copy, this.directory, volume.fs.directory(original).entries());
    else forEachPiece(volume, original, (bytes, position) => writeData(volume, copy, bytes, position));
    setMetadata(volume, copy, original);
    this.done.push(action("copiedInode", this.label, entry.name, entry.inode, copy.number));
    return { ...entry, inode: copy.number };
  }

  private drop(entry: Entry, reason: DropReason): undefined {
    this.done.push(action("droppedEntry", this.label, entry.name, reason));
    return undefined;
  }
}

/**
 * Lets the rebuilt directory reuse its old blocks. A block that does not look like a directory's may be file data, so
 * it is not reused.
 */
function offerOwnBlocks(round: Round, inode: Inode): void {
  const { allocator } = round.history;
  const directory = round.volume.fs.directory(inode);
  const { runs, mapping } = round.claimsOf(inode);
  for (const { logical, start, count } of runs) {
    for (let index = 0; index < count; index++) {
      const entries = catchingDamage(() => directory.entriesIn(logical + index));
      const belongsToInode =
        entries && (entries.length === 0 || entries.some((entry) => isPlausible(round.survey, entry)));
      if (belongsToInode || !round.holdsData({ start: start + index, count: 1 }))
        allocator.rewriteInPlace(start + index, "directory");
    }
  }
  for (const { block, depth } of mapping) allocator.rewriteInPlace(block, depth);
}

function rewriteDirectory(round: Round, number: number, entries: readonly Entry[], compact: boolean): true {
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

/** Rebuilds each faulty directory from the entries that can be read and kept. */
export const repairDirectories: Planner = (round) =>
  round.jobsFor(round.suspects("directory"), "rebuildDirectory", (found, label) => {
    const { volume, history } = round;
    const filter = new EntryFilter(round, found.number, label);
    const entries = filter.filter(catchingDamage(() => volume.fs.directory(found).entries()) ?? []);
    const attempt = (compact: boolean): true =>
      history.allocator.track(() => volume.transact(() => rewriteDirectory(round, found.number, entries, compact)));
    if (!tolerating(["ENOSPC"], () => attempt(false))) attempt(true);
    const { done } = filter;
    if (shouldFold("entries", done)) return [...done.slice(0, 3), action("changedMoreEntries", label, done.length - 3)];
    return done.length > 0 ? done : [action("rebuiltDirectory", label)];
  });
