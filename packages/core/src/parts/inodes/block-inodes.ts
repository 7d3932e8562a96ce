import { type Bits, spansOf } from "../../base/bitset";
import { damage, catchingDamage } from "../../base/errors";
import { sum } from "../../base/quantities";
import { contains, endOf, RunSet, type Span } from "../../base/run-set";
import type { PlacedStruct } from "../../base/struct";
import { Disk } from "../../device/disk";
import type { FileSystem, Inodes, Region } from "../../seam/file-system";
import type { FileType, Inode } from "../../seam/inode";
import { bitmapProblems } from "../../wording/findings/blocks";
import { type InodeCodec, SlotInodes, slotsIn } from "./inode-table";

export interface BlockInodesOptions {
  readonly disk: Disk;
  /** The codec must not report problems, and must treat a block of unknown type as a free inode. */
  readonly codec: InodeCodec;
  /** The block bitmap. */
  readonly bits: Bits;
  /** The blocks that may be inodes. */
  readonly numbers: Span;
  /** Returns the file system that the inodes belong to. */
  readonly open: () => FileSystem;
  /** Returns a view of the same file system that does not report damage. */
  readonly quietly: () => Pick<FileSystem, "content" | "directory">;
}

/**
 * Inodes that each fill one block, so that the inode number is the block number. No table lists them, so they are found
 * by walking the directory tree.
 */
export class BlockInodes extends SlotInodes implements Inodes {
  readonly numbers: Span;
  readonly total: number;
  readonly recorded = undefined;
  private walked: { changeCount: number; inodes: RunSet; data: RunSet } | undefined;

  constructor(private readonly options: BlockInodesOptions) {
    super(options.disk, options.codec);
    this.numbers = options.numbers;
    this.total = options.numbers.count;
  }

  override read(number: number): Inode | undefined {
    return contains(this.numbers, number) ? super.read(number) : undefined;
  }

  /** A block that now belongs to a file contains that file's data, and not an old inode. */
  override remains(number: number): Inode | undefined {
    return this.walk().data.has(number) ? undefined : super.remains(number);
  }

  override revive(inode: Inode): void {
    super.revive(inode);
    this.options.bits.fill(inode.number, 1, true);
  }

  scan(visit: (inode: Inode) => void): void {
    for (const { start, count } of this.walk().inodes.spans())
      for (let number = start; number < start + count; number++) visit(this.readSlot(number));
  }

  allocate(type: FileType, number?: number): Inode {
    const { blocks } = this.options.open();
    if (number !== undefined && !this.isFree(number)) throw damage(bitmapProblems.allocatedUsedInode(number));
    if (number !== undefined) this.disk.noteAllocated(number, 1);
    const block = number ?? blocks.allocate(1, "directory").start;
    this.options.bits.fill(block, 1, true);
    this.disk.blank(block);
    return this.blankInode(block, type);
  }

  nextFree(from: number): number | undefined {
    const number = this.options.bits.find(false, Math.max(from, this.numbers.start), endOf(this.numbers));
    return number < endOf(this.numbers) ? number : undefined;
  }

  release({ number }: Inode): void {
    this.clear(number);
    this.options.open().blocks.release(number, 1);
  }

  freeCount(): number {
    return this.options.open().blocks.freeCount();
  }

  adopt(): void {}

  regions(): Region[] {
    const structsIn = (block: number): PlacedStruct[] => slotsIn(this.disk.view(block), this.codec, block, block + 1);
    return this.walk()
      .inodes.spans()
      .map((span) => ({ ...span, name: "inode blocks", holdsInodes: true, structsIn }));
  }

  protected positionOf(number: number): number {
    return number * this.disk.blockSize;
  }

  protected override isFree(number: number): boolean {
    return this.options.bits.find(true, number, number + 1) !== number || super.isFree(number);
  }

  /**
   * Finds the inodes that can be reached from the root. It then adds the orphans, which are blocks that are marked
   * used, have no owner, and look like complete inodes.
   */
  private walk(): NonNullable<BlockInodes["walked"]> {
    const { changeCount, blockSize, size } = this.disk;
    if (this.walked?.changeCount === changeCount) return this.walked;
    const [{ root }, fs] = [this.options.open(), this.options.quietly()];
    const [inodes, data] = [new RunSet(), new RunSet()];
    const end = Math.min(endOf(this.numbers), Math.floor(size / blockSize));
    const reach = (top: number): void => {
      const left = [top];
      for (let number = left.pop(); number !== undefined; number = left.pop()) {
        const inode = number < end && !inodes.has(number) && this.read(number);
        if (!inode) continue;
        inodes.add(number, 1);
        catchingDamage(() => {
          fs.content(inode).walk({
            data: ({ start, count }) => data.add(start, count),
            mapping: ({ block }) => (data.add(block, 1), true),
          });
          for (const entry of inode.type === "directory" ? fs.directory(inode).entries() : []) left.push(entry.inode);
        });
      }
    };
    reach(root);
    const unowned = RunSet.of(spansOf(this.options.bits, true, this.numbers.start, end))
      .without(inodes)
      .without(data);
    for (const { start, count } of unowned.spans()) {
      for (let block = start; block < start + count; block++) {
        const inode = data.has(block) ? undefined : this.read(block);
        const runs = inode && catchingDamage(() => fs.content(inode).runs(0, Infinity));
        const isWhole = inode && runs && sum(runs, (run) => run.count) === Math.ceil(inode.size / blockSize);
        if (isWhole && runs.every((run) => unowned.covers(run))) reach(block);
      }
    }
    return (this.walked = { changeCount, inodes, data });
  }
}
