import { sum } from "../../base/quantities";
import { array, type ArrayField, type IntegerField, type IntegerType, Struct } from "../../base/struct";
import type { FileShape } from "../../seam/format";

/** A pointer in the inode. At depth 0 it refers to a data block, at depth 1 to a single indirect block, and so on. */
export interface Root {
  readonly field: IntegerField;
  /** A number of bytes to add to the field's offset, which selects one element of an array. */
  readonly base: number;
  readonly depth: number;
  /** The first file block that the pointer covers. */
  readonly logical: number;
  /** The number of file blocks that the pointer covers. */
  readonly reach: number;
}

/** The layout of the pointers in a format's inode and in its indirect blocks. */
export class PointerShape {
  readonly roots: Root[] = [];
  readonly pointers: ArrayField;
  readonly struct: Struct;
  readonly maxBlocks: number;

  constructor(
    pointer: IntegerType,
    readonly fanOut: number,
    inInode: readonly (readonly [field: IntegerField | ArrayField, depth: number])[],
    /** Whether an inode's block count leaves out its indirect blocks. */
    readonly countsDataOnly = false,
  ) {
    this.pointers = array(pointer(0), fanOut);
    this.struct = new Struct("pointer block", this.pointers.size, { pointers: this.pointers });
    let logical = 0;
    for (const [declared, depth] of inInode) {
      const [field, length] = "first" in declared ? [declared.first, declared.length] : [declared, 1];
      for (let index = 0; index < length; index++) {
        this.roots.push({ field, base: index * field.size, depth, logical, reach: fanOut ** depth });
        logical += fanOut ** depth;
      }
    }
    this.maxBlocks = logical;
  }

  /** The total number of data blocks and indirect blocks for a file that has data in these spans. */
  blocksFor(spans: FileShape["spans"]): number {
    let total = sum(spans, (span) => span.count);
    for (const root of this.roots) {
      for (let depth = 1; depth <= root.depth; depth++) {
        const reach = this.fanOut ** depth;
        let next = 0;
        for (const span of spans) {
          const from = Math.max(span.start - root.logical, 0);
          const to = Math.min(span.start + span.count - root.logical, root.reach);
          if (from >= to) continue;
          total += Math.ceil(to / reach) - Math.max(next, Math.floor(from / reach));
          next = Math.ceil(to / reach);
        }
      }
    }
    return total;
  }

  denseBlocksFor(count: number): number {
    return this.blocksFor([{ start: 0, count }]);
  }
}
