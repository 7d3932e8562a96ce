// Decides where each group's bitmaps and inode table are.
//
// A group's descriptor records three locations. If one is wrong, the checker reads unrelated blocks as inodes or bits,
// and a repair would then destroy valid files. So the locations are decided whenever an image is opened, in two steps.
//
// First, `disputed` selects the locations that need a closer look: those outside the blocks that the group may use, and
// those that overlap other metadata. If no checksum verifies a descriptor, a location is also disputed when a backup
// disagrees with it. Without a backup, it is disputed when the checksum fails, or when it is the first inode table and
// has no root directory. All other locations are accepted, and their blocks are unavailable to the disputed ones.
//
// Second, `resolve` decides each disputed location. The stated location is kept if it is possible, its descriptor does
// not fail a checksum, and the blocks there agree with the group's counts. Otherwise the candidates are weighed. They
// are the stated location, the backups' locations and, if no backup has a possible one, some likely guesses. A
// candidate gets one point for each descriptor that records it, one if the primary descriptor records it under a valid
// checksum, and three if its content agrees with the group's counts, which rarely happens by chance. A guess is
// considered only if its content agrees.
//
// The winner is used in memory, and only a repair writes it. A bitmap without any candidate can be rebuilt in a free
// block. An inode table cannot be rebuilt, so the image then cannot be opened.
import { Bitset, countOf } from "../../../base/bitset";
import { damage } from "../../../base/errors";
import { byStart, encloses, endOf, RunSet, type Span } from "../../../base/run-set";
import { decide, type Decided, type Decision } from "../../../base/weigh";
import { chunksOf } from "../../../device/device";
import { typeOfMode } from "../../../seam/inode";
import { ANSWERS, CLUES, QUESTIONS } from "../../../wording/evidence";
import { groupProblems } from "../../../wording/findings/ext-superblock";
import type { Basics } from "../context";
import { INODE, type GroupTable, LOCATION_FIELDS, RESERVED_INODES } from "../structs";
import type { Descriptors } from "./descriptors";
import type { ExtGeometry } from "./geometry";

/** The location of a bitmap that cannot be found, and must be rebuilt. */
export const NOWHERE = 0;
/** With more groups than this, the search for overlaps may be skipped. */
const MAX_GROUPS_SEARCHED = 1024;

export interface Misplacement {
  readonly group: number;
  readonly name: GroupTable;
  readonly stated: number;
  readonly actual: number;
  readonly decision?: Decision | undefined;
}

interface Claim extends Span {
  readonly group: number;
  readonly name: GroupTable;
}

/** The blocks in which a group may keep its bitmaps and table. */
export function allowedBlocksOf(geometry: ExtGeometry, group: number): Span {
  const start = geometry.superblockOf(0) + 1;
  return geometry.features.has("flex_bg") ? { start, count: geometry.blockCount - start } : geometry.blocksOf(group);
}

function isFirstTable({ group, name }: Claim): boolean {
  return group === 0 && name === "inode_table";
}

/** Testing only the link count is not enough, because almost any data has a non-zero value in that place. */
function looksLikeInode(bytes: Buffer, base: number): boolean {
  const { links_count, mode, faddr } = INODE.fields;
  return (
    links_count.get(bytes, base) > 0 && typeOfMode(mode.get(bytes, base)) !== "unknown" && faddr.get(bytes, base) === 0
  );
}

class LocationResolver {
  /** The blocks that are known to be taken: superblocks, descriptors, and the locations accepted so far. */
  private readonly accepted = new RunSet();

  constructor(
    private readonly basics: Basics,
    private readonly descriptors: Descriptors,
  ) {}

