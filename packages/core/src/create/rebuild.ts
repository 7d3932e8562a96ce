import { refusal, tolerating, unsupported } from "../base/errors";
import { roughSize, roundUp } from "../base/quantities";
import { endOf, RunSet } from "../base/run-set";
import type { Steps } from "../base/steps";
import type { Bytes } from "../base/text";
import type { Time } from "../base/time";
import { chunksOf, holdsData, readBytes } from "../device/device";
import type { Inode } from "../seam/inode";
import { ImageScanner } from "../transfer/sources/image-source";
import { CONTENTS } from "../transfer/sources/sources";
import type { TreeNode } from "../transfer/tree";
import { superblockOf } from "../volume/detect";
import { children } from "../volume/namespace";
import { type ImagePath, ROOT_PATH } from "../volume/paths";
import { Volume } from "../volume/volume";
import { sizeWords } from "./geometry";
import { type ImagePlan, planImage } from "./plan";
import type { BuildRequest } from "./request";

/** Blocks that were set aside but never written count as data, as a swap file can have no holes. */
class WholeScanner extends ImageScanner {
  protected override nodeFor(inode: Inode, name: Bytes, path: ImagePath): TreeNode {
    const node = super.nodeFor(inode, name, path);
    if (!node.spans) return node;
    const { blockSize } = this.volume.disk;
    const runs = this.volume.fs.content(inode).runs(0, Math.ceil(inode.size / blockSize));
    if (!runs.some(({ unwritten }) => unwritten)) return node;
    const bytes = runs.map(({ logical, count }) => ({ start: logical * blockSize, count: count * blockSize }));
    return { ...node, spans: RunSet.of(bytes).within(0, inode.size) };
  }
}

/** Plans a file system that holds all that an existing one does, at another size. */
export class Rebuilder {
  private readonly request: BuildRequest;
  private readonly tree: TreeNode;
  private fitting: ImagePlan | undefined;

  constructor(
    private readonly old: Volume,
    now: Time | undefined,
  ) {
    const { format, label, disk, fs } = old;
    const obstacle = fs.maintenance?.rebuildObstacle?.();
    if (obstacle) throw unsupported(`it cannot be rebuilt, as ${obstacle}`);
    this.tree = new WholeScanner(old, true).scan(fs.root, CONTENTS, ROOT_PATH);
    this.request = { format, label, now, blockSize: disk.blockSize, oldSuperblock: superblockOf(disk, format) };
  }

  /** The smallest. */
  get fit(): ImagePlan {
    return (this.fitting ??= planImage({ ...this.request, extra: { bytes: 0 } }, this.tree));
  }

  /** The fewest blocks that it may be given. */
  get least(): number {
    return Math.min(this.fit.blocks, this.old.fs.blockCount);
  }

  /** It keeps its inodes if it grows, and their share if it shrinks, as far as there is room. */
  at(size: number): ImagePlan {
    const { fs, disk } = this.old;
    const blocks = Math.floor(size / disk.blockSize);
    if (blocks < this.least)
      throw refusal(
        "ENOSPC",
        `${roughSize(size)} is too small for its content; the least size that works is ${sizeWords(this.least, disk.blockSize)}`,
      );
    const plan = (inodes?: number): ImagePlan => planImage({ ...this.request, size, inodes }, this.tree);
    const attempt = (inodes?: number): ImagePlan | undefined => tolerating(["ENOSPC", "EINVAL"], () => plan(inodes));
    const wanted = Math.floor(fs.inodes.total * Math.min(1, blocks / fs.blockCount));
    const usual = attempt();
    const chosen = usual && usual.layout.inodes >= wanted ? usual : (attempt(wanted) ?? usual);
    return chosen ?? attempt(this.fit.layout.inodes) ?? (blocks === this.fit.blocks ? { ...this.fit, size } : plan());
  }

  /** Carries over what a copy of files leaves behind: the boot block, foreign regions, and each inode's time of change and flags. */
  *complete(volume: Volume): Steps {
    const { old } = this;
    const { position, struct } = old.format.superblock;
    const end = position + struct.size;
    for (const { start, count } of RunSet.of([{ start: position, count: struct.size }]).gapsWithin(
      0,
      roundUp(end, old.disk.blockSize),
    ))
      volume.disk.write(readBytes(old.disk, start, count), start);
    yield* this.copyForeignRegions(volume);
    const left = [{ node: this.tree, number: volume.fs.root }];
    for (let next = left.pop(); next && (old.limits.times || old.fs.maintenance?.inherit); next = left.pop()) {
      const { node, number } = next;
      const [copy, original] = [volume.inode(number), old.inode(node.key)];
      copy.ctime = original.ctime;
      volume.fs.maintenance?.inherit?.(copy, original);
      volume.save(copy);
      volume.relieve();
      if (!node.children) continue;
      const numbers = new Map(children(volume, number).map(({ name, inode }) => [name, inode]));
      for (const child of node.children) left.push({ node: child, number: numbers.get(child.name)! });
      yield;
    }
  }

  private *copyForeignRegions({ fs, disk }: Volume): Steps {
    const { blockSize } = disk;
    for (const from of this.old.fs.regions().filter(({ isForeign }) => isForeign)) {
      const to = fs.regions().find(({ name }) => name === from.name);
      const [start, kept] = [from.start * blockSize, Math.min(from.count, to?.count ?? 0) * blockSize];
      if (holdsData(this.old.disk, endOf(from) * blockSize, start + kept))
        throw refusal(
          "ENOSPC",
          `at that size its ${from.name} region would be too small for what it holds; give a larger one`,
        );
      for (const { bytes, position } of chunksOf(this.old.disk, start, kept)) {
        disk.write(bytes, to!.start * blockSize + position - start);
        yield;
      }
    }
  }
}
