import { textOf } from "../../base/statement";
import { codeOf, InodekitError, catchingDamage, isDamage } from "../../base/errors";
import { counted } from "../../base/quantities";
import { describeSpans, endOf, RunSet, type Span, totalOf } from "../../base/run-set";
import { byName, type Bytes, LOST_AND_FOUND, quoted } from "../../base/text";
import { foldedName, nearestHostName } from "../../host/names";
import { IS_WINDOWS } from "../../host/path";
import type { LostBlocksFile } from "../../repair/names/lost-and-found";
import { type Restoration, mayHideFiles, restoreInMemory } from "../../repair/in-memory";
import type { Entry } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { describeProblem, type Problem, type Report } from "../../seam/problem";
import { allowedName } from "../../volume/allowed-name";
import { dataSpans } from "../../volume/file-data";
import { type ImagePath, imagePath, qualified } from "../../volume/paths";
import { isCutOff, Volume } from "../../volume/volume";
import { bareDirectory, mergeNodes, type Origin, spansOfNode, type TreeNode } from "../tree";
import { ImageScanner } from "./image-source";

const PARTIAL_SUFFIX = ".partial";

/** Reads as much as possible of a damaged image into nodes, and lists what it could not read. */
export class Salvage {
  /** One message for each thing that could not be read. */
  readonly missed: string[] = [];
  /** Messages about damage that did not prevent reading. */
  readonly notes: string[] = [];
  private problems: Problem[] = [];
  private readonly restorations = new Map<Volume, Restoration | undefined>();

  /** The image must be opened with this function as its `report`. */
  readonly report: Report = (problem) => {
    if (!problem.warning && this.problems.length < 100) this.problems.push(problem);
  };

  /** Repairs the image in memory, without changing its file. Call this before looking up any path. */
  repairInMemory(volume: Volume): Restoration | undefined {
    if (this.restorations.has(volume)) return this.restorations.get(volume);
    for (const problem of this.takeProblems()) {
      // The changes in a corrupt journal transaction are lost, so they count as missed.
      (problem.code === "journal-invalid" ? this.missed : this.notes).push(
        `${volume.label}: ${describeProblem(problem)}`,
      );
    }
    const restoration = restoreInMemory(volume);
    this.restorations.set(volume, restoration);
    this.takeProblems();
    for (const remedy of restoration?.remedies ?? [])
      this.notes.push(`${volume.label}: repaired in memory only: ${textOf(remedy)}`);
    return restoration;
  }

  readonly scanImage = (volume: Volume, inode: number, name: Bytes, path: ImagePath, attributes = false): TreeNode => {
    const scanner = new SalvageScanner(volume, this, this.repairInMemory(volume), attributes);
    if (inode !== volume.fs.root) return scanner.scan(inode, name, path);
    if (mayHideFiles(volume))
      this.missed.push(`${volume.label}: whole files may be missing, because the image is cut off`);
    const root = scanner.tryScan(inode, name, path, 0);
    return scanner.withOrphans(root?.children ? root : bareDirectory(name, [], volume.label));
  };

  takeProblems(): Problem[] {
    return this.problems.splice(0);
  }
}

class SalvageScanner extends ImageScanner {
  constructor(
    volume: Volume,
    private readonly salvage: Salvage,
    private readonly restoration: Restoration | undefined,
    readsAttributes: boolean,
  ) {
    super(volume, readsAttributes);
  }

  tryScan(inode: number, name: Bytes, path: ImagePath, depth: number): TreeNode | undefined {
    try {
      return this.scan(inode, name, path, depth);
    } catch (error) {
      this.skipOrThrow(error);
      return undefined;
    }
  }

  /** Adds the files that have no path to lost+found. */
  withOrphans(root: TreeNode): TreeNode {
    const { volume } = this;
    const { orphans = [], lostBlockFiles = [] } = this.restoration ?? {};
    const found = [
      ...orphans.flatMap(
        (orphan) => this.tryScan(orphan, `#${orphan}` as Bytes, imagePath(`/(inode ${orphan})`), 1) ?? [],
      ),
      ...lostBlockFiles.map((file) => unownedBlocksNode(volume, file)),
    ].toSorted(byName);
    if (found.length === 0) return root;
    const name = allowedName(
      HOST_NAMES,
      LOST_AND_FOUND,
      (wanted) => root.children?.some((node) => node.name === wanted && !node.children) === true,
    );
    this.salvage.missed.push(`${volume.label}: ${counted(found.length, "file")} had no path, and went into ${name}`);
    return { ...root, children: mergeNodes(root.children ?? [], [bareDirectory(name, found, volume.label)]) };
  }

