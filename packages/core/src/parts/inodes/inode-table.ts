// inodes/: the places where formats store their inodes: in a table, or one in each block.
import { type Bits, type Bitset, countOf } from "../../base/bitset";
import { copyOf } from "../../base/buffers";
import { damage, refusal } from "../../base/errors";
import { smallestPassing } from "../../base/quantities";
import { contains, endOf, type Span } from "../../base/run-set";
import type { PlacedStruct, Struct } from "../../base/struct";
import { chunksOf, readBytes } from "../../device/device";
import type { Disk } from "../../device/disk";
import type { Inodes, Region } from "../../seam/file-system";
import { type FileType, type Inode, makeInode } from "../../seam/inode";
import { bitmapProblems } from "../../wording/findings/blocks";
import { copyBits } from "../allocation/bitmap";

/** Converts between a format's on-disk inode and the format-independent `Inode`. */
export interface InodeCodec {
  /** The layout of an on-disk inode. Its size is the size of one slot in the table. */
  readonly struct: Struct;
  /** Returns the layout of one particular inode, for a format in which the meaning of some bytes depends on others. */
  structFor?(raw: Buffer): Struct;
  isFree(bytes: Buffer, base: number): boolean;
  decode(number: number, raw: Buffer): Inode;
  /** Writes the format-independent fields into `inode.raw`. */
  encode(inode: Inode): void;
  /** Marks a zeroed inode as free, for a format in which zeros do not already mean free. */
  markFree?(raw: Buffer, number: number): void;
}

export interface InodeTableOptions {
  readonly disk: Disk;
  readonly codec: InodeCodec;
  readonly firstBlock: number;
  /** The inode number of the first slot. The default is 0. */
  readonly firstSlot?: number;
  /** The usable inode numbers. The slots before them exist, but are reserved. */
  readonly numbers: Span;
  /** Usable numbers that belong to the format. They count as in use, whatever their slots contain. */
  readonly reserved?: Span;
  /** Whether a slot may cross a block boundary. Otherwise, the spare bytes at the end of each block are unused. */
  readonly crossesBlocks?: boolean;
  /** The inode count to show to the user, if it differs from the number of slots. */
  readonly total?: number;
  readonly bitmap?: Bits;
  /** Called when an inode is allocated (+1) or freed (-1). It may throw to refuse the change. */
  readonly onChange?: (type: Inode["type"], change: 1 | -1) => void;
}

export function noInodesLeft(count: number): Error {
  return refusal(
    "ENOSPC",
    `the image has no free inode left (it has ${count} in all); make an image with more inodes (mkfs -N)`,
  );
}

/** The byte offset of a slot from the start of its table. */
export function slotPosition(slot: number, size: number, blockSize: number, crossesBlocks: boolean): number {
  const perBlock = Math.floor(blockSize / size);
  return crossesBlocks ? slot * size : Math.floor(slot / perBlock) * blockSize + (slot % perBlock) * size;
}

/** The inode slots in one block of a table. The first slot in the block is inode `first`. */
export function slotsIn(bytes: Buffer, codec: InodeCodec, first: number, end: number): PlacedStruct[] {
  const { struct } = codec;
  return Array.from({ length: Math.max(0, Math.min(bytes.length / struct.size, end - first)) }, (_, index) => ({
    struct: codec.structFor?.(bytes.subarray(index * struct.size, (index + 1) * struct.size)) ?? struct,
    offset: index * struct.size,
    label: `inode ${first + index}`,
    unused: codec.isFree(bytes, index * struct.size),
  }));
}

/** Inodes that are stored in slots of equal size. A subclass defines where each slot is. */
export abstract class SlotInodes {
  constructor(
    protected readonly disk: Disk,
    protected readonly codec: InodeCodec,
  ) {}

  protected abstract positionOf(number: number): number;

  read(number: number): Inode | undefined {
    return this.isFree(number) ? undefined : this.readSlot(number);
  }

  /** Reads a slot whether it is in use or not. */
  readSlot(number: number): Inode {
    return this.codec.decode(number, this.rawOf(number));
  }

  remains(number: number): Inode | undefined {
    return this.readSlot(number);
  }

  revive(inode: Inode): void {
    this.write(inode);
  }

  write(inode: Inode): void {
    this.codec.encode(inode);
    this.store(inode.number, inode.raw);
  }

  locate(number: number): ReturnType<Inodes["locate"]> {
    const { codec } = this;
    const position = this.positionOf(number);
    return { struct: codec.structFor?.(readBytes(this.disk, position, codec.struct.size)) ?? codec.struct, position };
  }

  protected rawOf(number: number): Buffer {
    const { block, base, isSplit } = this.slotOf(number);
    const { size } = this.codec.struct;
    return isSplit
      ? readBytes(this.disk, this.positionOf(number), size)
      : copyOf(this.disk.view(block).subarray(base, base + size));
  }

  protected isFree(number: number): boolean {
    const { block, base, isSplit } = this.slotOf(number);
    return isSplit ? this.codec.isFree(this.rawOf(number), 0) : this.codec.isFree(this.disk.view(block), base);
  }

  protected blankInode(number: number, type: FileType): Inode {
    return makeInode(number, type, Buffer.allocUnsafe(this.codec.struct.size).fill(0));
  }

  /** Rewrites a slot as free. */
  clear(number: number): void {
    const raw = Buffer.alloc(this.codec.struct.size);
    this.codec.markFree?.(raw, number);
    this.store(number, raw);
  }

