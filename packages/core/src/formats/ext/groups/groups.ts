// groups/: the superblock and its backups, and the block groups with their descriptors and bitmaps.
import { Bitset, countOf, spansOf } from "../../../base/bitset";
import { sum } from "../../../base/quantities";
import { byStart, endOf, RunSet, type Span } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import type { PlacedStruct } from "../../../base/struct";
import { BitmapAllocator } from "../../../parts/allocation/allocator";
import type { CheckedUsage } from "../../../seam/capabilities";
import type { Region, Zone } from "../../../seam/file-system";
import type { Site } from "../../../seam/site";
import { groupProblems } from "../../../wording/findings/ext-superblock";
import type { Basics } from "../context";
import { SUPERBLOCK, SUPERBLOCK_POSITION } from "../structs";
import { GroupBitmaps } from "./bitmaps";
import { Descriptors } from "./descriptors";
import { ExtGeometry } from "./geometry";
import { type Misplacement, NOWHERE, reportFirstTableConflict, resolveLocations } from "./group-places";

const COUNTERS = ["free_blocks_count", "free_inodes_count", "used_dirs_count"] as const;

interface GroupFault {
  readonly message: Statement;
  readonly site: Site;
}

/** The block groups: their descriptors, bitmaps and counters, and the allocator over them. */
export class Groups {
  readonly descriptors: Descriptors;
  readonly blockBitmaps: GroupBitmaps;
  readonly inodeBitmaps: GroupBitmaps;
  /** The locations that are wrong in the descriptors. `verify` fills this in. */
  misplaced: readonly Misplacement[] = [];
  private joined: Span[] | undefined;
  private fixed: RunSet | undefined;

  constructor(private readonly basics: Basics) {
    this.descriptors = new Descriptors(basics);
    this.blockBitmaps = new GroupBitmaps(basics, this.descriptors, "block", () => this.fixedBlocks());
    const none = new RunSet();
    this.inodeBitmaps = new GroupBitmaps(basics, this.descriptors, "inode", () => none);
  }

  /** Throws a damage error if an inode table cannot be found. */
  verify(): void {
    this.descriptors.verifyChecksums();
    this.misplaced = resolveLocations(this.basics, this.descriptors);
    reportFirstTableConflict(this.basics, this.descriptors);
  }

  get numbers(): number[] {
    return Array.from({ length: this.basics.geometry.groupCount }, (_, group) => group);
  }

  /** `inodesIn` lays out one block of a group's inode table. */
  regions(inodesIn?: (group: number, block: number) => PlacedStruct[]): Region[] {
    const regions: Region[] = [];
    this.forEachRegion((region) => regions.push(region), inodesIn);
    return regions;
  }

  /** Returns the blocks of all regions in order, with adjacent regions of one kind joined. Overlaps are kept. */
  regionSpans(): readonly Span[] {
    if (this.joined) return this.joined;
    const spans: Span[] = [];
    const lastOfKind = new Map<string, { start: number; count: number }>();
    this.forEachRegion(({ name, start, count }) => {
      const last = lastOfKind.get(name);
      if (last && last.start + last.count === start) last.count += count;
      else lastOfKind.set(name, spans[spans.push({ start, count }) - 1]!);
    });
    return (this.joined = spans.toSorted(byStart));
  }

  private forEachRegion(visit: (region: Region) => void, inodesIn?: Parameters<Groups["regions"]>[0]): void {
    const { geometry, features, superblock } = this.basics;
    const { descriptors } = this;
    const { areChecksummed } = descriptors;
    if (geometry.superblockOf(0) > 0) visit({ name: "boot block", start: 0, count: 1 });
    for (let group = 0; group < geometry.groupCount; group++) {
      for (const part of geometry.groupHeaderOf(group)) visit(this.headRegion(group, part));
      for (const bitmaps of [this.blockBitmaps, this.inodeBitmaps]) {
        const { region: name, role, place, flag } = bitmaps.names;
        const start = descriptors.get(group, place);
        const unused = Number(areChecksummed && descriptors.isFlagged(group, flag));
        if (start !== NOWHERE) visit({ name, role, start, count: 1, firstBit: bitmaps.itemsOf(group).start, unused });
      }
      const isLazy = areChecksummed && !descriptors.isFlagged(group, "inode_zeroed");
      const unusedInodes = isLazy ? descriptors.get(group, "itable_unused") : 0;
      visit({
        name: "inode table",
        holdsInodes: true,
        start: descriptors.get(group, "inode_table"),
        count: geometry.tableBlocks,
        unused: Math.floor((unusedInodes * geometry.inodeSize) / geometry.blockSize),
        structsIn: (block) => inodesIn?.(group, block) ?? [],
      });
    }
    const mmp = superblock.get(SUPERBLOCK.fields.mmp_block);
    if (features.has("mmp") && mmp > 0 && mmp < geometry.blockCount)
      visit({ name: "multi-mount block", start: mmp, count: 1 });
  }

