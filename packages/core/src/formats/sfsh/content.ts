import type { Context } from "../../parts/context";
import { PointerShape } from "../../parts/mapping/pointer-shape";
import { PointerTree } from "../../parts/mapping/pointer-tree";
import type { Inode } from "../../seam/inode";
import { INODE } from "./structs";

/**
 * In the original design, an inode's block count includes only data blocks. inodekit also counts the indirect blocks,
 * so it converts such a count before changing it.
 */
export class SfshContent extends PointerTree {
  constructor(
    context: Context,
    inode: Inode,
    shape: PointerShape,
    /** The inodes whose block count is already known to include the indirect blocks. */
    private readonly counted: Set<number>,
  ) {
    super(context, inode, shape);
  }

  override prepare(logical: number): number {
    this.recount();
    return super.prepare(logical);
  }

  override punch(from: number, to: number): void {
    this.recount();
    super.punch(from, to);
  }

  private recount(): void {
    const { inode, counted } = this;
    const { indirect, double_indirect } = INODE.fields;
    if (counted.has(inode.number) || indirect.get(inode.raw) + double_indirect.get(inode.raw) === 0) return;
    let [data, mapping] = [0, 0];
    this.walk({ data: ({ count }) => (data += count), mapping: () => ++mapping > 0 });
    if (inode.blocks === data) inode.blocks += mapping;
    else counted.add(inode.number);
  }
}
