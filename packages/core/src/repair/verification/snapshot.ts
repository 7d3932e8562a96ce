import { Bitset } from "../../base/bitset";
import { copyOf } from "../../base/buffers";
import { catchingDamage } from "../../base/errors";
import type { Examination } from "../../check/check";
import type { Fault } from "../../check/fault-log";
import type { Survey } from "../../check/survey";
import type { Disk } from "../../device/disk";
import { type Claims, ClaimWalker } from "../../parts/mapping/claims";
import type { Entry, FileSystem, Run } from "../../seam/file-system";
import type { Format } from "../../seam/format";
import type { Inode } from "../../seam/inode";
import { ignoreDamage } from "../../seam/problem";
import type { Volume } from "../../volume/volume";

/** One state of an image, as an ordinary reader sees it, with the result of checking it. */
export class Snapshot {
  readonly format: Format;
  readonly disk: Disk;
  readonly fs: FileSystem;
  readonly survey: Survey;
  readonly faults: readonly Fault[];
  private readonly checkedWalker: ClaimWalker;
  private readonly reached: Bitset;
  private readonly decided: Bitset;

  /** The examination must have a survey. */
  constructor(volume: Volume, { survey, faults }: Examination) {
    [this.format, this.disk] = [volume.format, volume.disk];
    this.fs = volume.format.open(volume.disk, ignoreDamage);
    [this.survey, this.faults] = [survey!, faults];
    this.checkedWalker = new ClaimWalker(this.fs);
    this.reached = Bitset.ofLength(this.survey.foundLinks.length);
    this.decided = Bitset.ofLength(this.survey.foundLinks.length);
    this.decided.add(this.fs.root);
    if (this.survey.typeOf(this.fs.root) === "directory") this.reached.add(this.fs.root);
  }

  /** Undefined for a free inode, and for one that belongs to the format itself. */
  inode(number: number): Inode | undefined {
    const { survey, fs } = this;
    return survey.typeOf(number) && !survey.system.has(number)
      ? catchingDamage(() => fs.inodes.read(number))
      : undefined;
  }

  /** Yields each file, directory and other ordinary inode once, with its blocks. */
  *inodes(): Generator<{ inode: Inode; claims: Claims }> {
    const walker = new ClaimWalker(this.fs);
    const { inodes } = this.survey.usage;
    const end = this.survey.foundLinks.length;
    for (let number = inodes.find(true, 0, end); number < end; number = inodes.find(true, number + 1, end)) {
      const inode = this.inode(number);
      if (inode) yield { inode, claims: walker.claimsOf(inode) };
    }
  }

  /** An inode's runs as the checker read them, after it had corrected its own copy of the inode. */
  runsAsChecked(inode: Inode): Run[] {
    const copy = { ...inode, raw: copyOf(inode.raw) };
    catchingDamage(() => this.fs.checking?.checkInode?.(copy));
    return this.checkedWalker.claimsOf(copy).runs;
  }

  entriesOf(directory: Inode): Entry[] {
    return catchingDamage(() => this.fs.directory(directory).entries()) ?? [];
  }

  /** Whether a path leads to an inode from the root. Each answer is remembered, so all of them take linear time. */
  hasPath(number: number): boolean {
    const climbed: number[] = [];
    let at: number | undefined = number;
    for (; at !== undefined && !this.decided.has(at); at = this.survey.parentOf(at)) {
      this.decided.add(at);
      climbed.push(at);
    }
    const isReached = at !== undefined && this.reached.has(at);
    for (const inode of isReached ? climbed : []) this.reached.add(inode);
    return isReached;
  }
}