  /** Returns the disputed locations. Inode tables come first, because a bitmap can be rebuilt anywhere. */
  disputed(): Claim[] {
    const { geometry, features } = this.basics;
    const { descriptors } = this;
    const spans: (Span | Claim)[] = [{ start: 0, count: geometry.superblockOf(0) }];
    const disputed = new Set<Claim>();
    for (let group = 0; group < geometry.groupCount; group++) {
      spans.push(...geometry.groupHeaderOf(group));
      const isVerified = descriptors.isTrusted(group);
      const backups = isVerified ? [] : descriptors.backupsOf(group);
      for (const name of LOCATION_FIELDS) {
        const claim = {
          group,
          name,
          start: descriptors.get(group, name),
          count: geometry.lengthOf(name),
        };
        const isSuspect =
          backups.some((backup) => backup[name] !== claim.start) ||
          (backups.length === 0 && descriptors.failedChecksums.has(group)) ||
          (backups.length === 0 && !isVerified && isFirstTable(claim) && !this.isDirectory(claim.start));
        if (isSuspect || !encloses(allowedBlocksOf(this.basics.geometry, group), claim)) disputed.add(claim);
        else spans.push(claim);
      }
    }
    spans.sort(byStart);
    let furthest = spans[0]!;
    for (const span of features.has("bigalloc") ? [] : spans.slice(1)) {
      const overlapping =
        span.start < endOf(furthest) ? [span, furthest].filter((each): each is Claim => "name" in each) : [];
      const unverified = overlapping.filter(({ group }) => !descriptors.isTrusted(group));
      for (const claim of unverified.length > 0 ? unverified : overlapping) disputed.add(claim);
      if (endOf(span) > endOf(furthest)) furthest = span;
    }
    for (const span of disputed.size > 0 ? spans : [])
      if (!disputed.has(span as Claim)) this.accepted.add(span.start, span.count);
    return [...disputed].toSorted((a, b) => Number(b.name === "inode_table") - Number(a.name === "inode_table"));
  }

  resolve(claim: Claim): Partial<Decided<number>> {
    const { group, name, count } = claim;
    const { descriptors } = this;
    const backups = descriptors.backupsOf(group).map((backup) => backup[name]);
    const records = [claim.start, ...backups];
    const isPossible = (start: number): boolean =>
      encloses(allowedBlocksOf(this.basics.geometry, group), { start, count }) && !this.accepted.overlaps(start, count);
    if (isPossible(claim.start) && !descriptors.failedChecksums.has(group) && this.matchesCounts(claim, false)) {
      this.accepted.add(claim.start, count);
      return { value: claim.start };
    }
    const readings = [...new Set([...records, ...(backups.some(isPossible) ? [] : this.guesses(claim))])]
      .filter(isPossible)
      .map((start) => ({ start, fits: this.matchesCounts({ ...claim, start }, records.includes(start)) }))
      .filter(({ start, fits }) => fits || records.includes(start))
      .map(({ start, fits }) => ({
        value: start,
        evidence: [
          ...records.map((record) => CLUES.locationRecorded(record === start)),
          CLUES.descriptorVerified(start === claim.start && descriptors.isTrusted(group)),
          CLUES.contentMatches(fits, 3),
        ],
      }));
    if (readings.length === 0) return {};
    const chosen = decide(QUESTIONS.tableLocation(group, name), readings, ANSWERS.atBlock);
    this.accepted.add(chosen.value, count);
    return chosen;
  }

  /** Returns a backup's location for the first inode table, if the root is there and not at the verified location. */
  otherFirstTable(): number | undefined {
    const { descriptors } = this;
    if (!descriptors.isTrusted(0) || this.isDirectory(descriptors.get(0, "inode_table"))) return undefined;
    return descriptors.backupsOf(0).find((backup) => this.isDirectory(backup.inode_table))?.inode_table;
  }

  /**
   * Guesses a location: next to those of the neighbouring groups, at a usual offset, or one bit away from the stated
   * one.
   */
  private guesses({ group, name, start, count }: Claim): number[] {
    const { geometry } = this.basics;
    const gaps = this.accepted.gapsWithin(geometry.blocksOf(group).start, geometry.blocksPerGroup).slice(0, 3);
    const beside = [group - 1, group + 1]
      .filter((other) => other >= 0 && other < geometry.groupCount)
      .map((other) => this.descriptors.get(other, name) + (group - other) * count);
    return [
      ...beside,
      ...gaps.flatMap((gap) => [0, 1, 2, 15, 16, 32].map((distance) => gap.start + distance)),
      ...Array.from({ length: 32 }, (_, bit) => ((start % 2 ** 32) ^ (1 << bit)) >>> 0),
      start % 2 ** 32,
    ];
  }

  private isInFile({ start, count }: Span): boolean {
    return (start + count) * this.basics.disk.blockSize <= this.basics.disk.size;
  }

