import { refusal } from "../base/errors";
import type { BytesField, IntegerField, Placement, Struct } from "../base/struct";
import { type Bytes, quoted } from "../base/text";
import type { Content, Directory, Entry } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { sizesOf } from "../seam/site";
import { addBlankBlock, type Context } from "./context";
import { blockList } from "./directory-blocks";

export interface SlotShape {
  readonly slot: Struct<{ readonly inode: IntegerField; readonly name: BytesField }>;
  readonly maxBlocks: number;
  /** What the directory's size says: nothing, the slots ever used, or its whole blocks. */
  readonly sizeCounts: "nothing" | "slots" | "blocks";
  /** A slot with an inode but no name is unused, not damaged. */
  readonly namelessIsUnused?: boolean;
  /** Bytes at the start of each block, derived from how many of its slots are used. */
  readonly header?: {
    readonly struct: Struct;
    values(used: number, capacity: number): Record<string, number>;
  };
}

export function slotsPerBlock(shape: SlotShape, blockSize: number): number {
  return Math.floor((blockSize - (shape.header?.struct.size ?? 0)) / shape.slot.size);
}

/** A directory of equal slots, with no "." or "..". Inode 0 marks a free slot, and the lowest is always taken. */
export class SlotDirectory implements Directory {
  private readonly perBlock: number;
  private knownBlocks: (number | undefined)[] | undefined;
  private slotsByName: Map<Bytes, number> | undefined;
  /** No slot below this is free. */
  private lowest = 0;

  constructor(
    protected readonly context: Context,
    protected readonly inode: Inode,
    private readonly content: Content,
    private readonly shape: SlotShape,
  ) {
    this.perBlock = slotsPerBlock(shape, context.disk.blockSize);
  }

  entries(): Entry[] {
    this.checkSize();
    this.blocks.forEach((block, logical) => this.checkHeader(block, logical));
    return this.usedSlots().map(([, entry]) => entry);
  }

  entriesIn(logical: number): Entry[] | undefined {
    if (this.blocks[logical] === undefined) return undefined;
    return this.usedSlots(logical * this.perBlock, (logical + 1) * this.perBlock).map(([, entry]) => entry);
  }

  find(name: Bytes): Entry | undefined {
    const slot = this.index.get(name);
    return slot === undefined ? undefined : this.entryAt(slot);
  }

  insert(name: Bytes, target: Inode): void {
    const { slot: struct, maxBlocks, sizeCounts } = this.shape;
    const { index, perBlock, inode } = this;
    while (this.entryAt(this.lowest)) this.lowest++;
    const slot = this.lowest;
    const logical = Math.floor(slot / perBlock);
    if (logical >= maxBlocks) {
      throw refusal("ENOSPC", `the directory is full: it holds at most ${maxBlocks * perBlock} entries`);
    }
    this.blocks[logical] ??= addBlankBlock(this.context, this.content, logical, "directory");
    if (sizeCounts === "slots") inode.size = Math.max(inode.size, (slot + 1) * struct.size);
    if (sizeCounts === "blocks") inode.size = Math.max(inode.size, (logical + 1) * this.context.disk.blockSize);
    this.writeSlot(slot, target.number, name);
    index.set(name, slot);
  }

  remove(name: Bytes): void {
    const slot = this.index.get(name)!;
    this.writeSlot(slot, 0, "" as Bytes);
    this.index.delete(name);
    this.lowest = Math.min(this.lowest, slot);
  }

  initialise(): void {}

  setParent(): void {}

  structsIn(logical: number): Placement[] {
    const { header, slot: struct } = this.shape;
    const slots = Array.from({ length: this.perBlock }, (_, index): Placement => {
      const slot = logical * this.perBlock + index;
      const entry = this.entryAt(slot);
      const label = entry ? `slot ${slot} ${quoted(entry.name)}` : `slot ${slot}`;
      return { struct, offset: this.offsetOf(slot), label, unused: !entry };
    });
    return header ? [{ struct: header.struct, offset: 0, label: "header" }, ...slots] : slots;
  }

