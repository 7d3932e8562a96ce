// A quota file is a radix tree of 1 KiB blocks, four deep, over the bytes of an ID. Its leaves hold the records, and
// one leaf may serve any IDs. The leaves that have a free slot form a doubly linked list, which starts in the header.
import { isZero } from "../../../base/buffers";
import { damage, catchingDamage } from "../../../base/errors";
import { roundUp } from "../../../base/quantities";
import { Struct, u16, u32, u64 } from "../../../base/struct";
import { addBlankBlock } from "../../../parts/context";
import type { Run } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { quotaProblems } from "../../../wording/findings/ext-journal";
import { rewrite, usableClaims } from "../inodes/system-files";
import type { ExtParts } from "../parts";
import type { QuotaKind, QuotaUsage } from "./usage";

const BLOCK_BYTES = 1024;
const ROOT_BLOCK = 1;
const DEPTH = 4;
const VERSION = 1;
const WEEK = 7 * 24 * 3600;
const HEADER = new Struct("quota header", 32, {
  magic: u32(0),
  version: u32(4),
  block_grace: u32(8),
  inode_grace: u32(12),
  blocks: u32(20),
  leaf_with_room: u32(28),
});
const LEAF = new Struct("quota leaf", 16, { next: u32(0), previous: u32(4), records: u16(8) });
export const RECORD = new Struct("quota record", 72, {
  id: u32(0),
  inodes: u64(24),
  bytes: u64(48),
  inode_deadline: u64(64),
});
const RECORDS_PER_LEAF = Math.floor((BLOCK_BYTES - LEAF.size) / RECORD.size);
const SLOTS = Array.from({ length: RECORDS_PER_LEAF }, (_, slot) => LEAF.size + slot * RECORD.size);

/** e2fsck refuses to read a larger quota file. */
export const LARGEST_QUOTA_FILE = 2 ** 31;

type Counts = Pick<QuotaUsage, "inodes" | "bytes">;
type GracePeriods = Record<"block_grace" | "inode_grace", number>;

/** The size that a quota file's header records, or 0 if the header is missing. */
export function statedQuotaBytes(fs: ExtParts, file: Inode): number {
  const [run] = fs.content(file).runs(0, 1);
  return run ? HEADER.fields.blocks.get(fs.context.disk.view(run.start)) * BLOCK_BYTES : 0;
}

/**
 * Leaves a record's limits and deadlines as they are. A record of zeros would be a free slot, so it gets a deadline of
 * 1.
 */
export function writeUsage(record: Buffer, id: number, { inodes, bytes }: Counts): void {
  const { inode_deadline } = RECORD.fields;
  if (inode_deadline.get(record) === 1 && isZero(record.subarray(0, inode_deadline.offset)))
    inode_deadline.set(record, 0);
  RECORD.write(record, { id, inodes, bytes });
  if (isZero(record)) inode_deadline.set(record, 1);
}

/** The offset of an ID's pointer in a block of the tree. The root is at depth 0. */
function pointerOffset(id: number, depth: number): number {
  return 4 * ((id >>> (8 * (DEPTH - 1 - depth))) & 0xff);
}

function usedSlots(leaf: Buffer): number[] {
  return SLOTS.filter((at) => !isZero(leaf.subarray(at, at + RECORD.size)));
}

function layOut(magic: number, periods: GracePeriods, records: readonly Buffer[]): Buffer {
  const blocks = [Buffer.alloc(BLOCK_BYTES), Buffer.alloc(BLOCK_BYTES)];
  const addBlock = (): number => blocks.push(Buffer.alloc(BLOCK_BYTES)) - 1;
  let leaf = 0;
  records.forEach((record, index) => {
    const slot = index % RECORDS_PER_LEAF;
    if (slot === 0) leaf = addBlock();
    record.copy(blocks[leaf]!, SLOTS[slot]);
    LEAF.write(blocks[leaf]!, { records: slot + 1 });
    let node = blocks[ROOT_BLOCK]!;
    for (let depth = 0; depth < DEPTH; depth++) {
      const at = pointerOffset(RECORD.fields.id.get(record), depth);
      if (node.readUInt32LE(at) === 0) node.writeUInt32LE(depth === DEPTH - 1 ? leaf : addBlock(), at);
      node = blocks[node.readUInt32LE(at)]!;
    }
  });
  const leaf_with_room = records.length % RECORDS_PER_LEAF === 0 ? 0 : leaf;
  const { block_grace, inode_grace } = periods;
  HEADER.write(blocks[0]!, {
    magic,
    version: VERSION,
    block_grace,
    inode_grace,
    blocks: blocks.length,
    leaf_with_room,
  });
  return Buffer.concat(blocks);
}