  protected override skipOrThrow(error: unknown): void {
    if (!isDamage(error) && codeOf(error) !== "ELOOP" && codeOf(error) !== "ENOKEY") throw error;
    this.salvage.takeProblems();
    this.salvage.missed.push(error instanceof InodekitError ? error.problem : (error as Error).message);
  }

  /** Makes the names valid and unique. This must come last, because partial files have been given a suffix. */
  protected override finishNode(node: TreeNode): void {
    const keyOf = IS_WINDOWS ? foldedName : (name: Bytes): string => name;
    const taken = new Set<string>();
    for (const child of node.children ?? []) {
      const safe = allowedName(HOST_NAMES, nearestHostName(child.name), (wanted) => taken.has(keyOf(wanted)));
      if (safe !== child.name)
        this.miss(child.path as ImagePath, `its name cannot be used, so it is saved as ${quoted(safe)}`);
      taken.add(keyOf((child.name = safe)));
    }
  }

  protected override entriesOf(directory: number, path: ImagePath): Entry[] {
    const all =
      catchingDamage(
        () => this.entriesBelow(directory),
        (cause) => this.miss(path, cause),
      ) ?? [];
    const [problem] = this.salvage.takeProblems();
    if (problem) this.miss(path, `may lack entries, because it ${problem.message.text}`);
    return all.filter((entry) => {
      const isSecondName = this.restoration?.isSecondName(directory, entry);
      if (isSecondName)
        this.miss(path, `its entry ${quoted(entry.name)} is a second name for a directory that belongs elsewhere`);
      return !isSecondName;
    });
  }

  protected override nodeFor(inode: Inode, name: Bytes, path: ImagePath): TreeNode {
    const { volume, salvage } = this;
    const node = super.nodeFor(inode.type === "unknown" ? { ...inode, type: "file" } : inode, name, path);
    const problems = salvage.takeProblems();
    const spans = node.type === "file" ? this.readableSpans(inode) : undefined;
    const isTruncated = spans !== undefined && totalOf(spans) < totalOf(spansOfNode(node));
    salvage.takeProblems();
    const doubt = this.restoration?.doubts.get(inode.number);
    if (doubt && !(spans && doubt.isPartial)) this.miss(path, textOf(doubt.reason));
    const loss =
      (doubt?.isPartial ? doubt.reason : undefined) ??
      problems.find(({ remedy }) => remedy !== "inode" && remedy !== "attributes")?.message ??
      (isTruncated ? "is partly past the end of the image file" : undefined);
    if (!spans || (!loss && problems.length > 0)) {
      for (const { message } of problems.slice(0, 1))
        salvage.notes.push(`${qualified(volume, path)}: ${textOf(message)}`);
    }
    if (!spans || !loss) return node;
    this.miss(path, `${textOf(loss)}; what could be read is saved with the ending ${PARTIAL_SUFFIX}`);
    const size = inode.size > volume.limits.maxFileSize ? endOf(spans.at(-1) ?? { start: 0, count: 0 }) : inode.size;
    return { ...node, name: (name + PARTIAL_SUFFIX) as Bytes, spans, size, identity: undefined, position: undefined };
  }

  /** Returns the ranges of a file's data that are inside the image file, which may have been truncated. */
  private readableSpans(inode: Inode): Span[] {
    const { disk, fs } = this.volume;
    const { blockSize } = disk;
    const spans = dataSpans(this.volume, inode);
    if (!isCutOff(fs, disk)) return spans;
    const present = fs
      .content(inode)
      .runs(0, Infinity)
      .map(({ logical, start, count }) => ({
        start: logical * blockSize,
        count: Math.min(count, Math.floor(disk.size / blockSize) - start) * blockSize,
      }));
    const readable = RunSet.of(present);
    return spans.flatMap(({ start, count }) => readable.within(start, count));
  }

  private miss(path: ImagePath, cause: string): void {
    this.salvage.missed.push(`${qualified(this.volume, path)}: ${cause}`);
  }
}

/** Makes a file from blocks that no inode owns. */
function unownedBlocksNode({ disk, label }: Volume, { name, runs, size }: LostBlocksFile): TreeNode {
  const { blockSize } = disk;
  const read = (buffer: Buffer, length: number, position: number): number => {
    for (const { logical, start, count } of runs) {
      const [from, to] = [
        Math.max(position, logical * blockSize),
        Math.min(position + length, (logical + count) * blockSize),
      ];
      if (from < to) disk.read(buffer.subarray(from - position, to - position), from + (start - logical) * blockSize);
    }
    return length;
  };
  const origin: Origin = {
    describe: () => `${label}: ${describeSpans("block", runs)}`,
    open: () => ({ read, close: () => {} }),
  };
  return { name: `#${name}` as Bytes, type: "file", origin, path: name as Bytes, key: 0, size, metadata: {} };
}

const HOST_NAMES = { maxNameBytes: 255 };
