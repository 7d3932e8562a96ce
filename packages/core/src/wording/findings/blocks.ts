// Findings about block pointers, the owners of blocks, and the bitmaps.
import { listed, sum } from "../../base/quantities";
import { describeSpans, type Span, spanText } from "../../base/run-set";
import { type Statement, statements } from "../../base/statement";
import { otherInode } from "./general";

const MAX_OWNERS_NAMED = 3;
const MAX_SHARING_INODES_NAMED = 8;

function isSingle(spans: readonly Span[]): boolean {
  return sum(spans, (span) => span.count) === 1;
}

/** "block 7 is", or "3 blocks (7-9) are". */
function withVerb(noun: string, spans: readonly Span[]): string {
  return `${describeSpans(noun, spans)} ${isSingle(spans) ? "is" : "are"}`;
}

/** Names the regions and then the inodes. After `limit` names, it only says how many more there are. */
function ownerNames(regions: readonly string[], inodeCount: number, limit: number): string[] {
  const names = [
    ...regions.map((region) => `the ${region}`),
    ...Array.from({ length: Math.min(inodeCount, limit) }, (_, index) => otherInode(index)),
  ].slice(0, limit);
  return withRemainder(names, regions.length + inodeCount);
}

function withRemainder(names: string[], total: number): string[] {
  return total > names.length ? [...names, `${total - names.length} more`] : names;
}

/** `holder` is the indirect block that contains a bad pointer, or undefined if the inode contains it. */
function pointerPlace(holder: number | undefined): string {
  return holder === undefined ? "" : ` (the pointer is in block ${holder})`;
}

export const mappingProblems = statements("mapping", {
  outOfRange: (block: number, lastBlock: number, holder: number | undefined) =>
    `points at block ${block}, but the last block is ${lastBlock}${pointerPlace(holder)}`,
  tooManyBlocks: (holder?: number) => `maps more blocks than the image has${pointerPlace(holder)}`,
  repeatedIndirectBlock: (block: number, holder: number | undefined) =>
    `uses indirect block ${block} more than once${pointerPlace(holder)}`,
  outsidePool: (blocks: Span, poolName: string, pool: Span) =>
    `uses ${describeSpans("block", [blocks])}, outside the ${poolName} (blocks ${spanText(pool)})`,
  releasedOutsidePools: (block: number) => `block ${block} is outside its pool`,
  beyondPointers: (inode: number) => `inode ${inode} is larger than its pointers can reach`,
  regionsOverlap: (blocks: readonly Span[]) =>
    `the file system's own regions overlap in ${describeSpans("block", blocks)}`,
  shared(blocks: readonly Span[], regions: readonly string[], inodeCount: number) {
    const names = ownerNames(regions, inodeCount, regions.length + MAX_SHARING_INODES_NAMED);
    const owners =
      names.length === 1 ? `${names[0]} more than once` : `${names.length === 2 ? "both " : ""}${listed(names, "and")}`;
    return `${describeSpans("block", blocks)} ${isSingle(blocks) ? "belongs" : "belong"} to ${owners}`;
  },
});

export const bitmapProblems = statements("bitmaps", {
  unmarkedBlocks: (blocks: readonly Span[], regions: readonly string[], inodeCount: number) =>
    `${withVerb("block", blocks)} marked free, but used by ${listed(ownerNames(regions, inodeCount, MAX_OWNERS_NAMED), "and")}`,
  leakedBlocks: (blocks: readonly Span[]) => `${withVerb("block", blocks)} marked used, but owned by nothing`,
  /** `areInUse` has one element for each inode that has a stale pointer to the leaked blocks. */
  withStalePointers(leak: Statement, areInUse: readonly boolean[]) {
    const names = areInUse
      .slice(0, MAX_OWNERS_NAMED)
      .map((isInUse, index) => (isInUse ? `${otherInode(index)}, past its size` : `the free ${otherInode(index)}`));
    return `${leak.text}; an old pointer to this space remains in ${listed(withRemainder(names, areInUse.length), "and")}`;
  },
  releasedFreeBlock: (block: number) => `block ${block} is in use but marked free`,
  allocatedUsedInode: (inode: number) => `inode ${inode} is in use but marked free`,
  fixedBlockInFile: (block: number) => `block ${block} holds the file system's own structures but is claimed by a file`,
  fixedBlockUnmarked: (block: number) => `block ${block} holds the file system's own structures but is marked free`,
  unmarkedInodes: (inodes: readonly Span[]) =>
    `${isSingle(inodes) ? `${otherInode(0)} is` : withVerb("inode", inodes)} in use, but marked free in the inode bitmap`,
  leakedInodes: (inodes: readonly Span[]) => `${withVerb("inode", inodes)} free, but marked used in the inode bitmap`,
});
