// inspect/: the data that dumpfs shows. Everything here must work on damaged images too.
import { catchingDamage } from "../base/errors";
import { type Bytes, decode, joinPath } from "../base/text";
import { walkTree } from "../base/tree-walk";
import { examine } from "../check/check";
import { identify } from "../check/fit";
import { recoverVolume } from "../check/recover";
import type { CheckResult } from "../check/findings";
import { reportOf } from "../check/report";
import type { Readable } from "../device/device";
import type { Store } from "../device/store";
import type { Format } from "../seam/format";
import { describeProblem, type Report } from "../seam/problem";
import { superblockOf } from "../volume/detect";
import { type Access, closingOnFailure, type Identified, type ImageSource } from "../volume/identify";
import { children } from "../volume/namespace";
import type { DiskLayout } from "../volume/placement";
import type { Volume } from "../volume/volume";
import { MAX_DEPTH } from "../volume/walk";
import { fieldsOf, type FieldView } from "./fields";
import { regionsOf, summarise, type Summary } from "./summary";

/** The basic facts about an image. `regions` and `summary` are undefined if the image is too damaged. */
export interface BasicFacts {
  readonly label: string;
  readonly format: string;
  readonly layout: DiskLayout | undefined;
  readonly superblock: FieldView[];
  readonly regions: Summary["regions"] | undefined;
  readonly summary: Summary | undefined;
}

/**
 * An image that is open for inspection. It records damage and continues, because people often inspect damaged images.
 */
export class Inspector {
  readonly label: string;
  readonly format: Format;
  readonly layout: DiskLayout | undefined;
  /** It is undefined if the superblock is too damaged to use. */
  readonly volume: Volume | undefined;
  private readonly store: Store;
  private readonly noted = new Set<string>();
  readonly note = (cause: string): void => void this.noted.add(cause);
  private knownPaths: Map<number, Bytes[]> | undefined;

  private constructor(
    image: Identified,
    private readonly reopen: () => Volume,
    private readonly bytes: Readable,
  ) {
    ({ label: this.label, format: this.format, store: this.store, layout: this.layout } = image);
    const report: Report = (problem) => this.noted.add(describeProblem(problem));
    this.volume = this.attempt(() => {
      const recovered = reopen();
      for (const { problem, isUnfinished } of recovered.recovery)
        if (problem.isCorrectedInMemory || isUnfinished) report(problem);
      return recovered.openedWith({ report });
    });
  }

  static open(source: ImageSource, options: Access = {}): Inspector {
    const image = identify(source, { ...options, writable: false });
    return closingOnFailure(
      image.store,
      image.label,
      () => new Inspector(image, () => recoverVolume(image), image.store.device),
    );
  }

  /** Inspects an open volume, including the changes in its current transaction. Do not close this inspector. */
  static over(volume: Volume): Inspector {
    const { label, format, disk } = volume;
    return new Inspector({ label, format, store: disk.store }, () => volume.flushed(), disk);
  }

  /** The damage that has been found so far. */
  get problems(): string[] {
    return [...this.noted];
  }

  attempt<Result>(work: () => Result): Result | undefined {
    return catchingDamage(work, this.note);
  }

  overview(): BasicFacts {
    const { label, format, volume } = this;
    return {
      label,
      format: format.name,
      layout: this.layout,
      superblock: fieldsOf(format.superblock.struct, superblockOf(this.bytes, format)),
      regions: volume && this.attempt(() => regionsOf(volume)),
      summary: volume && this.attempt(() => summarise(volume)),
    };
  }

  check(): CheckResult {
    return reportOf({ label: this.label, format: this.format, bytes: this.bytes }, examine(this.reopen)).result;
  }

  /** The paths of each inode that can be reached from the root, parents before children. */
  get paths(): ReadonlyMap<number, readonly Bytes[]> {
    return (this.knownPaths ??= this.findPaths());
  }

  pathOf(inode: number): string | undefined {
    const path = this.paths.get(inode)?.[0];
    return path && decode(path);
  }

  close(): void {
    this.store.close();
  }

  private findPaths(): Map<number, Bytes[]> {
    const { volume } = this;
    const paths = new Map<number, Bytes[]>();
    if (!volume) return paths;
    const root = { number: volume.fs.root, path: "/" as Bytes, depth: 0 };
    paths.set(root.number, [root.path]);
    walkTree(root, "breadth-first", ({ number, path, depth }) => {
      if (depth > MAX_DEPTH || this.attempt(() => volume.fs.inodes.read(number))?.type !== "directory")
        return undefined;
      const firstSeen: (typeof root)[] = [];
      for (const entry of this.attempt(() => children(volume, number)) ?? []) {
        const known = paths.get(entry.inode);
        const childPath = joinPath(path, entry.name);
        if (known) known.push(childPath);
        else {
          paths.set(entry.inode, [childPath]);
          firstSeen.push({ number: entry.inode, path: childPath, depth: depth + 1 });
        }
      }
      return firstSeen;
    });
    return paths;
  }
}
