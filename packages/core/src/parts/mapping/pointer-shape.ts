import { sum } from "../../base/quantities";
import { array, type ArrayField, type IntegerField, type IntegerType, Struct } from "../../base/struct";
import type { FileShape } from "../../seam/format";

/** A pointer in the inode. Depth 0 names a data block, depth 1 a block of pointers to data, and so on. */
export interface Root {
  readonly field: IntegerField;
  /** Added to the field's offset, for one element of an array. */
  readonly base: number;
  readonly depth: number;
  /** The file blocks that it covers. */
  readonly logical: number;
  readonly reach: number;
}

/** The pointers of a format's inode, and of its pointer blocks. */
export class PointerShape {
  readonly roots: Root[] = [];
  readonly pointers: ArrayField;
  readonly struct: Struct;
  readonly maxBlocks: number;

  constructor(
    pointer: IntegerType,
    readonly fanOut: number,
    inInode: readonly (readonly [field: IntegerField | ArrayField, depth: number])[],
    /** An inode's count of blocks leaves out its pointer blocks. */
    readonly countsDataAlone = false,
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

  /** Data and pointer blocks together, for a file with data in these spans. */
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