  zones(): Zone[] {
    const { geometry } = this.basics;
    return this.numbers.map((group) => ({
      name: `group ${group}`,
      ...geometry.blocksOf(group),
      free: this.freeBlocksIn(group),
    }));
  }

  allocator(onRelease: (span: Span) => void): BitmapAllocator {
    const { disk, geometry } = this.basics;
    return new BitmapAllocator({
      disk,
      bits: this.blockBitmaps.bits,
      range: { start: geometry.firstBlock, count: geometry.blockCount - geometry.firstBlock },
      fixed: () => this.fixedBlocks().spans(),
      stored: true,
      freeCount: () => sum(this.numbers, (group) => this.freeBlocksIn(group)),
      onChange: (span, used) => {
        for (let at = span.start; at < endOf(span);) {
          const group = geometry.groupOfBlock(at);
          const count = Math.min(endOf(span), endOf(geometry.blocksOf(group))) - at;
          this.descriptors.adjust(group, "free_blocks_count", used ? -count : count);
          at += count;
        }
        if (!used) onRelease(span);
      },
    });
  }

  /** Writes the checksums of the changed bitmaps and descriptors, and updates the superblock's totals. */
  flush(): void {
    this.blockBitmaps.seal();
    this.inodeBitmaps.seal();
    if (this.descriptors.seal()) this.writeTotals();
  }

  writeTotals(): void {
    const { descriptors } = this;
    this.basics.superblock.write({
      free_blocks_count: descriptors.total("free_blocks_count"),
      free_inodes_count: descriptors.total("free_inodes_count"),
    });
  }

  audit(usage: CheckedUsage): void {
    const { report, superblock } = this.basics;
    const faults = this.numbers.flatMap((group) => this.faultsOf(group, usage));
    const [first, ...others] = faults;
    if (first) {
      const message = others.length > 0 ? groupProblems.several(first.message, others.length) : first.message;
      report({ code: "count-wrong", message, site: first.site, remedy: "allocation" });
    }
    // The kernel does not keep the totals exact, and recomputes them at each mount, so a wrong total is only a warning.
    const totals = {
      free_blocks_count: this.descriptors.total("free_blocks_count"),
      free_inodes_count: this.descriptors.total("free_inodes_count"),
    };
    if (faults.length === 0) superblock.expectCounts((problem) => report({ ...problem, warning: true }), totals);
  }

  recount(usage: CheckedUsage): void {
    const { descriptors } = this;
    for (const group of this.numbers) {
      const truth = this.countsOf(group, usage);
      for (const bitmaps of [this.blockBitmaps, this.inodeBitmaps]) {
        const isLastOfBlocks = bitmaps.kind === "block" && group === this.basics.geometry.groupCount - 1;
        if (bitmaps.isUninitialised(group) && !isLastOfBlocks) continue;
        const padding = bitmaps.paddingOf(group);
        new Bitset(bitmaps.edit(group)).fill(padding.start, padding.count, true);
      }
      for (const name of COUNTERS) descriptors.set(group, name, truth[name]);
      const unused = descriptors.areChecksummed
        ? Math.min(descriptors.get(group, "itable_unused"), this.unusedTail(group, usage))
        : 0;
      descriptors.set(group, "itable_unused", unused);
    }
  }

