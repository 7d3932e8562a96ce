import { Bitset } from "../../../base/bitset";
import { damage } from "../../../base/errors";
import { RunSet, type Span } from "../../../base/run-set";
import { type BitmapPages, StoredBitmap } from "../../../parts/allocation/bitmap";
import { groupProblems } from "../../../wording/findings/ext-superblock";
import { chain } from "../checksums";
import type { Basics } from "../context";
import type { Descriptors } from "./descriptors";
import { NOWHERE } from "./group-places";

export type BitmapKind = "block" | "inode";

/**
 * The block bitmap or the inode bitmap. Each group holds one block of it. For an uninitialised group, that block is
 * computed when it is needed.
 */
export class GroupBitmaps implements BitmapPages {
  readonly firstItem: number;
  readonly bitsPerPage: number;
  readonly bits = new StoredBitmap(this);
  readonly names: {
    region: `${BitmapKind} bitmap`;
    role: `${BitmapKind}-bitmap`;
    place: `${BitmapKind}_bitmap`;
    checksum: `${BitmapKind}_bitmap_csum`;
    flag: `${BitmapKind}_uninit`;
  };
  private readonly verified = new Set<number>();
  private readonly changed = new Set<number>();
  private lastEmpty: { group: number; bytes: Buffer } | undefined;

  constructor(
    private readonly basics: Basics,
    private readonly descriptors: Descriptors,
    readonly kind: BitmapKind,
    /** Returns the items that are in use even in an uninitialised group. */
    private readonly alwaysUsed: () => RunSet,
  ) {
    this.names = {
      region: `${kind} bitmap`,
      role: `${kind}-bitmap`,
      place: `${kind}_bitmap`,
      checksum: `${kind}_bitmap_csum`,
      flag: `${kind}_uninit`,
    } as const;
    const { geometry } = basics;
    this.firstItem = kind === "block" ? geometry.firstBlock : 1;
    this.bitsPerPage = kind === "block" ? geometry.blocksPerGroup : geometry.inodesPerGroup;
  }

  itemsOf(group: number): Span {
    const { geometry } = this.basics;
    return this.kind === "block" ? geometry.blocksOf(group) : geometry.inodesOf(group);
  }

  isUninitialised(group: number): boolean {
    const { descriptors } = this;
    if (descriptors.get(group, this.names.place) === NOWHERE) return true;
    if (!descriptors.isTrusted(group) || !descriptors.isFlagged(group, this.names.flag)) return false;
    return this.kind === "block" || descriptors.get(group, "free_inodes_count") === this.bitsPerPage;
  }

  isClear(group: number): boolean {
    if (group < 0 || this.changed.has(group) || !this.isUninitialised(group)) return false;
    const { start, count } = this.itemsOf(group);
    return count === this.bitsPerPage && !this.alwaysUsed().overlaps(start, count);
  }

  view(group: number): Uint8Array {
    const { disk, seed, report } = this.basics;
    // The boot block of a 1 KiB file system is before the first group, and is always in use.
    if (group < 0) return Buffer.alloc(disk.blockSize, 0xff);
    if (this.isUninitialised(group)) return this.emptyBitmap(group);
    const bytes = disk.view(this.descriptors.get(group, this.names.place));
    if (seed !== undefined && !this.verified.has(group)) {
      this.verified.add(group);
      if (this.descriptors.get(group, this.names.checksum) !== this.checksumOf(seed, bytes)) {
        report({
          code: "checksum-wrong",
          message: groupProblems.bitmapChecksum(group, this.kind),
          site: this.descriptors.siteOf(group, this.names.checksum, this.checksumOf(seed, bytes) & 0xffff),
          remedy: "allocation",
          isBitmapChecksum: true,
        });
      }
    }
    return bytes;
  }

  edit(group: number): Uint8Array {
    const { descriptors } = this;
    const block = descriptors.get(group, this.names.place);
    if (block === NOWHERE) throw damage(groupProblems.bitmapNotFound(group, this.kind));
    if (!this.changed.has(group)) {
      const before = this.view(group);
      if (this.isUninitialised(group)) this.basics.disk.blank(block).set(before);
      descriptors.setFlag(group, this.names.flag, false);
      this.verified.add(group);
      this.changed.add(group);
    }
    return this.basics.disk.edit(block);
  }

  /** Writes the bitmap of a group that has never had one. */
  initialise(group: number): void {
    this.replace(group, this.emptyBitmap(group));
  }

  /** Writes a group's whole bitmap, without reading the old one. */
  replace(group: number, bytes: Uint8Array): void {
    this.basics.disk.blank(this.descriptors.get(group, this.names.place)).set(bytes);
    this.descriptors.setFlag(group, this.names.flag, false);
    this.verified.add(group);
    this.changed.add(group);
  }

  /** The bits past a group's last item must be set. */
  paddingOf(group: number): Span {
    const { count } = this.itemsOf(group);
    return { start: count, count: 8 * this.basics.disk.blockSize - count };
  }

  seal(): void {
    const { seed } = this.basics;
    if (seed !== undefined) {
      for (const group of this.changed)
        this.descriptors.set(group, this.names.checksum, this.checksumOf(seed, this.view(group)));
    }
    this.changed.clear();
  }

  private checksumOf(seed: number, bytes: Uint8Array): number {
    return this.descriptors.storable(chain(seed, bytes.subarray(0, Math.floor(this.bitsPerPage / 8))));
  }

  /** The bitmap of a group in which no file or inode is in use. */
  emptyBitmap(group: number): Buffer {
    if (this.lastEmpty?.group === group) return this.lastEmpty.bytes;
    const bytes = Buffer.alloc(this.basics.disk.blockSize);
    const bits = new Bitset(bytes);
    const items = this.itemsOf(group);
    const padding = this.paddingOf(group);
    for (const span of this.alwaysUsed().within(items.start, items.count))
      bits.fill(span.start - items.start, span.count, true);
    bits.fill(padding.start, padding.count, true);
    this.lastEmpty = { group, bytes };
    return bytes;
  }
}