  private get blocks(): (number | undefined)[] {
    const count = Math.min(this.shape.maxBlocks, Math.ceil(this.slotLimit / this.perBlock));
    return (this.knownBlocks ??= blockList(this.context, this.inode.number, this.content, count));
  }

  private get slotLimit(): number {
    return this.shape.sizeCounts === "slots" ? Math.floor(this.inode.size / this.shape.slot.size) : Infinity;
  }

  private get index(): Map<Bytes, number> {
    // Reversed, so that the first of two equal names wins, as it does for a driver that scans.
    return (this.slotsByName ??= new Map(
      this.usedSlots()
        .toReversed()
        .map(([slot, entry]) => [entry.name, slot]),
    ));
  }

  private usedSlots(first = 0, end = this.blocks.length * this.perBlock): [number, Entry][] {
    const used: [number, Entry][] = [];
    for (let slot = first; slot < end; slot++) {
      const entry = this.entryAt(slot);
      if (entry) used.push([slot, entry]);
    }
    return used;
  }

  private offsetOf(slot: number): number {
    return (this.shape.header?.struct.size ?? 0) + (slot % this.perBlock) * this.shape.slot.size;
  }

  private entryAt(slot: number): Entry | undefined {
    const block = this.blocks[Math.floor(slot / this.perBlock)];
    if (block === undefined || slot >= this.slotLimit) return undefined;
    const { fields } = this.shape.slot;
    const bytes = this.context.disk.view(block);
    const inode = fields.inode.get(bytes, this.offsetOf(slot));
    if (inode === 0) return undefined;
    const name = fields.name.text(bytes, this.offsetOf(slot));
    return name === "" && this.shape.namelessIsUnused ? undefined : { name, inode };
  }

  private writeSlot(slot: number, inode: number, name: Bytes): void {
    const logical = Math.floor(slot / this.perBlock);
    const bytes = this.context.disk.edit(this.blocks[logical]!);
    const { fields } = this.shape.slot;
    fields.inode.set(bytes, inode, this.offsetOf(slot));
    fields.name.setText(bytes, name, this.offsetOf(slot));
    this.shape.header?.struct.write(bytes, this.headerValues(logical));
  }

  private headerValues(logical: number): Record<string, number> {
    const used = this.entriesIn(logical)?.length ?? 0;
    return this.shape.header?.values(used, this.perBlock) ?? {};
  }

  private checkHeader(block: number | undefined, logical: number): void {
    if (block === undefined || !this.shape.header) return;
    const stored: Record<string, number> = this.shape.header.struct.read(this.context.disk.view(block));
    const wrong = Object.entries(this.headerValues(logical)).find(([name, value]) => stored[name] !== value);
    if (!wrong) return;
    this.context.report({
      code: "count-wrong",
      message: `has a header in block ${block} whose ${wrong[0]} is ${stored[wrong[0]]}, but should be ${wrong[1]}`,
      inode: this.inode.number,
      blocks: [{ start: block, count: 1 }],
      site: {
        struct: this.shape.header.struct,
        position: block * this.context.disk.blockSize,
        field: wrong[0],
        expected: wrong[1],
      },
      remedy: "directory",
    });
  }

  private checkSize(): void {
    const { sizeCounts, slot } = this.shape;
    if (sizeCounts === "nothing") return;
    const { blockSize } = this.context.disk;
    const { size, number } = this.inode;
    const held = this.blocks.filter((block) => block !== undefined).length;
    if (size % (sizeCounts === "slots" ? slot.size : blockSize) === 0 && Math.ceil(size / blockSize) === held) return;
    const message = `has size ${size}, which does not match the whole ${sizeCounts} in its ${held} blocks`;
    const site = { field: "size", expected: sizeCounts === "slots" ? sizesOf(held, blockSize) : held * blockSize };
    this.context.report({ code: "size-mismatch", message, inode: number, site, remedy: "directory" });
  }
}
