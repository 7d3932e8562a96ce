// inodes/: the inode tables, the bytes of one inode, and the inodes that the format keeps for itself.
import { type Bits, Bitset, spansOf } from "../../../base/bitset";
import { isZero, underlyingView } from "../../../base/buffers";
import { damage } from "../../../base/errors";
import { clamp, KIB } from "../../../base/quantities";
import { contains, endOf, single, type Span } from "../../../base/run-set";
import type { PlacedStruct } from "../../../base/struct";
import { copyBits } from "../../../parts/allocation/bitmap";
import { noInodesLeft, SlotInodes, slotsIn } from "../../../parts/inodes/inode-table";
import { BatchReservation } from "../../../parts/allocation/batch-reservation";
import type { Inodes } from "../../../seam/file-system";
import { type FileType, hasContent, type Inode, typeOfMode } from "../../../seam/inode";
import { extInodeProblems } from "../../../wording/findings/ext-inodes";
import { ExtAttributes } from "../attributes/attributes";
import type { ExtContext } from "../context";
import { Groups } from "../groups/groups";
import { clearMapping } from "../mapping/extent-nodes";
import { EXTRA_BYTES, INODE, SMALL_INODE_BYTES } from "../structs";
import { ExtInodeCodec } from "./inode-codec";

const { fields } = INODE;
/** The size of the buffer for a scan. It is small enough to stay in the processor's cache. */
const SCAN_BYTES = 256 * KIB;
const BATCH_INODES = 1024;

/** The inodes, in a table for each group. Allocation always takes the lowest free inode. */
export class ExtInodes extends SlotInodes implements Inodes {
  readonly numbers: Span;
  readonly total: number;
  readonly recorded: Bits;
  /** Free slots that a scan found to be malformed. */
  readonly badFreeSlots = new Set<number>();
  private lowest: number;
  private batch: BatchReservation | undefined;
  private readonly tables: (number | undefined)[] = [];
  private readonly initialised: (number | undefined)[] = [];

  constructor(
    private readonly context: ExtContext,
    private readonly groups: Groups,
    override readonly codec: ExtInodeCodec,
    private readonly attributes: ExtAttributes,
  ) {
    super(context.disk, codec);
    this.total = context.geometry.stored.inodes_count;
    this.numbers = { start: 1, count: this.total };
    this.recorded = groups.inodeBitmaps.bits;
    this.lowest = context.geometry.firstInode;
  }

  override read(number: number): Inode | undefined {
    if (!contains(this.numbers, number)) return undefined;
    // The caller has an entry that names this inode, which is stronger evidence than a descriptor that marks it unused.
    return this.isUnused(number) && this.holdsLiveInode(number) ? this.readSlot(number) : super.read(number);
  }

  override remains(number: number): Inode | undefined {
    if (this.isUnused(number)) return this.read(number);
    const inode = this.readSlot(number);
    return fields.dtime.get(inode.raw) === 0 || inode.size > 0 ? inode : undefined;
  }

  /** If the count of unused slots is wrong about this inode, it may be wrong about others, so it is recomputed. */
  override revive(inode: Inode): void {
    if (this.isUnused(inode.number)) this.recountUnused(this.context.geometry.groupOfInode(inode.number));
    this.write(inode);
  }

  /**
   * Recomputes a group's count of unused slots from the table, and clears any garbage in the slots that now count as
   * initialised.
   */
  recountUnused(group: number): void {
    const { descriptors } = this.groups;
    const inodes = this.context.geometry.inodesOf(group);
    const initialised = this.slotsInitialised(group);
    const used = this.slotsToLastLiveInode(group, initialised);
    for (let number = inodes.start + initialised; number < inodes.start + used; number++) {
      if (!this.holdsLiveInode(number) && !isZero(this.rawOf(number))) this.clear(number);
    }
    descriptors.set(group, "itable_unused", inodes.count - used);
    descriptors.setFlag(group, "inode_uninit", false);
    this.initialised[group] = used;
  }

  /** Writes a slot with a new checksum, and otherwise exactly these bytes. */
  writeRaw(number: number, raw: Buffer): void {
    this.codec.checksums?.seal(number, underlyingView(raw), raw.byteOffset);
    this.store(number, raw);
  }

  /** Verifies a slot's checksum without decoding the slot, so nothing is reported. */
  slotMatchesChecksum(number: number): boolean {
    return this.codec.matchesChecksum(number, this.rawOf(number));
  }

  override locate(number: number): ReturnType<Inodes["locate"]> {
    return contains(this.numbers, number) ? super.locate(number) : undefined;
  }