/**
 * The file for one kind of quota. A method throws a damage error if the part of the file that it needs is malformed.
 */
export class QuotaFile {
  private readonly inode: Inode;
  /** The positions in the image of the records that have been looked up. A record never moves. */
  private readonly positions = new Map<number, number>();

  constructor(
    private readonly fs: ExtParts,
    private readonly kind: QuotaKind,
  ) {
    this.inode = fs.inodes.readSlot(fs.context.geometry.stored[kind.field]);
  }

  /** The position in the image of each ID's record. */
  records(): Map<number, number> {
    this.header();
    const records = new Map<number, number>();
    const seen = new Set<number>();
    const visit = (block: number, depth: number): void => {
      if (block === 0 || seen.has(block)) return;
      seen.add(block);
      const bytes = this.view(block);
      if (depth < DEPTH) for (let at = 0; at < BLOCK_BYTES; at += 4) visit(bytes.readUInt32LE(at), depth + 1);
      else for (const at of usedSlots(bytes)) records.set(RECORD.fields.id.get(bytes, at), this.positionOf(block) + at);
    };
    visit(ROOT_BLOCK, 0);
    return records;
  }

  setUsage(id: number, usage: Counts): void {
    writeUsage(this.editRecord(id), id, usage);
  }

  /** A count never becomes negative. That could happen only if it was already wrong. */
  addUsage(id: number, change: Counts): void {
    const record = this.editRecord(id);
    const { inodes, bytes } = RECORD.read(record);
    writeUsage(record, id, { inodes: Math.max(0, inodes + change.inodes), bytes: Math.max(0, bytes + change.bytes) });
  }

  /** Replaces the file with one that holds these records, in new blocks. */
  rebuild(records: readonly Buffer[]): void {
    const { fs, inode } = this;
    const { disk, blocks } = fs.context;
    const periods = catchingDamage(() => this.header()) ?? { block_grace: WEEK, inode_grace: WEEK };
    const content = layOut(this.kind.magic, periods, records);
    const bytes = Buffer.concat([content], roundUp(content.length, disk.blockSize));
    const runs: Run[] = [];
    for (let logical = 0; logical * disk.blockSize < bytes.length; logical += runs.at(-1)!.count) {
      const span = blocks.allocate(bytes.length / disk.blockSize - logical, "data");
      disk.write(
        bytes.subarray(logical * disk.blockSize, (logical + span.count) * disk.blockSize),
        span.start * disk.blockSize,
      );
      runs.push({ ...span, logical });
    }
    for (const { start, count } of usableClaims(fs, inode).runs) blocks.release(start, count);
    rewrite(fs, inode, runs, content.length);
  }

  private header(): ReturnType<typeof HEADER.read> {
    const header = HEADER.read(this.view(0));
    if (header.magic !== this.kind.magic) throw damage(quotaProblems.noMagic(this.kind.name));
    return header;
  }

  private editRecord(id: number): Buffer {
    if (!this.positions.has(id)) {
      const { version } = this.header();
      if (version !== VERSION) throw damage(quotaProblems.version(this.kind.name, version, VERSION));
      this.positions.set(id, this.find(id) ?? this.insert(id));
    }
    return this.editAt(this.positions.get(id)!, RECORD.size);
  }

  /** The leaf to which the tree leads for an ID, or 0. */
  private leafOf(id: number): number {
    let block = ROOT_BLOCK;
    for (let depth = 0; depth < DEPTH && block !== 0; depth++)
      block = this.view(block).readUInt32LE(pointerOffset(id, depth));
    return block;
  }