  private isDirectory(table: number, inode: number = RESERVED_INODES.root): boolean {
    const { disk, geometry } = this.basics;
    const position = table * disk.blockSize + (inode - 1) * geometry.inodeSize;
    const block = Math.floor(position / disk.blockSize);
    return (
      this.isInFile({ start: block, count: 1 }) &&
      typeOfMode(INODE.fields.mode.get(disk.view(block), position % disk.blockSize)) === "directory"
    );
  }

  /**
   * Whether the blocks at a location agree with the group's counts. In an unused group, any empty blocks would agree,
   * so there the agreement counts only for a location that a descriptor records.
   */
  private matchesCounts(claim: Claim, isRecorded: boolean): boolean {
    const { disk, geometry } = this.basics;
    const { group, name, start } = claim;
    if (!this.isInFile(claim)) return false;
    const items = name === "block_bitmap" ? geometry.blocksOf(group) : geometry.inodesOf(group);
    const used =
      items.count - this.descriptors.get(group, name === "block_bitmap" ? "free_blocks_count" : "free_inodes_count");
    // The first table starts with the root, and nearly always has lost+found as its first ordinary inode.
    // A later block that is full of directories can look the same. But its first inode has links, and inode 1 has none.
    if (isFirstTable(claim)) {
      if (!this.isDirectory(start) || INODE.fields.links_count.get(disk.view(start)) > 0) return false;
      if (isRecorded || this.isDirectory(start, geometry.firstInode)) return true;
    }
    if (used === 0 && !isRecorded) return false;
    if (name !== "inode_table") {
      const bits = new Bitset(disk.view(start));
      const end = 8 * disk.blockSize;
      return countOf(bits, true, 0, items.count) === used && bits.find(false, items.count, end) === end;
    }
    let [number, found] = [items.start, 0];
    for (const { bytes } of chunksOf(disk, start * disk.blockSize, items.count * geometry.inodeSize)) {
      for (let base = 0; base < bytes.length; base += geometry.inodeSize)
        found += Number(number++ < geometry.firstInode || looksLikeInode(bytes, base));
    }
    return found === used;
  }
}

/**
 * Searching very many groups for overlaps would slow every opening. The search is skipped if each descriptor has a
 * valid checksum and possible locations.
 */
function canSkipOverlapSearch(basics: Basics, descriptors: Descriptors): boolean {
  const { groupCount } = basics.geometry;
  if (groupCount <= MAX_GROUPS_SEARCHED) return false;
  for (let group = 0; group < groupCount; group++) {
    if (!descriptors.isTrusted(group)) return false;
    const home = allowedBlocksOf(basics.geometry, group);
    for (const name of LOCATION_FIELDS) {
      const count = basics.geometry.lengthOf(name);
      if (!encloses(home, { start: descriptors.get(group, name), count })) return false;
    }
  }
  return true;
}

/**
 * Corrects the locations in memory, and returns the corrections. Throws a damage error if an inode table cannot be
 * found.
 */
export function resolveLocations(basics: Basics, descriptors: Descriptors): Misplacement[] {
  if (canSkipOverlapSearch(basics, descriptors)) return [];
  const resolver = new LocationResolver(basics, descriptors);
  return resolver.disputed().flatMap((claim) => {
    const { group, name, start: stated } = claim;
    const { value: actual, decision } = resolver.resolve(claim);
    if (actual === stated) return [];
    if (actual === undefined && name === "inode_table")
      throw damage(groupProblems.tableNotFound(group, stated, allowedBlocksOf(basics.geometry, group)));
    descriptors.assume(group, name, actual ?? NOWHERE);
    return [{ group, name, stated, actual: actual ?? NOWHERE, decision }];
  });
}

/**
 * A descriptor with a valid checksum is not overridden. But a repair with a wrong first inode table would lose every
 * name, so the user must decide.
 */
export function reportFirstTableConflict(basics: Basics, descriptors: Descriptors): void {
  const other = new LocationResolver(basics, descriptors).otherFirstTable();
  if (other === undefined) return;
  const { geometry } = basics;
  const backup = geometry.superblockOf(geometry.groupsWithBackups()[0] ?? 1);
  basics.report({
    code: "superblock-invalid",
    message: groupProblems.firstTableConflict(descriptors.get(0, "inode_table"), other, backup),
    site: descriptors.siteOf(0, "inode_table", other),
    needsDecision: true,
  });
}