  /**
   * Visits each reserved inode and each inode in use. An ordinary inode is first offered to `accepts` as raw bytes at
   * `base` in `view`. If that returns true, the inode is neither decoded nor visited.
   */
  scan(visit: (inode: Inode) => void, accepts?: (number: number, view: DataView, base: number) => boolean): void {
    const { geometry } = this.context;
    const { inodeSize, inodesPerGroup } = geometry;
    const buffer = Buffer.allocUnsafeSlow(Math.min(SCAN_BYTES, inodesPerGroup * inodeSize));
    const view = new DataView(buffer.buffer);
    for (let group = 0; group < geometry.groupCount; group++) {
      const first = 1 + group * inodesPerGroup;
      const end = first + this.slotsInitialised(group);
      for (let number = first; number < end; number += buffer.length / inodeSize) {
        const bytes = buffer.subarray(0, (end - number) * inodeSize);
        this.disk.read(bytes, this.positionOf(number));
        this.scanSlots(number, bytes, view, visit, accepts);
      }
    }
  }

  private scanSlots(
    first: number,
    bytes: Buffer,
    view: DataView,
    ...[visit, accepts]: Parameters<ExtInodes["scan"]>
  ): void {
    const { codec } = this;
    const { size } = codec.struct;
    for (let base = 0, number = first; base < bytes.length; base += size, number++) {
      const isSystem = codec.isSystem(number);
      if (isSystem || !codec.isFree(bytes, base)) {
        if (isSystem || !accepts?.(number, view, base)) visit(codec.decode(number, bytes.subarray(base, base + size)));
      } else if (
        fields.mode.get(bytes, base) !== 0 ||
        fields.dtime.get(bytes, base) !== 0 ||
        fields.checksum_lo.get(bytes, base) !== 0
      ) {
        if (!this.isProperlyDeleted(number, bytes.subarray(base, base + size))) this.badFreeSlots.add(number);
      }
    }
  }

  allocate(type: FileType, wanted?: number): Inode {
    const { geometry, features } = this.context;
    if (wanted !== undefined) this.markReserved();
    const reserved = wanted === undefined ? this.batch?.take(1) : undefined;
    const number = reserved ?? wanted ?? this.lowestFree();
    if (reserved === undefined) {
      if (!this.isFree(number) && !this.codec.isSystem(number)) throw damage(extInodeProblems.markedFree(number));
      this.mark(single(number), true);
    }
    const group = geometry.groupOfInode(number);
    const used = number - group * geometry.inodesPerGroup;
    if (used > this.slotsInitialised(group)) {
      this.initialised[group] = used;
      this.groups.descriptors.set(group, "itable_unused", geometry.inodesPerGroup - used);
    }
    if (type === "directory") this.groups.descriptors.adjust(group, "used_dirs_count", 1);
    // Quota accounting reads the slot before it is first written, and a slot that was never used may hold anything.
    if (features.has("quota")) this.clear(number);
    const inode = this.blankInode(number, type);
    if (geometry.inodeSize > SMALL_INODE_BYTES) fields.extra_isize.set(inode.raw, EXTRA_BYTES);
    if (hasContent(type)) clearMapping(inode.raw, features);
    return inode;
  }

  /** Turns batch allocation on or off, like the method of `BitmapAllocator`. A batch stays within one group. */
  setBatching(isOn: boolean): void {
    const { geometry } = this.context;
    const findRun = (): Span => {
      const start = this.lowestFree();
      const end = Math.min(start + BATCH_INODES, endOf(geometry.inodesOf(geometry.groupOfInode(start))));
      return { start, count: this.recorded.find(true, start, end) - start };
    };
    this.markReserved();
    this.batch = isOn ? new BatchReservation(findRun, (span) => this.mark(span, true)) : undefined;
  }

  markReserved(): void {
    this.batch?.markTaken();
  }

  nextFree(from: number): number | undefined {
    this.markReserved();
    const number = this.recorded.find(false, Math.max(from, this.lowest), endOf(this.numbers));
    if (from <= this.lowest) this.lowest = number;
    return number < endOf(this.numbers) ? number : undefined;
  }

  release(inode: Inode): void {
    this.attributes.releaseBlock(inode);
    for (const translator of this.attributes.blocksOf(inode)) this.context.blocks.release(translator, 1);
    this.clear(inode.number);
    this.markReserved();
    this.mark(single(inode.number), false);
    if (inode.type === "directory")
      this.groups.descriptors.adjust(this.context.geometry.groupOfInode(inode.number), "used_dirs_count", -1);
    this.lowest = clamp(inode.number, this.context.geometry.firstInode, this.lowest);
  }

