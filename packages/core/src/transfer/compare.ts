import { CHUNK_BYTES } from "../base/buffers";
import { namingSubject, catchingDamage } from "../base/errors";
import { counted } from "../base/quantities";
import { RunSet } from "../base/run-set";
import type { Tick } from "../base/steps";
import { byName, type Bytes, decode, joinPath, LOST_AND_FOUND, printable, quoted } from "../base/text";
import { MOST_LISTED } from "../check/fault-log";
import type { Finding } from "../check/findings";
import { shouldFold } from "../check/folding";
import { Locator, placeOf, type Subject } from "../check/locate";
import { type Device, type Difference, firstDifference } from "../device/device";
import type { Entry } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import type { FindingCode } from "../seam/problem";
import type { Site } from "../seam/site";
import { fileBytes, readSymlink } from "../volume/file-data";
import { children } from "../volume/namespace";
import { ROOT_PATH } from "../volume/paths";
import { Volume } from "../volume/volume";
import { bytesToRead } from "./planning/demand";
import { numberFiles } from "./planning/numbering";
import { CONTENTS } from "./sources/sources";
import { labelOfNode, spansOfNode, type TreeNode } from "./tree";

function isIgnored(path: string, name: string, isEmptyDirectory: () => boolean): boolean {
  return path === ROOT_PATH && name === LOST_AND_FOUND && isEmptyDirectory();
}

/** Holds an image's files against a tree, by name, type and content. It reads past damage, as a driver would. */
class Comparison {
  readonly findings: Finding[] = [];
  private readonly locator: Locator;
  private readonly entered = new Set<number>();

  constructor(
    subject: Subject,
    private readonly volume: Volume,
    private readonly onBytes: (count: number) => void,
  ) {
    this.locator = new Locator(subject, volume);
  }

  run(top: TreeNode): this {
    const left = [{ nodes: top.children ?? [], directory: this.volume.fs.root, path: ROOT_PATH }];
    for (const { nodes, directory, path } of left) {
      const entries = new Map(
        this.entriesOf(directory)
          .toReversed()
          .map((entry) => [entry.name, entry]),
      );
      for (const node of nodes) {
        const [at, entry] = [joinPath(path, node.name), entries.get(node.name)];
        const inode = entry && this.inodeOf(entry);
        entries.delete(node.name);
        if (inode?.type === "directory" && node.children)
          left.push({ nodes: node.children, directory: inode.number, path: at });
        else if (inode) this.compare(node, inode, at);
        else if (!isIgnored(path, node.name, () => node.children?.length === 0)) {
          const how = entry ? "has an entry, but no inode" : "is missing";
          this.noteAll("file-missing", this.pathsUnder(node, at), how, { inode: directory, entry });
        }
      }
      for (const entry of [...entries.values()].toSorted(byName)) {
        const inode = this.inodeOf(entry);
        const paths = inode ? this.pathsBelow(inode, joinPath(path, entry.name)) : [];
        if (!isIgnored(path, entry.name, () => inode?.type === "directory" && paths.length === 1))
          this.noteAll("file-extra", paths, "is not expected", { inode: directory, entry, field: "name" });
      }
    }
    return this;
  }

  private inodeOf({ inode }: Entry): Inode | undefined {
    return catchingDamage(() => this.volume.inode(inode));
  }

  /** A directory with two names is looked into once. */
  private entriesOf(directory: number): Entry[] {
    if (this.entered.has(directory)) return [];
    this.entered.add(directory);
    return catchingDamage(() => children(this.volume, directory)) ?? [];
  }

  private pathsUnder(top: TreeNode, path: Bytes): Bytes[] {
    const all = [{ node: top, path }];
    for (const { node, path: at } of all)
      for (const child of node.children ?? []) all.push({ node: child, path: joinPath(at, child.name) });
    return all.map((each) => each.path);
  }

  private pathsBelow(top: Inode, path: Bytes): Bytes[] {
    const all = [{ inode: top, path }];
    for (const { inode, path: at } of all) {
      for (const entry of inode.type === "directory" ? this.entriesOf(inode.number) : []) {
        const child = this.inodeOf(entry);
        if (child) all.push({ inode: child, path: joinPath(at, entry.name) });
      }
    }
    return all.map((each) => each.path);
  }

