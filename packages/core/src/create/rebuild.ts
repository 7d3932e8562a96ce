// Resizes a file system by building a new one from its files. This works on every format, but the inode numbers change.
import { refusal, tolerating, unsupported } from "../base/errors";
import { roughSize, roundUp } from "../base/quantities";
import { endOf, RunSet } from "../base/run-set";
import type { Steps } from "../base/steps";
import { TreeWalk } from "../base/tree-walk";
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

/** Treats preallocated blocks that were never written as data, because a swap file must have no holes. */
class RebuildScanner extends ImageScanner {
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

/** Plans a file system that has the content of an existing one, and another size. */
export class Rebuilder {
  private readonly request: BuildRequest;
  private readonly tree: TreeNode;
  private fittedPlan: ImagePlan | undefined;

  constructor(
    private readonly old: Volume,
    now: Time | undefined,
  ) {
    const { format, label, disk, fs } = old;
    const obstacle = fs.maintenance?.rebuildObstacle?.();
    if (obstacle) throw unsupported(`it cannot be rebuilt, because ${obstacle}`);
    this.tree = new RebuildScanner(old, true).scan(fs.root, CONTENTS, ROOT_PATH);
    this.request = { format, label, now, blockSize: disk.blockSize, oldSuperblock: superblockOf(disk, format) };
  }

  /** The plan for the smallest image that holds the content. */
  get fitted(): ImagePlan {
    return (this.fittedPlan ??= planImage({ ...this.request, extra: { bytes: 0 } }, this.tree));
  }

  /** The smallest size, in blocks, that a resize accepts. It is never more than the present size. */
  get minimumBlocks(): number {
    return Math.min(this.fitted.blocks, this.old.fs.blockCount);
  }

  /**
   * Plans an image of `size` bytes. Where there is room, an image that grows keeps at least its number of inodes, and
   * an image that shrinks keeps at least its ratio of inodes to blocks.
   */
  at(size: number): ImagePlan {
    const { fs, disk } = this.old;
    const blocks = Math.floor(size / disk.blockSize);
    if (blocks < this.minimumBlocks)
      throw refusal(
        "ENOSPC",
        `${roughSize(size)} is too small for its content; the smallest size that works is ${sizeWords(this.minimumBlocks, disk.blockSize)}`,
      );
    const plan = (inodes?: number): ImagePlan => planImage({ ...this.request, size, inodes }, this.tree);
    const attempt = (inodes?: number): ImagePlan | undefined => tolerating(["ENOSPC", "EINVAL"], () => plan(inodes));
    const wanted = Math.floor(fs.inodes.total * Math.min(1, blocks / fs.blockCount));
    const usual = attempt();
    const chosen = usual && usual.layout.inodes >= wanted ? usual : (attempt(wanted) ?? usual);
    return (
      chosen ??
      attempt(this.fitted.layout.inodes) ??
      (blocks === this.fitted.blocks ? { ...this.fitted, size } : plan())
    );
  }

  /**
   * Copies what a copy of the files omits: the boot block, regions of unknown content, and each inode's ctime and
   * flags.
   */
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
    if (!old.limits.times && !old.fs.maintenance?.inherit) return;
    // The walk remembers the new inode number of each name in a directory.
    const walk = new TreeWalk<TreeNode, ReadonlyMap<string, number>>("depth-first-reversed");
    walk.enter([this.tree], new Map([[this.tree.name, volume.fs.root]]));
    for (let node = walk.next(); node; node = walk.next()) {
      const number = walk.parent.get(node.name)!;
      const [copy, original] = [volume.inode(number), old.inode(node.key)];
      copy.ctime = original.ctime;
      volume.fs.maintenance?.inherit?.(copy, original);
      volume.save(copy);
      volume.limitMemory();
      if (!node.children) continue;
      walk.enter(node.children, new Map(children(volume, number).map(({ name, inode }) => [name, inode])));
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
          `at that size its ${from.name} region would be too small for its data; give a larger size`,
        );
      for (const { bytes, position } of chunksOf(this.old.disk, start, kept)) {
        disk.write(bytes, to!.start * blockSize + position - start);
        yield;
      }
    }
  }
}