  freeCount(): number {
    return this.groups.descriptors.total("free_inodes_count");
  }

  adopt(used: Bitset): void {
    copyBits(used, this.recorded, this.numbers);
    this.lowest = this.context.geometry.firstInode;
  }

  slotsIn(group: number, block: number): PlacedStruct[] {
    const { geometry, disk } = this.context;
    const inodes = geometry.inodesOf(group);
    const first = inodes.start + ((block - this.tableOf(group)) * disk.blockSize) / geometry.inodeSize;
    return slotsIn(disk.view(block), this.codec, first, endOf(inodes));
  }

  protected override isFree(number: number): boolean {
    return this.isUnused(number) || (super.isFree(number) && !this.codec.isSystem(number));
  }

  private isUnused(number: number): boolean {
    const { geometry } = this.context;
    const group = geometry.groupOfInode(number);
    return number - 1 - group * geometry.inodesPerGroup >= this.slotsInitialised(group);
  }

  /** Whether a slot that may never have been written holds an inode in use. */
  private holdsLiveInode(number: number): boolean {
    const raw = this.rawOf(number);
    const isInUse = fields.links_count.get(raw) > 0 && fields.dtime.get(raw) === 0;
    return isInUse && typeOfMode(fields.mode.get(raw)) !== "unknown" && this.codec.matchesChecksum(number, raw);
  }

  private slotsToLastLiveInode(group: number, least: number): number {
    const inodes = this.context.geometry.inodesOf(group);
    let used = inodes.count;
    const isKept = (number: number): boolean =>
      this.codec.isSystem(number) ||
      this.holdsLiveInode(number) ||
      this.codec.wrongByteOf(number, this.rawOf(number)) !== undefined;
    while (used > least && !isKept(inodes.start + used - 1)) used--;
    return used;
  }

  protected positionOf(number: number): number {
    const { geometry } = this.context;
    const group = geometry.groupOfInode(number);
    return (
      this.tableOf(group) * geometry.blockSize + (number - 1 - group * geometry.inodesPerGroup) * geometry.inodeSize
    );
  }

  private tableOf(group: number): number {
    return (this.tables[group] ??= this.groups.descriptors.get(group, "inode_table"));
  }

  /**
   * Returns how many slots of a group's table have ever been used. The rest may hold anything. The descriptor records
   * the number, but any later slot that the bitmap marks as used is also included.
   */
  private slotsInitialised(group: number): number {
    return (this.initialised[group] ??= this.countInitialised(group));
  }

  private countInitialised(group: number): number {
    const { descriptors, inodeBitmaps } = this.groups;
    const inodes = this.context.geometry.inodesOf(group);
    if (!descriptors.areChecksummed) return inodes.count;
    if (
      descriptors.isFlagged(group, "inode_uninit") &&
      descriptors.isTrusted(group) &&
      inodeBitmaps.isUninitialised(group)
    )
      return 0;
    const unused = descriptors.get(group, "itable_unused");
    if (!descriptors.isTrusted(group) || unused > inodes.count) return this.slotsToLastLiveInode(group, 0);
    const stated = endOf(inodes) - unused;
    const lastMarked = spansOf(this.recorded, true, stated, endOf(inodes)).at(-1);
    return (lastMarked ? endOf(lastMarked) : stated) - inodes.start;
  }

  /**
   * The orphan list stores its next inode in `dtime`, so a value that could be an inode number is not a deletion time.
   */
  private isProperlyDeleted(number: number, raw: Buffer): boolean {
    const dtime = fields.dtime.get(raw);
    const { wtime, mtime, mkfs_time } = this.context.geometry.stored;
    const hasRealTimes = [wtime, mtime, mkfs_time].every((time) => time === 0 || time >= this.total);
    const isDated = dtime === 0 ? fields.mode.get(raw) === 0 : dtime >= this.total || !hasRealTimes;
    // One wrong byte may be the only reason that the inode looks deleted. Decoding it reports that byte.
    if (!isDated && fields.mode.get(raw) !== 0 && this.codec.wrongByteOf(number, raw)) this.codec.decode(number, raw);
    return isDated && this.codec.matchesChecksum(number, raw);
  }

  private mark({ start, count }: Span, isUsed: boolean): void {
    if (this.recorded.find(isUsed, start, start + 1) === start) return;
    this.recorded.fill(start, count, isUsed);
    this.groups.descriptors.adjust(
      this.context.geometry.groupOfInode(start),
      "free_inodes_count",
      isUsed ? -count : count,
    );
  }

  private lowestFree(): number {
    const number = this.nextFree(0);
    if (number === undefined) throw noInodesLeft(this.total);
    return number;
  }
}