  private compare(node: TreeNode, inode: Inode, path: Bytes): void {
    const differs = (how: string, site: Site, fileOffset?: number): void => {
      const finding = this.note("file-differs", [path], how, { inode: inode.number, ...site });
      Object.assign(finding, { inodes: [inode.number] }, fileOffset === undefined ? {} : { fileOffset });
    };
    if (node.type !== inode.type)
      return differs(`is a ${inode.type}, but should be a ${node.type}`, { field: "type", expected: node.type });
    const target =
      node.target === undefined ? undefined : (catchingDamage(() => readSymlink(this.volume, inode)) ?? ("" as Bytes));
    if (target !== node.target)
      return differs(`leads to ${quoted(target!)}, but should lead to ${quoted(node.target!)}`, {});
    const [device, wanted] = [inode, node].map((each) => each.device && `${each.device.major},${each.device.minor}`);
    if (device !== wanted) return differs(`is the device ${device}, but should be ${wanted}`, {});
    if (node.type !== "file") return;
    const size = node.size ?? 0;
    const sizes = inode.size === size ? "" : `, and has ${counted(inode.size, "byte")} in place of ${size}`;
    const wrong = this.firstWrongByte(node, inode);
    const at = wrong?.at ?? Math.min(size, inode.size);
    if (wrong || sizes)
      differs(
        `differs from byte ${at}${sizes}`,
        wrong ? this.siteOf(inode, wrong) : { field: "size", expected: size },
        at,
      );
  }

  private firstWrongByte(node: TreeNode, inode: Inode): Difference | undefined {
    const length = Math.min(node.size ?? 0, inode.size);
    if (length === 0) return undefined;
    const reader = namingSubject(labelOfNode(node), () => node.origin.open(node));
    const spans = RunSet.of(spansOfNode(node));
    const spare = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, length) + 1);
    const read: Device["read"] = (target, position) => {
      target.fill(0);
      for (const { start, count } of spans.within(position, target.length)) {
        namingSubject(labelOfNode(node), () => reader.read(spare, count, start));
        target.set(spare.subarray(0, count), start - position);
      }
      this.onBytes(target.length);
    };
    try {
      return firstDifference(fileBytes(this.volume, inode), { size: length, read, dataSpans: () => spans.spans() });
    } finally {
      reader.close();
    }
  }

  private siteOf(inode: Inode, { at, bytes: [found, expected] }: Difference): Site {
    const { fs, disk } = this.volume;
    const logical = Math.floor(at / disk.blockSize);
    const [run] = catchingDamage(() => fs.content(inode).runs(logical, logical + 1)) ?? [];
    if (!run) return {};
    const isPresent = (run.start + 1) * disk.blockSize <= disk.size;
    const position = run.start * disk.blockSize + (at % disk.blockSize);
    return { label: "data", position, found: isPresent ? found : "the end of the image", expected };
  }

  private noteAll(code: FindingCode, paths: Bytes[], how: string, site: Site): void {
    if (shouldFold("subtreePaths", paths))
      this.note(code, paths, `${how}, with the ${paths.length - 1} names below it`, site);
    else
      paths.forEach((path, index) =>
        this.note(code, [path], index > 0 && code === "file-missing" ? "is missing" : how, site),
      );
  }

  private note(code: FindingCode, paths: Bytes[], how: string, site: Site): Finding {
    const finding: Finding = {
      code,
      severity: "error",
      message: printable(`${decode(paths[0]!)} ${how}`),
      paths: paths.slice(0, MOST_LISTED).map(decode),
      ...placeOf(this.locator.resolve(site), this.volume.disk.blockSize),
    };
    this.findings.push(finding);
    return finding;
  }
}

/** Where files have only numbers, the tree's may be theirs already, or be those that `mkfs -d` would give. */
function readingsOf(top: TreeNode, { conventions }: Volume): TreeNode[] {
  if (!conventions.numbering) return [top];
  const numbered = { ...top, children: numberFiles([{ ...top, name: CONTENTS }], { taken: [], keepNumbers: true }) };
  return top.children?.every(({ name }) => /^\d+$/.test(name)) ? [top, numbered] : [numbered];
}

export function compareWithTree(subject: Subject, volume: Volume, top: TreeNode, tick: Tick | undefined): Finding[] {
  const total = bytesToRead(top);
  const results = readingsOf(top, volume).map((tree) => {
    let done = 0;
    const onBytes = (count: number): void => tick?.({ task: "compare", done: Math.min(total, (done += count)), total });
    return new Comparison(subject, volume, onBytes).run(tree).findings;
  });
  return results.toSorted((a, b) => a.length - b.length)[0]!;
}
