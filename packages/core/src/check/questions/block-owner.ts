// Does a block belong at this position in this file?
//
// Two observations answer the question. Drivers allocate blocks in order, so a file's block is usually next to its
// neighbours on disk. And the data in a file's last block usually ends exactly at the file's size.
//
// A location must blame one of the pointers to a shared block, so it picks the pointer with the least support, however
// small the difference is. Repair changes a file's content, so it counts the observations as support for a position
// only if none of them is against that position.
import { endOf, type Span } from "../../base/run-set";
import { type Clue, weigh } from "../../base/weigh";
import type { Disk } from "../../device/disk";
import type { Claims, HeldPointer } from "../../parts/mapping/claims";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { CLUES } from "../../wording/evidence";
import { endOfData, endsAtSize } from "./blocks";

/** An inode, with all of its pointers in file order. */
export interface Owner {
  readonly inode: Inode;
  readonly pointers: readonly HeldPointer[];
}

/** A position in a file, described by the runs on each side of it. */
export interface Position {
  readonly inode: Inode;
  readonly mapping: Claims["mapping"];
  readonly before: Run | undefined;
  readonly after: Run | undefined;
}

export function overlap(a: Span, b: Span): boolean {
  return a.start < endOf(b) && b.start < endOf(a);
}

/** The first block, from `block` on in the direction of `step`, that is not one of these mapping blocks. */
export function skipMappingBlocks(mapping: Claims["mapping"], block: number, step: 1 | -1): number {
  const blocks = new Set(mapping.map((node) => node.block));
  while (blocks.has(block)) block += step;
  return block;
}

/** Whether `second` starts on disk where `first` ends, apart from any of these mapping blocks between them. */
function areAdjacent(first: Span, second: Span, mapping: Claims["mapping"] = []): boolean {
  return skipMappingBlocks(mapping, endOf(first), 1) === second.start;
}

/** The verdict for locations: the pointer to a block that its own file supports least. On a tie, it is the last. */
export function leastLikelyPointer(disk: Disk, owners: readonly Owner[], block: Span): HeldPointer | undefined {
  const readings = owners.flatMap(({ inode, pointers }) =>
    pointers.flatMap((pointer, index) => {
      if (!overlap(pointer, block)) return [];
      const [before, after] = [pointers[index - 1], pointers[index + 1]];
      const isInSequence = (before && areAdjacent(before, pointer)) || (after && areAdjacent(pointer, after));
      const evidence = [
        CLUES.pointerPastSize(inode.type === "file" && pointer.logical >= Math.ceil(inode.size / disk.blockSize), 3),
        CLUES.pointerOutOfSequence(!isInSequence),
        CLUES.dataEndsElsewhere(endOfData(disk, block.start, pointer.logical) !== inode.size),
      ];
      return { value: pointer, evidence };
    }),
  );
  return weigh(readings.toReversed());
}

/** The evidence for repair that `candidate` belongs at a position. Count it with `unanimousWeightOf`. */
export function evidenceForPosition(disk: Disk, position: Position, candidate: Claims): Clue[] {
  const { inode, before, after } = position;
  const [first, last] = [candidate.runs[0], candidate.runs.at(-1)];
  if (!first || !last) return [];
  const mapping = [...position.mapping, ...candidate.mapping];
  const endsFile = last.logical + last.count === Math.ceil(inode.size / disk.blockSize);
  return [
    CLUES.followsPrevious(before && areAdjacent(before, first, mapping)),
    CLUES.precedesNext(after && areAdjacent(last, after, mapping)),
    CLUES.dataEndsAtSize(endsFile ? endsAtSize(disk, endOf(last) - 1, inode.size) : undefined),
  ];
}