  private find(id: number): number | undefined {
    const leaf = this.leafOf(id);
    if (leaf === 0) return undefined;
    const bytes = this.view(leaf);
    const at = usedSlots(bytes).find((slot) => RECORD.fields.id.get(bytes, slot) === id);
    if (at === undefined) throw damage(quotaProblems.missingRecord(this.kind.name, id));
    return this.positionOf(leaf) + at;
  }

  /** Adds the tree blocks that an ID lacks and takes a slot for it, which the caller must fill. */
  private insert(id: number): number {
    const { leaf, at } = this.takeSlot();
    let block = ROOT_BLOCK;
    for (let depth = 0; depth < DEPTH; depth++) {
      const offset = pointerOffset(id, depth);
      const child = this.view(block).readUInt32LE(offset) || (depth === DEPTH - 1 ? leaf : this.appendBlock());
      this.edit(block).writeUInt32LE(child, offset);
      block = child;
    }
    return this.positionOf(leaf) + at;
  }

  /** Takes a slot in the first leaf with room, and removes that leaf from the list if it is then full. */
  private takeSlot(): { leaf: number; at: number } {
    const first = this.header().leaf_with_room;
    const leaf = this.isListedLeaf(first, 0) ? first : this.appendBlock();
    const used = usedSlots(this.view(leaf));
    let leaf_with_room = leaf;
    if (used.length + 1 === RECORDS_PER_LEAF) {
      const { next } = LEAF.read(this.view(leaf));
      leaf_with_room = this.isListedLeaf(next, leaf) ? next : 0;
      if (leaf_with_room !== 0) LEAF.write(this.edit(next), { previous: 0 });
      LEAF.write(this.edit(leaf), { next: 0 });
    }
    LEAF.write(this.edit(leaf), { records: used.length + 1 });
    HEADER.write(this.edit(0), { leaf_with_room });
    return { leaf, at: SLOTS.find((slot) => !used.includes(slot))! };
  }

  /**
   * No checker verifies the list, so it is followed only to a block that has room and that the tree confirms as a leaf.
   */
  private isListedLeaf(block: number, previous: number): boolean {
    const bytes = block > ROOT_BLOCK ? catchingDamage(() => this.view(block)) : undefined;
    if (!bytes || LEAF.fields.previous.get(bytes) !== previous) return false;
    const used = usedSlots(bytes);
    const hasRoom = used.length > 0 && used.length < RECORDS_PER_LEAF;
    return hasRoom && this.leafOf(RECORD.fields.id.get(bytes, used[0])) === block;
  }

  /**
   * Adds a block of zeros at the end. The kernel's list of free blocks, which cannot be verified, is left to the
   * kernel.
   */
  private appendBlock(): number {
    const { fs, inode } = this;
    const next = Math.ceil(inode.size / BLOCK_BYTES);
    const logical = Math.floor((next * BLOCK_BYTES) / fs.context.disk.blockSize);
    const content = fs.content(inode);
    if (content.runs(logical, logical + 1).length === 0) addBlankBlock(fs.context, content, logical, "data");
    inode.size = (next + 1) * BLOCK_BYTES;
    fs.inodes.write(inode);
    this.edit(next).fill(0);
    HEADER.write(this.edit(0), { blocks: next + 1 });
    return next;
  }

  private positionOf(block: number): number {
    const { blockSize } = this.fs.context.disk;
    const logical = Math.floor((block * BLOCK_BYTES) / blockSize);
    const [run] = this.fs.content(this.inode).runs(logical, logical + 1);
    if (!run) throw damage(quotaProblems.missingBlock(this.kind.name, block));
    return run.start * blockSize + ((block * BLOCK_BYTES) % blockSize);
  }

  private view(block: number): Buffer {
    const { disk } = this.fs.context;
    const position = this.positionOf(block);
    const offset = position % disk.blockSize;
    return disk.view((position - offset) / disk.blockSize).subarray(offset, offset + BLOCK_BYTES);
  }

  private edit(block: number): Buffer {
    return this.editAt(this.positionOf(block), BLOCK_BYTES);
  }

  private editAt(position: number, length: number): Buffer {
    const { disk } = this.fs.context;
    const offset = position % disk.blockSize;
    return disk.edit((position - offset) / disk.blockSize).subarray(offset, offset + length);
  }
}