  protected store(number: number, raw: Buffer): void {
    const { block, base, isSplit } = this.slotOf(number);
    if (!isSplit) return this.disk.edit(block).set(raw, base);
    const copied = raw.copy(this.disk.edit(block), base);
    raw.copy(this.disk.edit(block + 1), 0, copied);
  }

  private slotOf(number: number): { block: number; base: number; isSplit: boolean } {
    const { blockSize } = this.disk;
    const position = this.positionOf(number);
    const base = position % blockSize;
    return { block: (position - base) / blockSize, base, isSplit: base + this.codec.struct.size > blockSize };
  }
}

/** A single table of inodes, in order of number. Allocation always takes the lowest free inode. */
export class InodeTable extends SlotInodes implements Inodes {
  readonly numbers: Span;
  readonly total: number;
  readonly recorded: Bits | undefined;
  /** No inode with a lower number is free. */
  private lowest: number;

  constructor(protected readonly options: InodeTableOptions) {
    super(options.disk, options.codec);
    this.numbers = options.numbers;
    this.total = options.total ?? endOf(options.numbers);
    this.recorded = options.bitmap;
    this.lowest = options.numbers.start;
  }

  override read(number: number): Inode | undefined {
    if (this.isReserved(number)) return this.reservedInode(number);
    return contains(this.options.numbers, number) ? super.read(number) : undefined;
  }

  scan(visit: (inode: Inode) => void): void {
    const { start, count } = this.options.numbers;
    const { codec } = this;
    const { size } = codec.struct;
    // If the slots leave a gap at the end of each block, they are read one at a time.
    const step = this.disk.blockSize % size === 0 ? count : 1;
    for (let number = start; number < start + count;) {
      for (const { bytes } of chunksOf(this.disk, this.positionOf(number), step * size)) {
        for (let base = 0; base < bytes.length; base += size, number++) {
          if (this.isReserved(number)) visit(this.reservedInode(number));
          else if (!codec.isFree(bytes, base) && this.mayBeInUse(number))
            visit(codec.decode(number, bytes.subarray(base, base + size)));
        }
      }
    }
  }

  allocate(type: FileType, number = this.lowestFree()): Inode {
    if (!this.isFree(number)) throw damage(bitmapProblems.allocatedUsedInode(number));
    this.options.onChange?.(type, 1);
    this.recorded?.fill(number, 1, true);
    return this.blankInode(number, type);
  }

  nextFree(from: number): number | undefined {
    const end = endOf(this.options.numbers);
    let number = Math.max(from, this.lowest);
    if (this.recorded) number = this.recorded.find(false, number, end);
    else while (number < end && !this.isFree(number)) number++;
    if (this.isReserved(number)) return this.nextFree(endOf(this.options.reserved!));
    if (from <= this.lowest) this.lowest = number;
    return number < end ? number : undefined;
  }

  release(inode: Inode): void {
    this.clear(inode.number);
    this.recorded?.fill(inode.number, 1, false);
    this.options.onChange?.(inode.type, -1);
    this.lowest = Math.min(this.lowest, inode.number);
  }

  freeCount(): number {
    if (this.recorded) return countOf(this.recorded, false, this.numbers.start, endOf(this.numbers));
    let free = this.numbers.count;
    this.scan(() => free--);
    return free;
  }

  adopt(used: Bitset): void {
    if (this.recorded) copyBits(used, this.recorded, this.numbers);
    this.lowest = this.numbers.start;
  }

  region(count: number): Region {
    const { disk, codec, firstBlock, firstSlot = 0 } = this.options;
    // A slot that crosses a block boundary is not shown in either block.
    const structsIn = (block: number): PlacedStruct[] => {
      const start = block * disk.blockSize;
      const end = endOf(this.options.numbers);
      const first = smallestPassing(firstSlot, end, (number) => this.positionOf(number) >= start);
      const skipped = Math.min(this.positionOf(first) - start, disk.blockSize);
      const slots = slotsIn(disk.view(block).subarray(skipped), codec, first, end);
      return slots.map((slot) => ({ ...slot, offset: slot.offset + skipped }));
    };
    return { name: "inode table", holdsInodes: true, start: firstBlock, count, structsIn };
  }

  protected positionOf(number: number): number {
    const { firstBlock, firstSlot = 0, crossesBlocks = false } = this.options;
    const { blockSize } = this.disk;
    return firstBlock * blockSize + slotPosition(number - firstSlot, this.codec.struct.size, blockSize, crossesBlocks);
  }

  private isReserved(number: number): boolean {
    const { reserved } = this.options;
    return reserved !== undefined && contains(reserved, number);
  }

  private reservedInode(number: number): Inode {
    const inode = super.isFree(number) ? this.blankInode(number, "file") : this.readSlot(number);
    return { ...inode, type: "file", system: true };
  }

  protected mayBeInUse(_number: number): boolean {
    return true;
  }

  private lowestFree(): number {
    const number = this.nextFree(0);
    if (number === undefined) throw noInodesLeft(this.numbers.count);
    return number;
  }
}

/** A table in which only the bitmap says whether an inode is free. A free slot may contain anything. */
export class BitmapInodeTable extends InodeTable {
  override revive(inode: Inode): void {
    super.revive(inode);
    this.recorded!.fill(inode.number, 1, true);
  }

  override clear(number: number): void {
    super.clear(number);
    this.recorded!.fill(number, 1, false);
  }

  protected override isFree(number: number): boolean {
    return !this.mayBeInUse(number) || super.isFree(number);
  }

  protected override mayBeInUse(number: number): boolean {
    return this.recorded!.find(true, number, number + 1) === number;
  }
}