  private faultsOf(group: number, usage: CheckedUsage): GroupFault[] {
    const { descriptors, blockBitmaps, inodeBitmaps } = this;
    const truth = this.countsOf(group, usage);
    const faults: GroupFault[] = [];
    for (const name of COUNTERS) {
      const stored = descriptors.get(group, name);
      if (stored === truth[name]) continue;
      // If the count agrees with a wrong bitmap, only the bitmap is reported.
      const bitmaps = name === "free_blocks_count" ? blockBitmaps : inodeBitmaps;
      const items = bitmaps.itemsOf(group);
      if (name !== "used_dirs_count" && stored === countOf(bitmaps.bits, false, items.start, endOf(items))) continue;
      const message = groupProblems.counter(group, name, stored, truth[name]);
      faults.push({ message, site: descriptors.siteOf(group, name, truth[name]) });
    }
    const unused = descriptors.get(group, "itable_unused");
    const most = descriptors.areChecksummed ? this.unusedTail(group, usage) : 0;
    if (unused > most) {
      const site = descriptors.siteOf(group, "itable_unused", { least: 0, most });
      faults.push({ message: groupProblems.unusedInodes(group, unused, most), site });
    }
    for (const bitmaps of [blockBitmaps, inodeBitmaps]) {
      const padding = bitmaps.paddingOf(group);
      const mayBeUninitialised =
        bitmaps.isUninitialised(group) && (bitmaps === inodeBitmaps || group < this.basics.geometry.groupCount - 1);
      if (descriptors.isFlagged(group, bitmaps.names.flag) && !mayBeUninitialised) {
        const site = descriptors.siteOf(group, "flags", `no ${bitmaps.kind}_uninit`);
        faults.push({ message: groupProblems.wronglyUninitialised(group, bitmaps.kind), site });
        continue;
      }
      if (bitmaps.isUninitialised(group)) continue;
      const clear = new Bitset(bitmaps.view(group)).find(false, padding.start, endOf(padding));
      if (clear === endOf(padding)) continue;
      const position = descriptors.get(group, `${bitmaps.kind}_bitmap`) * this.basics.disk.blockSize + (clear >>> 3);
      const site = { label: `${bitmaps.kind} bitmap`, position, found: "free", expected: "used" };
      faults.push({ message: groupProblems.padding(group, bitmaps.kind), site });
    }
    return faults;
  }

  private countsOf(group: number, usage: CheckedUsage): Record<(typeof COUNTERS)[number], number> {
    const blocks = this.basics.geometry.blocksOf(group);
    const inodes = this.basics.geometry.inodesOf(group);
    return {
      free_blocks_count: countOf(usage.blocks, false, blocks.start, endOf(blocks)),
      free_inodes_count: countOf(usage.inodes, false, inodes.start, endOf(inodes)),
      used_dirs_count: countOf(usage.directories, true, inodes.start, endOf(inodes)),
    };
  }

  private unusedTail(group: number, usage: CheckedUsage): number {
    const inodes = this.basics.geometry.inodesOf(group);
    const last = spansOf(usage.inodes, true, inodes.start, endOf(inodes)).at(-1);
    return last ? endOf(inodes) - endOf(last) : inodes.count;
  }

  /** With bigalloc, a descriptor counts clusters. */
  private freeBlocksIn(group: number): number {
    const { log_cluster_size, log_block_size } = this.basics.geometry.stored;
    return this.descriptors.get(group, "free_blocks_count") * 2 ** (log_cluster_size - log_block_size);
  }

  fixedBlocks(): RunSet {
    return (this.fixed ??= RunSet.of(this.regionSpans()));
  }

  private headRegion(
    group: number,
    { kind, start, count, firstIndex }: ReturnType<ExtGeometry["groupHeaderOf"]>[number],
  ): Region {
    const { geometry } = this.basics;
    if (kind === "reserved") return { name: "reserved descriptor blocks", start, count, unused: group > 0 ? count : 0 };
    if (kind === "superblock") {
      const placement = {
        struct: SUPERBLOCK,
        offset: group === 0 ? SUPERBLOCK_POSITION % geometry.blockSize : 0,
        label: "superblock",
      };
      if (group === 0) return { name: "superblock", start, count, structsIn: () => [placement] };
      return { name: "backup superblock", role: "backup-superblock", start, count, structsIn: () => [placement] };
    }
    const structsIn = (block: number): PlacedStruct[] => {
      const first = (firstIndex + block - start) * geometry.descriptorsPerBlock;
      return Array.from(
        { length: Math.min(geometry.descriptorsPerBlock, geometry.groupCount - first) },
        (_, index) => ({
          struct: this.descriptors.struct,
          offset: index * geometry.descriptorSize,
          label: `group ${first + index}`,
        }),
      );
    };
    return {
      name: group === firstIndex * geometry.descriptorsPerBlock ? "group descriptors" : "backup descriptors",
      start,
      count,
      structsIn,
    };
  }
}
