import type { Context } from "../../parts/context";
import { PointerShape } from "../../parts/mapping/pointer-shape";
import { PointerTree } from "../../parts/mapping/pointer-tree";
import type { Inode } from "../../seam/inode";
import { INODE } from "./structs";

/** The design counts an inode's data blocks alone. Before the count changes, it takes in the pointer blocks too. */
export class SfshContent extends PointerTree {
  constructor(
    context: Context,
    inode: Inode,
    shape: PointerShape,
    /** The inodes whose count is known to hold both. */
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
